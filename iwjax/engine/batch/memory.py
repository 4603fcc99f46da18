"""Measures the memory that is free and that a program needs, and refuses what cannot fit."""

import math
import os
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import jax

from iwjax.engine import devices
from iwjax.engine.compile.programs import Program
from iwjax.engine.precision import PyTree
from iwjax.errors import DataError

T = TypeVar("T")

_ROOT = Path("/")
_SMALL = 2**26  # bytes that are granted unchecked, since a check takes longer than a small fit
_MOST_FOR_A_BLOCK = 2**28  # bytes on a CPU, where wider blocks are no faster
# For each version of control groups: their folder, and the files of a limit and of its use.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}

_SMALLER_WORK = (
    "Use fewer observations, coefficients or quantities at a time, or a machine with more."
)

_footprints: weakref.WeakKeyDictionary[Future, int] = weakref.WeakKeyDictionary()


class TooWide(DataError):
    """Work needs more memory than it may have: `excess` times as much."""

    def __init__(self, message: str, excess: float = 2) -> None:
        super().__init__(message)
        self.excess = excess


def require(size: float, what: str, advice: str) -> None:
    """Raises a `DataError` unless `size` more bytes fit. It names `what` and gives `advice`."""
    if not _fits(size):
        raise DataError(
            f"{what} would take about {_format_bytes(size)} of memory, but only "
            f"{_format_bytes(available())} is free. {advice}"
        )


def admit(work: int, results: int = 0) -> bool:
    """Raises a `DataError` unless one thread's `work` and all the `results` fit, both in bytes.

    Returns whether there is room for every thread to work at once.
    """
    kept = 2 * results  # as blocks, and joined
    require(kept, "The results", "Ask for fewer samples, resamples or quantities at a time.")
    if devices.on_accelerator():
        return 2 * work <= devices.accelerator_memory()
    require(work + results, "The work on one sample", _SMALLER_WORK)
    return _fits(work * devices.cores() + results)


def check_width(work: int, rows: int) -> None:
    """Raises `TooWide` if a block of so many `rows`, which takes `work` bytes, must be narrowed."""
    if work <= _SMALL:
        return
    if devices.on_accelerator():
        room = devices.accelerator_memory() / (2 if rows > 1 else 1)  # two blocks are in flight
    else:  # `admit` judges a single row
        room = max(min(_MOST_FOR_A_BLOCK, available() / 2), _SMALL) if rows > 1 else math.inf
    if work > room:
        raise TooWide(
            f"The work on one sample would take about {_format_bytes(work)} of memory, but the "
            f"device has only {_format_bytes(room)}. {_SMALLER_WORK}",
            work / room,
        )


def widest_that_fits(attempt: Callable[[int], T], rows: int) -> T:
    """Returns `attempt(rows)`, or the attempt at fewer rows if that takes too much memory.

    The rows are halved as often as `check_width` asks, or once each time that memory runs out.
    """
    while True:
        try:
            return attempt(rows)
        except TooWide as error:
            refusal = error
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # JAX raises either
            if not str(error).startswith("RESOURCE_EXHAUSTED"):
                raise
            refusal = TooWide(f"The device's memory ran out on one sample. {_SMALLER_WORK}")
        if rows == 1:
            raise refusal
        rows = -(-rows // 2 ** math.ceil(math.log2(refusal.excess)))
        del refusal  # whose traceback holds the attempt's arrays


def footprint(program: Program) -> int:
    """Returns the bytes that one call of a program takes, besides its arguments."""
    if (size := _footprints.get(program.compiled)) is None:
        layout = program.wait().memory_analysis()  # which not every backend has
        # The libraries that XLA calls take room of their own, which it does not count.
        size = 4 * getattr(layout, "temp_size_in_bytes", 0) // 3 + size_of(program.results)
        _footprints[program.compiled] = size
    return size


def size_of(tree: PyTree) -> int:
    """Returns the bytes in a tree of arrays, or of shapes and types."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def available() -> float:
    """Returns the bytes that this process can still take under the tightest of its limits."""
    return max(min(_left_on_machine(), *_left_in_cgroups(), *_left_under_ulimits(), math.inf), 0)


def _fits(size: float) -> bool:
    return size <= _SMALL or size <= available()


def _left_on_machine() -> float:
    with suppress(KeyError):
        kilobytes = _numbers_by_name(_ROOT / "proc/meminfo")
        return 1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])
    with suppress(AttributeError, OSError, ValueError):  # other systems give only the total
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _left_in_cgroups() -> Iterator[int]:
    """Yields the bytes left in this process's control group and its parents, as in a container."""
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, controller, path = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        (mount, *names), own = _CGROUPS[controller], Path(path.lstrip("/"))
        for folder in (_ROOT / mount / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # it is not mounted here, or its limit is "max"
                limit, used = (int((folder / name).read_text()) for name in names)
                counts = _numbers_by_name(folder / "memory.stat")
                # Cached files count as used, but the system frees them on demand.
                kinds = ("active_file", "inactive_file")
                yield limit - used + sum(counts.get(f"total_{k}", counts.get(k, 0)) for k in kinds)


def _left_under_ulimits() -> Iterator[int]:
    """Yields the bytes left under `ulimit -v` and `ulimit -d`."""
    for line in _lines(_ROOT / "proc/self/limits"):
        for name, use in (("Max address space", "VmSize"), ("Max data size", "VmData")):
            if line.startswith(name) and (limit := line.removeprefix(name).split()[0]).isdecimal():
                yield int(limit) - 1024 * _numbers_by_name(_ROOT / "proc/self/status").get(use, 0)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _numbers_by_name(path: Path) -> dict[str, int]:
    """Returns the numbers in a file whose lines are like "MemAvailable: 1024 kB", by name."""
    rows = (line.replace(":", " ").split() for line in _lines(path))
    return {row[0]: int(row[1]) for row in rows if row[1:] and row[1].isdecimal()}


def _format_bytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
