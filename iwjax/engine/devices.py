"""Where work runs: the choice of devices, how much each takes at a time, and the thread pool."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeAlias, TypeVar

import jax

from iwjax.errors import DataError

Choice: TypeAlias = "str | jax.Device | Sequence[str | jax.Device] | None"
P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

# Elements in one chunk, chosen so that a solver's few arrays stay in a core's second-level cache.
_CPU_CHUNK = 2**14
_CPU_INNER = 2**20
# A first guess at an accelerator's memory for each element, which the compiled program corrects.
_BYTES_PER_ELEMENT = 1024
_UNKNOWN_MEMORY = 2**32

_chosen: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())


def using(device: Choice) -> AbstractContextManager[None]:
    """Returns a context that computes on `device`, or that changes nothing if it is None.

    `device` is "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them.
    """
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
    """Returns `using(names)`, unless other devices are chosen or this machine lacks these."""
    if names and not chosen():
        with suppress(DataError):
            return using(names)
    return nullcontext()


def on_the_cpu() -> AbstractContextManager[None]:
    """Returns a context for the CPU. Even a small operation on a GPU claims most of its memory."""
    with suppress(DataError):  # JAX_PLATFORMS can leave the CPU out
        return using("cpu:0")
    return nullcontext()


def name_of(device: jax.Device) -> str:
    """Returns the device's name, such as "gpu:1". A name can be pickled, and a device cannot."""
    ids = [each.id for each in jax.local_devices(backend=device.platform)]
    return f"{device.platform}:{ids.index(device.id)}"  # `synchronous_cpu` shares only the id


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
    """Returns the devices given to `using`, else JAX's default device if one is set, else none."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _chosen.get() or (_resolve(default) if default else ())


def current() -> tuple[jax.Device, ...]:
    """Returns the chosen devices, or every local device if none is chosen."""
    return chosen() or tuple(jax.local_devices())


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def on_accelerator() -> bool:
    """Returns whether work runs on accelerators. Traced code may choose by it only for speed."""
    return is_accelerator(current()[0])


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> list[jax.Device]:
    """Returns a device for each thread: one thread a CPU core, or two a GPU to overlap copies."""
    devices = current()
    count = 2 * len(devices) if is_accelerator(devices[0]) else max(cores(), len(devices))
    return [devices[i % len(devices)] for i in range(count)]


def chunk_elements() -> int:
    """Returns how many elements to vectorise over: a cache's worth, or a wide batch on a GPU."""
    return accelerator_memory() // _BYTES_PER_ELEMENT if on_accelerator() else _CPU_CHUNK


def inner_elements() -> int:
    """Returns how many elements a loop inside a kernel may work on at once."""
    return chunk_elements() if on_accelerator() else _CPU_INNER


def accelerator_memory() -> int:
    """Returns the bytes that JAX may use on the smallest of the current devices."""
    limits = ((each.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY) for each in current())
    return min(limits)


_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


class Pool(ThreadPoolExecutor):
    """A thread pool whose jobs see the caller's choice of devices.

    Leaving its `with` block cancels the waiting jobs, and stops running ones at their next block.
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


# Starting a thread takes as long as fitting some hundred samples, so idle threads are kept.
_helpers = Pool(max_workers=1024)


def in_background(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> Future[R]:
    """Starts `function` on a thread of its own, or runs it at once if Python is exiting."""
    try:
        return _helpers.submit(function, *args, **kwargs)
    except RuntimeError:
        return finished(function(*args, **kwargs))


def finished(result: R) -> Future[R]:
    """Returns a future that already has this result."""
    future: Future[R] = Future()
    future.set_result(result)
    return future


def with_helpers(work: Callable[[T], None], places: Sequence[T]) -> None:
    """Runs `work` on the first of `places` here, and on each of the others on a helper thread.

    A helper that has not started by the time this thread finishes is cancelled.
    """
    helpers = [in_background(work, place) for place in places[1:]]
    try:
        work(places[0])
    finally:
        running = [helper for helper in helpers if not helper.cancel()]
        wait(running)
    for helper in running:
        helper.result()


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Returns `[function(item) for item in items]`, computed on one thread for each core."""
    with Pool(min(cores(), len(items)) or 1) as pool:
        return list(pool.map(function, items))
