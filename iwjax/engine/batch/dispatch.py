"""Feeds blocks of rows to a compiled kernel, from one thread for each core or device."""

import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from iwjax.engine import compat, devices, progress
from iwjax.engine.compile import store
from iwjax.engine.compile.kernels import Tuning, building
from iwjax.engine.compile.programs import Program, kernel_on, program_for
from iwjax.engine.precision import ArrayLike, PyTree, eagerly
from iwjax.engine.progress import Advance

T = TypeVar("T")

_ALIGNMENT = 64
_BRIEF = 4e-4  # seconds a block, below which threads mostly wait for the interpreter


class _Buffers:
    """One thread's reusable, aligned copies of large inputs, which XLA reads in place.

    XLA would otherwise copy unaligned input into fresh pages, at a fifth of a fit's whole cost.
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
            self._buffers[key] = aligned_empty(leaf.shape, leaf.dtype)
        np.copyto(self._buffers[key], leaf)
        return self._buffers[key]


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an uninitialised array whose memory is aligned so that XLA reads it in place."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def first_aligned_row(tree: PyTree) -> int:
    """Returns a row at which the largest leaf is aligned for XLA, or 0 if there is none."""
    leaf = max(jax.tree.leaves(tree), key=lambda leaf: leaf.nbytes)
    starts = leaf.ctypes.data + leaf.strides[0] * np.arange(16)
    return int(np.argmax(starts % _ALIGNMENT == 0))


def _compiled_for(
    function: Callable, tuning: Tuning, device: jax.Device, x64: bool, args: PyTree
) -> Callable:
    """Returns `function` compiled for arguments like `args`, to call with `device` as default."""
    kernel = kernel_on(function, tuning, device)
    if not store.is_on():
        return kernel.jitted  # which finds its own program sooner
    return program_for(kernel, device, x64, args).wait()


class Runner:
    """Compiles `function` and calls it on blocks of one shape. Threads may share a runner."""

    def __init__(self, function: Callable, tuning: Tuning, x64: bool) -> None:
        self._function, self._tuning, self._x64 = function, tuning, x64
        self._programs: dict[jax.Device, Program] = {}

    def __call__(self, device: jax.Device, args: PyTree) -> PyTree:
        found = self._program(device, args)
        run, started = found.wait(), time.perf_counter()
        devices.check_wanted()
        result = run(args)
        found.seconds = time.perf_counter() - started
        return result

    def prepare(self, args: PyTree, device: jax.Device | None = None) -> Program:
        """Starts compiling for blocks like `args`, and returns the program without waiting."""
        return self._program(device or _synchronous(devices.current()[0]), args)

    def _program(self, device: jax.Device, args: PyTree) -> Program:
        if device not in self._programs:
            devices.check_wanted()
            kernel = kernel_on(self._function, self._tuning, device)
            self._programs[device] = program_for(kernel, device, self._x64, args)
        return self._programs[device]


def is_too_brief_for_threads(found: Program) -> bool:
    """Returns whether the program runs so briefly that threads would only wait for each other."""
    device, *others = devices.current()
    return not others and not devices.is_accelerator(device) and found.seconds < _BRIEF


def run_once(function: Callable[..., T], args: PyTree, x64: bool, tuning: Tuning) -> T:
    """Returns `function(args)` as NumPy, computed on this thread with the least overhead."""
    devices.check_wanted()
    device = _synchronous(devices.current()[0])
    with progress.doing("Computing", outermost=True), eagerly(x64), jax.default_device(device):
        if tuning != "least":
            progress.busy()
        with building(tuning):
            return jax.tree.map(np.array, _compiled_for(function, tuning, device, x64, args)(args))


def run_blocks(
    call: Callable[[jax.Device, PyTree], T],
    block: Callable[[int], PyTree],
    count: int,
    x64: bool,
    advance: Advance | None = None,
    alone: bool = False,
) -> list[T]:
    """Returns `[call(device, block(i)) for i in range(count)]` as NumPy, computed on threads.

    `advance` is called with the share of the work that each block finishes. If `alone`, the calling
    thread computes every block.
    """
    results: list[PyTree] = [None] * count
    pending, lock, stop = iter(range(count)), threading.Lock(), threading.Event()

    def take() -> int | None:
        with lock:
            return None if stop.is_set() else next(pending, None)

    def work(device: jax.Device) -> None:
        aligned = _Buffers()
        try:
            with eagerly(x64), jax.default_device(device):
                while (index := take()) is not None:
                    results[index] = jax.tree.map(np.array, call(device, aligned(block(index))))
                    if advance:
                        advance(1 / count)
        finally:
            # After an error or Ctrl-C the other threads finish their block and take no more.
            stop.set()

    progress.busy()
    workers = devices.workers()[: 1 if alone else count]
    devices.with_helpers(work, list(map(_synchronous, workers)))
    return results


def _synchronous(device: jax.Device) -> jax.Device:
    """Returns the device, or for the first CPU its twin that computes on the calling thread."""
    return compat.synchronous_cpu() if (device.platform, device.id) == ("cpu", 0) else device
