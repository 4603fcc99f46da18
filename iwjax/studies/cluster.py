"""Computing blocks with Dask. Workers only compute: they need no access to the study's folder.

Workers of every release look for `_compute` in this module, so neither may move.
"""

import functools
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib import metadata

import cloudpickle
from distributed import Client, KilledWorker

from iwjax.engine import devices
from iwjax.engine.compile.store import source_digest
from iwjax.errors import DataError, warn
from iwjax.studies.execution.local_cluster import DEVICE_VARIABLE, local_cluster
from iwjax.studies.execution.workers import Backend, Task
from iwjax.studies.simulation.kernel import Block, Job, compute_block

_RELEASE = f"{metadata.version('iwjax')} (source {source_digest()[:12]})"
_PATIENCE = 20.0  # seconds for which a cluster may be unable to compute before the run says so
_RESUME = "With a folder for the results, the same command goes on from the finished blocks."
_unpacking = threading.Lock()


@contextmanager
def on_dask(
    jobs: dict[int, Job],
    workers: int | None,
    scheduler: str | None,
    client: Client | None,
    device: devices.Choice,
) -> Iterator[Backend]:
    """Compute on `workers` new processes, or on the cluster of a `scheduler` or a `client`."""
    try:
        # All jobs together, so that cells which share a user's function share its kernel too.
        packed = cloudpickle.dumps((jobs, None if workers else device))
    except (TypeError, pickle.PicklingError) as error:
        raise DataError(f"The study's own functions cannot be sent to workers: {error}.") from None
    with ExitStack() as stack:
        if client is None:
            address = scheduler or stack.enter_context(local_cluster(workers or 1, device))
            try:
                client = stack.enter_context(Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"Cannot join the Dask scheduler at {address}: {error}") from None
        shared, compute = client.submit(bytes, packed, pure=False), _sent_by_value()
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def submit(task: Task) -> Future[Block]:
            return executor.submit(compute, _RELEASE, shared, *task)

        try:
            yield Backend(submit, lambda: max(sum(client.nthreads().values()), 1), _Watch(client))
        except ImportError as error:
            raise DataError(
                f"A Dask worker lacks a package: {error}. Every worker needs iwjax {_RELEASE}, "
                f"and whatever the study's own functions import. {_RESUME}"
            ) from None
        except KilledWorker as error:
            raise DataError(
                f"Workers died on the same block again and again: {error} If they ran out of "
                f"memory, use fewer or give each more. {_RESUME}"
            ) from error
        except (CancelledError, OSError) as error:
            raise DataError(
                f"The cluster failed: {str(error) or type(error).__name__}. {_RESUME}"
            ) from error


class _Watch:
    """Called while no block arrives, to tell a cluster that is stuck from one that is busy."""

    def __init__(self, client: Client) -> None:
        self._client, self._warned = client, False
        self._last_able = self._last_call = time.monotonic()

    def __call__(self) -> None:
        if self._client.status != "running":  # it has lost the scheduler, and cancels the blocks
            return
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
        busy = {address for address, tasks in self._client.processing().items() if tasks}
        now = time.monotonic()
        able = workers.keys() - paused and not (busy and busy <= paused)
        if able or now - self._last_call > _PATIENCE / 2:
            self._last_able = now
        self._last_call = now
        if now - self._last_able < _PATIENCE:
            return
        if paused:
            raise DataError(
                f"Dask has paused {len(paused)} of {len(workers)} workers at their memory limit, "
                "and the study cannot go on. Start them with a higher --memory-limit: each needs "
                f"1 to 2 GiB. {_RESUME}"
            )
        if not self._warned:
            warn("The Dask cluster has no workers. The study waits for one to join.")
            self._warned = True


def _sent_by_value() -> Callable[..., object]:
    """`_compute`, as a function that a scheduler can unpickle though it has no iwjax."""

    def iwjax_block(*args: object) -> object:
        import importlib

        return importlib.import_module("iwjax.studies.cluster")._compute(*args)

    return iwjax_block


def _compute(release: str, packed: bytes, start: int, cell: int, stop: int) -> Block:
    # A worker of any release takes these arguments, and so can at least say that it differs.
    if release != _RELEASE:
        raise DataError(
            f"A worker has iwjax {_RELEASE}, but the study runs with {release}. Install the same "
            "code on every worker, and restart them."
        )
    with _unpacking:
        jobs, device = _unpacked(packed)
    own = tuple(os.environ.get(DEVICE_VARIABLE, "").split())
    with devices.using(device), devices.preferring(own):
        return compute_block(jobs[cell], start, stop, devices.current()[0])


# Users' functions compare by identity, so unpickling them for each block would compile for each.
_unpacked = functools.lru_cache(maxsize=4)(pickle.loads)
