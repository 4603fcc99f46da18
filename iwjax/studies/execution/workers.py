"""Who computes a study's blocks: a thread for each core or device here, or a Dask cluster."""

import dataclasses
import itertools
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from iwjax.engine import devices
from iwjax.errors import DataError, check_count
from iwjax.studies.simulation.kernel import Block, Job, compute_block

DEVICE_VARIABLE = "IWJAX_WORKER_DEVICE"  # the name by which a local Dask worker knows its device

_MAX_WORKERS = 1024


class Task(NamedTuple):
    start: int  # first, so that tasks in order advance all cells together
    cell: int
    stop: int


class Pool(NamedTuple):
    submit: Callable[[Task], Future]
    slots: Callable[[], int]  # how many blocks it can compute at once, which may change
    watch: Callable[[], None] = lambda: None  # called each second in which no block arrives

    def finished(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, Block]]:
        """Each task's block as it arrives. Few are in flight, so memory stays flat."""
        running: dict[Future, Task] = {}
        while True:
            for task in itertools.islice(tasks, max(2 * self.slots() - len(running), 0)):
                running[self.submit(task)] = task
            if not running:
                return
            if not (done := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
                self.watch()
            for future in done:
                yield running.pop(future), future.result()


@dataclass(frozen=True)
class Workforce:
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    device: Any = None

    def __post_init__(self) -> None:
        given = [
            name for name in ("workers", "scheduler", "client") if vars(self)[name] is not None
        ]
        if len(given) > 1:
            raise DataError(f"Give only one of {' and '.join(given)}.")
        if self.workers is not None:
            vars(self)["workers"] = check_count("workers", self.workers, 1, _MAX_WORKERS)
        if self._uses_dask:
            from iwjax.studies import cluster

            cluster.check(self.scheduler, self.client)
        if self.scheduler is None and self.client is None:
            with devices.using(self.device):  # raises if there is no such device
                pass
        elif not isinstance(self.device, str | None):
            raise DataError("Name the device of a cluster's workers, as in 'cpu' or 'gpu'.")

    @property
    def _uses_dask(self) -> bool:
        return any(each is not None for each in (self.workers, self.scheduler, self.client))

    def settled(self) -> "Workforce":
        """With the caller's choice of devices made its own, to outlast a turn to the CPU."""
        if self.device is not None or self.scheduler is not None or self.client is not None:
            return self
        return dataclasses.replace(self, device=devices.current())

    def pool(self, jobs: dict[int, Job]) -> AbstractContextManager[Pool]:
        if not self._uses_dask:
            return _threads(jobs, self.device)
        from iwjax.studies import cluster

        return cluster.pool(jobs, self.workers, self.scheduler, self.client, self.device)


@contextmanager
def _threads(jobs: dict[int, Job], device: Any) -> Iterator[Pool]:
    idle: queue.SimpleQueue = queue.SimpleQueue()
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

    executor = ThreadPoolExecutor(count)
    try:
        yield Pool(lambda task: executor.submit(compute, task), lambda: count)
    finally:
        cancel.set()
        executor.shutdown(cancel_futures=True)
