"""Feeding blocks of rows to a compiled kernel, from a thread for each core or device."""

import contextlib
import threading
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from iwjax.engine import compat, devices, progress, store, threads
from iwjax.engine.kernels import Tuning, kernel_for
from iwjax.engine.precision import ArrayLike, PyTree, eagerly
from iwjax.engine.progress import Advance

T = TypeVar("T")

_ALIGNMENT = 64


class _Stage:
    """One thread's reusable, aligned copies of large inputs, which XLA then reads in place.

    Left to itself it copies unaligned input into fresh pages, at a fifth of a fit's whole cost.
    """

    def __init__(self) -> None:
        self._buffers: dict[tuple, np.ndarray] = {}

    def __call__(self, tree: T) -> T:
        leaves, structure = jax.tree.flatten(tree)
        return jax.tree.unflatten(structure, map(self._aligned, range(len(leaves)), leaves))

    def _aligned(self, place: int, leaf: ArrayLike) -> ArrayLike:
        if not isinstance(leaf, np.ndarray) or leaf.nbytes < 2**16:
            return leaf
        if leaf.flags.c_contiguous and leaf.ctypes.data % _ALIGNMENT == 0:
            return leaf
        key = (place, leaf.shape, leaf.dtype)
        if key not in self._buffers:
            raw = np.empty(leaf.nbytes + _ALIGNMENT, np.uint8)
            start = -raw.ctypes.data % _ALIGNMENT
            self._buffers[key] = (
                raw[start : start + leaf.nbytes].view(leaf.dtype).reshape(leaf.shape)
            )
        np.copyto(self._buffers[key], leaf)
        return self._buffers[key]


def first_aligned(tree: PyTree) -> int:
    """A row from which blocks of the largest leaf need no `_Stage`, or 0 if there is none."""
    leaf = max(jax.tree.leaves(tree), key=lambda leaf: leaf.nbytes)
    starts = leaf.ctypes.data + leaf.strides[0] * np.arange(16)
    return int(np.argmax(starts % _ALIGNMENT == 0))


def program(function: Callable, tuning: Tuning, device: jax.Device, args: PyTree) -> Callable:
    """`function` compiled for arguments like `args` on `device`, which must be JAX's default."""
    kernel = kernel_for(function, "none" if devices.is_accelerator(device) else tuning)
    return store.stored(kernel, device, args)


def run_blocks(
    kernel: Callable[..., T],
    block: Callable[[int], PyTree],
    count: int,
    x64: bool,
    tuning: Tuning = "fast",
    advance: Advance | None = None,
) -> list[T]:
    """`[kernel(block(i)) for i in range(count)]` as NumPy, with one block a thread in flight.

    `advance` is called with the share of the work that each block finishes.
    """

    def call(device: jax.Device, args: PyTree) -> T:
        return program(kernel, tuning, device, args)(args)

    return run_calls(call, block, count, x64, advance, brief=count == 1 and tuning == "least")


def run_calls(
    call: Callable[[jax.Device, PyTree], T],
    block: Callable[[int], PyTree],
    count: int,
    x64: bool,
    advance: Advance | None = None,
    brief: bool = False,
) -> list[T]:
    """`run_blocks` for a `call` that finds its own programs. A `brief` one is a single block."""

    def start(device: jax.Device, args: PyTree) -> T:
        with eagerly(x64), jax.default_device(device):
            return call(device, args)

    def finish(running: T) -> T:
        result = jax.tree.map(np.array, running)
        if advance:
            advance(1 / count)
        return result

    with progress.doing("Computing", outermost=True):
        device = devices.current()[0]
        if not brief:
            progress.busy(compiling=False)
        elif (device.platform, device.id) == ("cpu", 0) and not store.is_on():
            device = compat.synchronous_cpu()
        if count == 1:
            return [finish(start(device, block(0)))]
        return _on_threads(start, finish, block, count)


def _on_threads(
    start: Callable[[jax.Device, PyTree], T],
    finish: Callable[[T], T],
    block: Callable[[int], PyTree],
    count: int,
) -> list[T]:
    results: list[PyTree] = [None] * count
    pending, lock, stop = iter(range(count)), threading.Lock(), threading.Event()
    workers, first_calls = devices.workers()[:count], threading.Lock()

    def take() -> int | None:
        with lock:
            return None if stop.is_set() else next(pending, None)

    def work(device: jax.Device) -> None:
        stage = _Stage()
        try:
            while (index := take()) is not None:
                args = stage(block(index))
                # First calls take turns, or each thread would compile the same kernel.
                with first_calls if index < len(workers) else contextlib.nullcontext():
                    running = start(device, args)
                results[index] = finish(running)
        finally:
            # After an error or Ctrl-C the other threads finish their block and take no more.
            stop.set()

    with threads.Pool(len(workers)) as pool:
        helpers = [pool.submit(work, device) for device in workers[1:]]
        work(workers[0])
        for helper in helpers:
            helper.result()
    return results
