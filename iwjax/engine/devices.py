"""Which devices compute, and how much each takes at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TypeAlias

import jax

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
