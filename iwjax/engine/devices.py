"""Which devices compute, and how much each takes at a time."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
from jaxlib import xla_client

from iwjax.errors import DataError

# Elements in one chunk, chosen so that a solver's few arrays stay in a core's second-level cache.
_CPU_CHUNK = 2**14
# A kernel holds some tens of float64 temporaries of a chunk's size; leave half the memory free.
_BYTES_PER_ELEMENT = 1024
_UNKNOWN_MEMORY = 2**32

_chosen: ContextVar[tuple[Any, ...] | None] = ContextVar("devices", default=None)


@contextmanager
def using(device: Any) -> Iterator[None]:
    """Compute on "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them; None changes nothing."""
    token = _chosen.set(_chosen.get() if device is None else _resolve(device))
    try:
        yield
    finally:
        _chosen.reset(token)


def _resolve(device: Any) -> tuple[Any, ...]:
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


def current() -> tuple[Any, ...]:
    """The chosen devices, else JAX's default device if one is set, else every local one."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _chosen.get() or (_resolve(default) if default else tuple(jax.local_devices()))


@functools.cache
def inline_cpu() -> Any:
    """A private CPU device that computes on the calling thread.

    JAX's own hands each call to another thread, and waking that takes longer than a small fit.
    """
    client: Any = xla_client.make_cpu_client(asynchronous=False)
    return client.local_devices()[0]


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> list[Any]:
    """A device for each dispatching thread: one thread a core on CPU, two a GPU to hide copies."""
    devices = current()
    count = 2 * len(devices) if is_accelerator(devices[0]) else max(cores(), len(devices))
    return [devices[i % len(devices)] for i in range(count)]


def chunk_elements() -> int:
    """How many elements to vectorise over at once: a cache's worth, or a wide batch on a GPU."""
    devices = current()
    if not is_accelerator(devices[0]):
        return _CPU_CHUNK
    memory = min(
        (each.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY) for each in devices
    )
    return memory // _BYTES_PER_ELEMENT
