"""Feeding blocks of rows to a compiled kernel, from a thread for each core or device."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from iwjax.engine import devices
from iwjax.engine.kernels import compiled
from iwjax.engine.precision import eagerly


def run_blocks(kernel: Callable, block: Callable[[int], Any], count: int, x64: bool) -> list[Any]:
    """`[kernel(block(i)) for i in range(count)]` as NumPy, with one block a thread in flight."""
    results: list[Any] = [None] * count
    pending, lock, stop = iter(range(count)), threading.Lock(), threading.Event()

    def take() -> int | None:
        with lock:
            return None if stop.is_set() else next(pending, None)

    def work(device: Any) -> None:
        run = compiled(kernel, device.platform)
        try:
            with eagerly(x64), jax.default_device(device):
                while (index := take()) is not None:
                    results[index] = jax.tree.map(np.asarray, run(block(index)))
        finally:
            # After an error or Ctrl-C the other threads finish their block and take no more.
            stop.set()

    first, *others = devices.workers()[:count]
    if not others:
        work(first)
        return results
    with ThreadPoolExecutor(len(others)) as pool:
        helpers = [pool.submit(work, device) for device in others]
        work(first)
        for helper in helpers:
            helper.result()
    return results
