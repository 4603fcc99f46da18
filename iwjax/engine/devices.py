"""Which devices compute, and how much each takes at a time."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeAlias, TypeVar

import jax

from iwjax.engine import devices
from iwjax.errors import DataError

Choice: TypeAlias = "str | jax.Device | Sequence[str | jax.Device] | None"

# Elements in one chunk, chosen so that a solver's few arrays stay in a core's second-level cache.
_CPU_CHUNK = 2**14
# A kernel holds some tens of float64 temporaries of a chunk's size; leave half the memory free.
_BYTES_PER_ELEMENT = 1024
_UNKNOWN_MEMORY = 2**32

_chosen: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())


def using(device: Choice) -> AbstractContextManager[None]:
    """Compute on "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them; None changes nothing."""
    return nullcontext() if device is None else _choosing(_resolve(device))


@contextmanager
def _choosing(found: tuple[jax.Device, ...]) -> Iterator[None]:
    token = _chosen.set(found)
    try:
        with jax.default_device(found[0]):
            yield
    finally:
        _chosen.reset(token)


def preferring(names: tuple[str, ...]) -> AbstractContextManager[None]:
    """`using` these devices, unless others have been chosen or this machine lacks them."""
    if names and not chosen():
        with suppress(DataError):
            return using(names)
    return nullcontext()


def on_the_cpu() -> AbstractContextManager[None]:
    """Compute on the CPU: even a small operation on a GPU would claim most of its memory."""
    with suppress(DataError):  # JAX_PLATFORMS can leave the CPU out
        return using("cpu:0")
    return nullcontext()


def name_of(device: jax.Device) -> str:
    """The device's name, such as "gpu:1", which can be pickled as the device cannot."""
    ids = [each.id for each in jax.local_devices(backend=device.platform)]
    return f"{device.platform}:{ids.index(device.id)}"  # by id, for `compat.synchronous_cpu`'s sake


def _resolve(device: Choice) -> tuple[jax.Device, ...]:
    if isinstance(device, jax.Device):
        return (device,)
    if isinstance(device, list | tuple) and device:
        return tuple(found for each in device for found in _resolve(each))
    platform, _, number = str(device).partition(":")
    try:
        found = jax.local_devices(backend=platform)
        return (found[int(number)],) if number else tuple(found)
    except (RuntimeError, IndexError, ValueError):
        here = ", ".join(f"{each.platform}:{each.id}" for each in jax.local_devices())
        raise DataError(f"There is no device {device!r} here. JAX sees: {here}.") from None


def chosen() -> tuple[jax.Device, ...]:
    """The devices of `using`, else JAX's default device if one is set, else none."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _chosen.get() or (_resolve(default) if default else ())


def current() -> tuple[jax.Device, ...]:
    """The chosen devices, else every local one."""
    return chosen() or tuple(jax.local_devices())


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> list[jax.Device]:
    """A device for each dispatching thread: one thread a core on CPU, two a GPU to hide copies."""
    devices = current()
    count = 2 * len(devices) if is_accelerator(devices[0]) else max(cores(), len(devices))
    return [devices[i % len(devices)] for i in range(count)]


def chunk_elements() -> int:
    """How many elements to vectorise over at once: a cache's worth, or a wide batch on a GPU."""
    if not is_accelerator(current()[0]):
        return _CPU_CHUNK
    return accelerator_memory() // _BYTES_PER_ELEMENT


def accelerator_memory() -> int:
    """The bytes that JAX may use on the smallest of the current devices."""
    limits = ((each.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY) for each in current())
    return min(limits)


P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")


_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


class Pool(ThreadPoolExecutor):
    """Its jobs see the caller's choice of devices.

    Leaving it drops those not yet begun, and ends the others at their next block of work.
    """

    def __init__(self, max_workers: int) -> None:
        super().__init__(max_workers, thread_name_prefix="iwjax")
        self._abandoned = threading.Event()

    def submit(self, function: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        context = copy_context()
        context.run(_abandoned.set, (*_abandoned.get(), self._abandoned))
        return super().submit(lambda: context.run(function, *args, **kwargs))

    def __exit__(self, *error: object) -> None:
        self._abandoned.set()
        self.shutdown(cancel_futures=True)


def check_wanted() -> None:
    """Raises `CancelledError` in a job whose pool has been left, as after an error or Ctrl-C."""
    if any(left.is_set() for left in _abandoned.get()):
        raise CancelledError


# Starting a thread takes as long as fitting some hundred samples, so these wait for the next call.
_helpers = Pool(max_workers=1024)


def in_background(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> Future[R]:
    """Start `function` on a thread of its own; or run it now, if Python is exiting."""
    try:
        return _helpers.submit(function, *args, **kwargs)
    except RuntimeError:
        return finished(function(*args, **kwargs))


def finished(result: R) -> Future[R]:
    """A future that already has this result."""
    future: Future[R] = Future()
    future.set_result(result)
    return future


def with_helpers(work: Callable[[T], None], places: Sequence[T]) -> None:
    """`work(places[0])` here, and each of the others on a thread if it starts in time to help."""
    helpers = [in_background(work, place) for place in places[1:]]
    try:
        work(places[0])
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[function(item) for item in items]`, with a thread for each core."""
    with Pool(min(devices.cores(), len(items)) or 1) as pool:
        return list(pool.map(function, items))
