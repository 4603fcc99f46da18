"""Kernels, or functions bound to static arguments: how hard to optimise them, and which to keep.

A process that runs for months must free compiled code. Each program holds megabytes and up to a
thousand or so memory mappings. Linux allows 65,530 mappings by default, and XLA aborts at the
limit.
"""

import functools
import gc
import itertools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from types import MethodType
from typing import Literal, TypeVar

import jax

from iwjax.engine import compat, progress
from iwjax.engine.precision import PyTree, exact_products

# How hard XLA optimises for a CPU, from the quickest to compile to the quickest to run. "none"
# leaves XLA's own options, as on an accelerator or inside a trace.
Tuning = Literal["none", "least", "lean", "quick", "fast"]
Use = Literal["once", "seldom", "often", "in a loop"]  # how many calls of one size to expect
T = TypeVar("T")

MOST_PROGRAMS = 256
_FEWEST_PROGRAMS = 32  # kept even if the mappings run short, for they may be another library's
_RECENT_FUNCTIONS = 4

_clock = itertools.count()


class UserCode:
    """Base of the wrappers around users' functions.

    Most users' functions are never seen again, so only the latest few keep their compiled code. One
    that comes back after losing its code becomes `lasting`, and is kept like the package's own.
    """

    lasting = False


class Usage:
    """What decides whether a kernel is kept: its last use, programs and users' functions."""

    def __init__(self, function: Hashable) -> None:
        self.transient = frozenset(code for code in _user_code(function) if not code.lasting)
        self.programs = 0  # one for each shape of its arguments
        self.touch()

    def touch(self) -> None:
        self.last_used = next(_clock)


def _user_code(value: object) -> Iterator[UserCode]:
    if isinstance(value, UserCode):
        yield value
    elif isinstance(value, MethodType):
        yield from _user_code(value.__self__)
    elif isinstance(value, tuple):
        for item in value:
            yield from _user_code(item)
    elif is_dataclass(value) and not isinstance(value, type):
        for field in fields(value):
            yield from _user_code(getattr(value, field.name))


def kernels_to_free(kernels: Sequence[Usage]) -> set[Usage]:
    """Returns the kernels to free, to make room for one more program."""
    latest_first = sorted(kernels, key=lambda usage: -usage.last_used)
    owners = dict.fromkeys(usage.transient for usage in latest_first if usage.transient)
    stale = list(owners)[_RECENT_FUNCTIONS:]
    for code in itertools.chain(*stale):
        vars(code)["lasting"] = True
    room = MOST_PROGRAMS
    if _mappings_run_short():
        room = max(sum(usage.programs for usage in kernels) * 3 // 4, _FEWEST_PROGRAMS)
    dropped = {usage for usage in kernels if usage.transient in stale}
    for usage in latest_first:
        if usage not in dropped and (room := room - max(usage.programs, 1)) < 0:
            dropped.add(usage)
    return dropped


def _mappings_run_short() -> bool:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.6 * limit
    except (OSError, ValueError):  # other systems have no such limit
        return False


# The engine runs its own threads, and XLA's would only compete with them for the cores.
_CPU: dict[str, int | str] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}  # these compile in about half the time
# Compiling a program in parallel parts takes a third more work, and other programs need the cores.
_UNSPLIT = {"xla_cpu_parallel_codegen_split_count": 1}
_OPTIONS: dict[Tuning, compat.Options] = {
    "none": {},
    "least": {**_OLDER_EMITTERS, **_UNSPLIT, "xla_backend_optimization_level": 0},
    "lean": {**_CPU, **_OLDER_EMITTERS, **_UNSPLIT, "xla_backend_optimization_level": 1},
    "quick": {**_CPU, **_OLDER_EMITTERS},
    "fast": {**_CPU, "xla_cpu_use_fusion_emitters": True, "xla_backend_optimization_level": 3},
}
# For each use, the fewest elements in a call for which a tuning repays its compile time.
# Earlier calls play no part: tunings round differently, and an equal call must give equal bits.
_WORTH: dict[Use, dict[Tuning, int]] = {
    "once": {"fast": 2**26, "lean": 2**18},
    "seldom": {"fast": 2**26, "lean": 2**9 + 1},
    "often": {"fast": 2**18, "quick": 2**9 + 1},
    "in a loop": {"fast": 2**15, "quick": 2**9 + 1},
}

_building: ContextVar[Tuning | None] = ContextVar("building", default=None)


@contextmanager
def building(tuning: Tuning) -> Iterator[None]:
    """Tells the code that is traced or lowered in this context how it will be compiled."""
    # Tracing makes many lasting objects, and searching them for garbage would take a fifth of it.
    token, collecting = _building.set(tuning), gc.isenabled()
    if collecting:
        gc.disable()
    try:
        yield
    finally:
        _building.reset(token)
        if collecting:
            gc.enable()


def current_tuning() -> Tuning:
    """Returns the tuning of the kernel being traced. "least" and "lean" prefer less code."""
    return _building.get() or "none"


def is_building() -> bool:
    """Returns whether a kernel is being traced, of which the caller is then a part."""
    return _building.get() is not None


def use_on(batch_shape: tuple[int, ...]) -> Use:
    """Returns how often inference on a fit with this batch shape is expected to run.

    For one sample it counts as run once, since compiling then takes longer than running.
    """
    return "often" if batch_shape else "once"


def tuning_for(elements: int, use: Use) -> Tuning:
    """Returns how hard to optimise a call that works on so many elements."""
    return next((tuning for tuning, least in _WORTH[use].items() if elements >= least), "least")


@dataclass(frozen=True)
class _Bound:
    function: Callable
    static: tuple

    def __call__(self, *args: PyTree) -> PyTree:
        return self.function(*self.static, *args)


def bind(function: Callable[..., T], *static: object) -> Callable[..., T]:
    """Returns a `functools.partial` that compares by value, so equal calls share compiled code."""
    return _Bound(_by_value(function), tuple(map(_by_value, static)))


def _by_value(value: T) -> T | _Bound:
    """Returns `value`, or for a dataclass's bound method, a form that compares by the fields."""
    if isinstance(value, MethodType) and is_dataclass(value.__self__):
        return _Bound(value.__func__, (value.__self__,))
    return value


class Kernel:
    """A function with its compiled programs, which are freed with it."""

    def __init__(self, function: Callable, tuning: Tuning) -> None:
        self.function, self.tuning, self.usage = function, tuning, Usage(function)

    @functools.cached_property
    def jitted(self) -> jax.stages.Wrapped:
        # Not `self`: a cycle would delay the freeing.
        function, tuning, usage = self.function, self.tuning, self.usage

        def kernel(*args: PyTree) -> PyTree:
            count_program(usage)
            progress.busy(compiling=True)
            with building(tuning), exact_products():
                return function(*args)

        return jax.jit(kernel, compiler_options=compat.accepted(_OPTIONS[self.tuning]) or None)


_kernels: dict[tuple[Callable, Tuning], Kernel] = {}
_changing = threading.Lock()


def kernel_for(function: Callable, tuning: Tuning = "none") -> Kernel:
    """Returns the kernel of a hashable `function`. A `tuning` is for a CPU, outside any trace."""
    if (kernel := _kernels.get((function, tuning))) is None:
        with _changing:
            kernel = _kernels.setdefault((function, tuning), Kernel(function, tuning))
    kernel.usage.touch()
    return kernel


def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """Returns `jax.jit(function)`, shared between functions that compare equal."""
    return kernel_for(function).jitted


def forget() -> None:
    """Frees every kernel and program, as in a new process."""
    with _changing:
        _kernels.clear()
    jax.clear_caches()


def count_program(usage: Usage) -> None:
    """Notes that a kernel gains a program, and frees other kernels if there are then too many."""
    with _changing:
        usage.programs += 1
        dropped = kernels_to_free([kernel.usage for kernel in _kernels.values()])
        for key in [key for key, kernel in _kernels.items() if kernel.usage in dropped]:
            del _kernels[key]
