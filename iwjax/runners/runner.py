"""The runner, which hands out a study's blocks or a grid's tiles and returns their results."""

import itertools
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Protocol, Self, TypeVar

from iwjax.engine import devices
from iwjax.errors import DataError, check_count

if TYPE_CHECKING:
    from distributed import Client

K = TypeVar("K")
R = TypeVar("R")

_MAX_WORKERS = 1024


class Workers(Protocol[R]):
    """Threads or Dask workers that have been started, and that all compute one function."""

    def submit(self, *args: object) -> Future[R]:
        """Starts the function on these arguments."""

    def slots(self) -> int:
        """Returns how many tasks can run at once, which may change."""

    def watch(self) -> None:
        """Raises if the workers are stuck. It is called in each second without a result."""


@dataclass(frozen=True)
class TaskRunner:
    """Where to compute: on threads, unless one of `workers`, `scheduler` and `client` is given."""

    workers: int | None = None  # local processes to start
    scheduler: str | None = None
    client: "Client | None" = None
    device: devices.Choice = None

    @classmethod
    def checked(
        cls,
        workers: int | None,
        scheduler: str | None,
        client: "Client | None",
        device: devices.Choice,
    ) -> Self:
        """Returns the runner for a user's arguments. Nothing starts yet."""
        options = {"workers": workers, "scheduler": scheduler, "client": client}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise DataError(f"Give only one of {' and '.join(given)}.")
        if workers is not None:
            workers = check_count("workers", workers, 1, _MAX_WORKERS)
        if given:
            _check_dask(scheduler, client)
        if scheduler is None and client is None:
            with devices.using(device):  # read now, since a study is planned on the CPU
                device = devices.current()
        elif not isinstance(device, str | None):
            raise DataError("Name the device of a cluster's workers, as in 'cpu' or 'gpu'.")
        return cls(workers, scheduler, client, device)

    def start(
        self, compute: Callable[..., R], *, most_threads: int | None = None, advice: str = ""
    ) -> AbstractContextManager[Workers[R]]:
        """Returns a context with workers for `compute`. Leaving it drops the tasks under way.

        Args:
            compute: The function of a task's arguments. It is pickled once for a cluster, with all
                that is bound to it.
            most_threads: A limit for a function that spreads its own work over the devices. By
                default each core or device has threads that compute on it alone.
            advice: A sentence to add to the error if a cluster fails.
        """
        if self.workers or self.scheduler or self.client is not None:
            from iwjax.runners.cluster import on_dask  # it imports Dask, which is optional

            return on_dask(compute, self.workers, self.scheduler, self.client, self.device, advice)
        if most_threads:
            return _on_threads(compute, [self.device] * min(devices.cores(), most_threads))
        with devices.using(self.device):
            return _on_threads(compute, devices.workers())


def as_finished(
    workers: Workers[R], tasks: Iterator[tuple[K, Sequence[object]]]
) -> Iterator[tuple[K, R]]:
    """Yields each task's label and result as it arrives. Few are in flight, so memory stays flat.

    A task is a label and arguments. The arguments must be plain numbers or arrays, which a Dask
    scheduler can unpickle without iwjax.
    """
    running: dict[Future[R], K] = {}
    while True:
        room = max(2 * workers.slots() - len(running), 0)
        running |= {workers.submit(*args): label for label, args in itertools.islice(tasks, room)}
        if not running:
            return
        if not (done := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
            workers.watch()
        for future in done:
            yield running.pop(future), future.result()


class _Threads(Generic[R]):
    """The threads of a pool. Each task takes one of the `places`, which are devices to use."""

    def __init__(
        self, compute: Callable[..., R], pool: devices.Pool, places: Sequence[devices.Choice]
    ) -> None:
        self._compute, self._pool, self._count = compute, pool, len(places)
        self._idle: queue.SimpleQueue[devices.Choice] = queue.SimpleQueue()
        for place in places:
            self._idle.put(place)

    def submit(self, *args: object) -> Future[R]:
        return self._pool.submit(self._run, *args)

    def slots(self) -> int:
        return self._count

    def watch(self) -> None:
        """Does nothing, since threads are never paused or lost."""

    def _run(self, *args: object) -> R:
        place = self._idle.get()
        try:
            with devices.using(place):
                return self._compute(*args)
        finally:
            self._idle.put(place)


@contextmanager
def _on_threads(
    compute: Callable[..., R], places: Sequence[devices.Choice]
) -> Iterator[Workers[R]]:
    with devices.Pool(len(places)) as pool:
        yield _Threads(compute, pool, places)


def _check_dask(scheduler: object, client: object) -> None:
    try:
        import distributed
    except ImportError:
        raise DataError("A cluster needs Dask: pip install 'iwjax[cluster]'.") from None
    if client is not None and not isinstance(client, distributed.Client):
        raise DataError(f"client must be a distributed.Client, not {client!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise DataError(f"scheduler must be an address, as in tcp://host:8786, not {scheduler!r}.")
