"""Handing out blocks to be computed, and the threads that compute them in this process."""

import itertools
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import NamedTuple

import jax

from iwjax.engine import devices
from iwjax.engine.devices import Pool
from iwjax.studies.simulation.kernel import Block, Job, compute_block


class Task(NamedTuple):
    start: int  # first, so that tasks in order advance all cells together
    cell: int
    stop: int


class Backend(NamedTuple):
    """Where blocks are computed: on threads here, or on a Dask cluster."""

    submit: Callable[[Task], Future[Block]]
    slots: Callable[[], int]  # how many blocks it can compute at once, which may change
    watch: Callable[[], None] = lambda: None  # called each second in which no block arrives

    def finished(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Block]]:
        """Each task's block as it arrives. Few are in flight, so memory stays flat."""
        running: dict[Future[Block], Task] = {}
        while True:
            for task in itertools.islice(tasks, max(2 * self.slots() - len(running), 0)):
                running[self.submit(task)] = task
            if not running:
                return
            if not (done := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
                self.watch()
            for future in done:
                yield running.pop(future), future.result()


@contextmanager
def on_threads(jobs: dict[int, Job], device: devices.Choice) -> Iterator[Backend]:
    """A thread for each core or device. Leaving it stops the blocks that are under way."""
    idle: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    with devices.using(device):
        for each in devices.workers():
            idle.put(each)
    count, cancel = idle.qsize(), threading.Event()

    def compute(task: Task) -> Block:
        taken = idle.get()
        try:
            return compute_block(jobs[task.cell], task.start, task.stop, taken, cancel)
        finally:
            idle.put(taken)

    with Pool(count) as pool:
        try:
            yield Backend(lambda task: pool.submit(compute, task), lambda: count)
        finally:
            cancel.set()
