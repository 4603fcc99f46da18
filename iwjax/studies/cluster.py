"""Computing blocks with Dask. Workers only compute: they need no access to the study's folder."""

import functools
import logging
import pickle
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from iwjax.engine import devices
from iwjax.errors import DataError
from iwjax.studies.kernel import Block, Job, compute_block
from iwjax.studies.workers import Pool, Task

_RELEASE = metadata.version("iwjax")
_LOOPBACK = "127.0.0.1"
# A terminal sends Ctrl-C to the workers too. The run closes them, which spares their tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_unpacking = threading.Lock()


def check(scheduler: Any, client: Any) -> None:
    try:
        import distributed
    except ImportError:
        raise DataError("A cluster needs Dask: pip install 'iwjax[cluster]'.") from None
    if client is not None and not isinstance(client, distributed.Client):
        raise DataError(f"client must be a distributed.Client, not {client!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise DataError(f"scheduler must be an address, as in tcp://host:8786, not {scheduler!r}.")


def local_cluster(workers: int) -> Any:
    """Worker processes that share this machine's cores, with every port on loopback."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=max(devices.cores() // workers, 1),
        host=_LOOPBACK,
        # With no dashboard Dask still serves HTTP, and by default on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        preload=[_IGNORE_CTRL_C],
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def pool(
    jobs: dict[int, Job], workers: int | None, scheduler: str | None, client: Any
) -> Iterator[Pool]:
    import cloudpickle
    from distributed import Client, KilledWorker

    try:
        # All jobs together, so that cells which share a user's function share its kernel too.
        packed = cloudpickle.dumps(jobs)
    except (TypeError, pickle.PicklingError) as error:
        raise DataError(f"The study's own functions cannot be sent to workers: {error}.") from None
    with ExitStack() as stack:
        if client is None:
            address = scheduler or stack.enter_context(local_cluster(workers or 1))
            try:
                client = stack.enter_context(Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"Cannot join the Dask scheduler at {address}: {error}") from None
        shared = client.submit(bytes, packed, pure=False)
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def submit(task: Task) -> Future:
            return executor.submit(_compute, _RELEASE, shared, *task)

        try:
            yield Pool(submit, lambda: max(sum(client.nthreads().values()), 1))
        except (KilledWorker, CancelledError, OSError) as error:
            raise DataError(
                f"The cluster failed: {str(error) or type(error).__name__}. With a folder for the "
                "results, the same command goes on from the finished blocks."
            ) from error


def _compute(version: str, packed: bytes, start: int, cell: int, stop: int) -> Block:
    if version != _RELEASE:
        raise DataError(f"A worker has iwjax {_RELEASE}, but the study runs with {version}.")
    with _unpacking:
        job = _unpacked(packed)[cell]
    return compute_block(job, start, stop, devices.current()[0])


# Users' functions compare by identity, so unpickling them for each block would compile for each.
_unpacked = functools.lru_cache(maxsize=4)(pickle.loads)
