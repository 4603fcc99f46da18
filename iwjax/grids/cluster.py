"""Fitting tiles with Dask, on a study's cluster. Workers need no access to the files."""

import functools
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager

import cloudpickle
import dask
import numpy as np
from distributed import Client

from iwjax.engine import devices
from iwjax.engine.compile.store import source_digest
from iwjax.errors import DataError
from iwjax.grids.cells import Fitted, fit_tile
from iwjax.grids.recipe import Recipe
from iwjax.grids.running import Workers
from iwjax.studies import cluster
from iwjax.studies.execution.local_cluster import DEVICE_VARIABLE, local_cluster

# A tile travels inside its task, so that the scheduler can send it again if a worker dies.
_LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": "1 GiB"}
# One recipe for all tiles, which then share what is traced for it.
_unpacked, _unpacking = functools.lru_cache(maxsize=4)(pickle.loads), threading.Lock()


@contextmanager
def on_dask(
    recipe: Recipe, workers: int | None, scheduler: str | None, device: str | None
) -> Iterator[Workers]:
    """Fit on `workers` new processes, or on the cluster of a `scheduler`."""
    # As bytes, which a scheduler can pass on though it has no iwjax.
    packed = cloudpickle.dumps((recipe, None if workers else device))
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LARGE_TASKS))
        address = scheduler or stack.enter_context(local_cluster(workers or 1, device))
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot join the Dask scheduler at {address}: {error}") from None
        executor, compute, digest = client.get_executor(pure=False), _by_value(), source_digest()
        stack.callback(executor.shutdown, wait=False)

        def submit(arrays: list[np.ndarray]) -> Future[Fitted]:
            return executor.submit(compute, digest, packed, *arrays)

        with _reworded(), cluster.on_dask({}, None, None, client, None) as watched:
            yield Workers(submit, watched.slots, watched.watch)


@contextmanager
def _reworded() -> Iterator[None]:
    """A cluster's failures are a study's, but a grid cannot be resumed."""
    try:
        yield
    except DataError as error:
        message, advice, _ = str(error).partition(" With a folder for the results")
        if not advice:
            raise
        message = message.replace(", and whatever the study's own functions import", "")
        raise DataError(message.replace("the study", "the run")) from None


def _by_value() -> Callable[..., Fitted]:
    """`_compute`, as a function that a scheduler can unpickle though it has no iwjax."""

    def iwjax_tile(*args: object) -> Fitted:
        import importlib

        return importlib.import_module("iwjax.grids.cluster")._compute(*args)

    return iwjax_tile


def _compute(digest: str, packed: bytes, *arrays: np.ndarray) -> Fitted:
    if digest != source_digest():
        raise DataError(
            "A worker has another iwjax. Install the same code on each, and restart it."
        )
    with _unpacking:
        recipe, device = _unpacked(packed)
    own = tuple(os.environ.get(DEVICE_VARIABLE, "").split())
    with devices.using(device), devices.preferring(own):
        return fit_tile(recipe, *arrays)
