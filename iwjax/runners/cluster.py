"""Computing on Dask, with worker processes on this machine or on any other cluster.

Workers only compute, so they need no access to a study's folder or a grid's files. A run looks for
`_compute` in this module on each worker. Keep its first argument, by which releases tell each other
apart.
"""

import asyncio
import functools
import logging
import os
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Generic, TypeVar

import cloudpickle
import dask
import jax
from distributed import Client, KilledWorker, Nanny, Scheduler, SpecCluster, Status

from iwjax.engine import devices
from iwjax.engine.compile.store import source_digest
from iwjax.errors import DataError, warn

R = TypeVar("R")

_RELEASE = f"{metadata.version('iwjax')} (source {source_digest()[:12]})"
_PATIENCE = 20.0  # seconds for which a cluster may be unable to compute before the run says so
# A tile travels inside its task, so that the scheduler can send it again if a worker dies.
_LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": "1 GiB"}
_DEVICE_VARIABLE = "IWJAX_WORKER_DEVICE"  # the name by which a local worker knows its device
_LOOPBACK = "127.0.0.1"
_GPU_MEMORY_SHARE = 0.75  # JAX's own default
# A terminal sends Ctrl-C to the workers too. The run closes them, which spares their tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"

# Users' functions compare by identity, so unpickling them for each task would compile for each.
_unpacked, _unpacking = functools.lru_cache(maxsize=4)(pickle.loads), threading.Lock()


class _Stuck(DataError):
    """The cluster is there, but will never finish."""


class _DaskWorkers(Generic[R]):
    """A client's workers, as `runner.Workers` of the function that has been `packed`."""

    def __init__(self, client: Client, packed: bytes) -> None:
        self._client, self.watch = client, _Watch(client)
        self._function = client.submit(bytes, packed, pure=False)
        self._entry, self.executor = _sent_by_value(), client.get_executor(pure=False)

    def submit(self, *args: object) -> Future[R]:
        return self.executor.submit(self._entry, _RELEASE, self._function, *args)

    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)


@contextmanager
def on_dask(
    compute: Callable[..., R],
    workers: int | None,
    scheduler: str | None,
    client: Client | None,
    device: devices.Choice,
    advice: str,
) -> Iterator[_DaskWorkers[R]]:
    """Yields `workers` new processes, or the workers of a `scheduler` or of a `client`."""
    try:
        # As bytes, which a scheduler can pass on though it has no iwjax.
        packed = cloudpickle.dumps((compute, None if workers else device))
    except (TypeError, pickle.PicklingError) as error:
        raise DataError(f"Your own functions cannot be sent to workers: {error}.") from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LARGE_TASKS))
        if client is None:
            address = scheduler or stack.enter_context(local_cluster(workers or 1, device))
            try:
                client = stack.enter_context(Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"Cannot join the Dask scheduler at {address}: {error}") from None
        started = _DaskWorkers[R](client, packed)
        stack.callback(started.executor.shutdown, wait=False)
        try:
            yield started
        except (ImportError, KilledWorker, CancelledError, OSError, _Stuck) as error:
            raise DataError(f"{_explained(error)} {advice}".rstrip()) from error


def _explained(error: BaseException) -> str:
    """Returns what a cluster's failure means, and what to do about it."""
    if isinstance(error, _Stuck):
        return str(error)
    if isinstance(error, ImportError):  # as from a release that keeps `_compute` elsewhere
        return (
            f"A Dask worker lacks a package, or has another release of it: {error}. Every worker "
            f"needs iwjax {_RELEASE}, and whatever your own functions import."
        )
    if isinstance(error, KilledWorker):
        return (
            f"Workers died on the same task again and again: {error} If they ran out of memory, "
            "use fewer or give each more."
        )
    return f"The cluster failed: {str(error) or type(error).__name__}."


class _Watch:
    """Called while no result arrives, to tell a cluster that is stuck from one that is busy."""

    def __init__(self, client: Client) -> None:
        self._client, self._warned = client, False
        self._last_able = self._last_call = time.monotonic()

    def __call__(self) -> None:
        if self._client.status != "running":  # it has lost the scheduler, and cancels the tasks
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
            raise _Stuck(
                f"Dask has paused {len(paused)} of {len(workers)} workers at their memory limit, "
                "and the run cannot go on. Start them with a higher --memory-limit: each needs "
                "1 to 2 GiB."
            )
        if not self._warned:
            warn("The Dask cluster has no workers. The run waits for one to join.")
            self._warned = True


def _sent_by_value() -> Callable[..., object]:
    """Returns `_compute`, as a function that a scheduler can unpickle though it has no iwjax."""

    def iwjax_task(*args: object) -> object:
        import importlib

        return importlib.import_module("iwjax.runners.cluster")._compute(*args)

    return iwjax_task


def _compute(release: str, packed: bytes, *args: object) -> object:
    """Runs one task on a worker, if that has the same code as the run."""
    if release != _RELEASE:
        raise DataError(
            f"A worker has iwjax {_RELEASE}, but the run has {release}. Install the same code on "
            "every worker, and restart them."
        )
    with _unpacking:
        compute, device = _unpacked(packed)
    own = tuple(os.environ.get(_DEVICE_VARIABLE, "").split())
    with devices.using(device), devices.preferring(own):
        return compute(*args)


def local_cluster(workers: int, device: devices.Choice = None) -> SpecCluster:
    """Starts `workers` processes that take the chosen devices in turn, with ports on loopback."""
    with devices.using(device):
        environments = worker_environments(workers, devices.current())
    # With no dashboard Dask still serves HTTP, and by default on every interface.
    loopback = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    spawning = asyncio.Lock()

    class ConfinedNanny(Nanny):
        """Its worker has `env` from birth.

        Dask would set it only after importing the user's script, which may have started JAX.
        """

        async def instantiate(self) -> Status:
            async with spawning:
                with _environment_with(self.env):
                    starting = asyncio.ensure_future(super().instantiate())
                    while not starting.done() and self.pid is None:
                        await asyncio.sleep(0.01)
            return await starting

    options = loopback | {
        "nthreads": max(devices.cores() // workers, 1),
        # Near a limit Dask pauses a worker until it has spilled results to disk. Ours hold
        # compiled code and no results, so they would never go on.
        "memory_limit": 0,
        "preload": [_IGNORE_CTRL_C],
        "silence_logs": logging.CRITICAL,
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": loopback | {"port": 0}},
        workers={
            number: {"cls": ConfinedNanny, "options": options | {"env": environment}}
            for number, environment in enumerate(environments)
        },
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _environment_with(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def worker_environments(workers: int, available: Sequence[jax.Device]) -> list[dict[str, str]]:
    """Returns for each worker the environment variables that confine it to one of the devices."""
    assigned = [available[number % len(available)] for number in range(workers)]
    sharing = Counter(device.id for device in assigned)
    return [_environment(device, sharing[device.id]) for device in assigned]


def _environment(device: jax.Device, sharing: int) -> dict[str, str]:
    if device.platform == "cpu":
        return {_DEVICE_VARIABLE: devices.name_of(device), "JAX_PLATFORMS": "cpu"}
    if device.platform != "gpu":
        return {_DEVICE_VARIABLE: devices.name_of(device)}
    # A job scheduler may have narrowed the GPUs already, and JAX counts within those.
    index, visible = device.local_hardware_id, os.environ.get("CUDA_VISIBLE_DEVICES")
    share = float(os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION", _GPU_MEMORY_SHARE))
    return {
        _DEVICE_VARIABLE: "gpu:0",
        "CUDA_VISIBLE_DEVICES": visible.split(",")[index].strip() if visible else str(index),
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "XLA_PYTHON_CLIENT_MEM_FRACTION": f"{share / sharing:.4f}",
    }
