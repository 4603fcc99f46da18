"""Running a study: find what is missing, compute it block by block, and write the tables."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from iwjax.engine import devices
from iwjax.errors import DataError, check_count, warn
from iwjax.studies.design.specification import Design
from iwjax.studies.execution.progress_bar import progress_bar
from iwjax.studies.execution.workers import Backend, Task, on_threads
from iwjax.studies.results.accumulator import Accumulator, Span, cut
from iwjax.studies.results.failures import failures
from iwjax.studies.results.outputs import Outputs
from iwjax.studies.simulation.kernel import Job
from iwjax.studies.simulation.plan import plan
from iwjax.studies.storage.folder import Folder, claimed, stored_layouts

if TYPE_CHECKING:
    from distributed import Client

Starter = Callable[[dict[int, Job]], AbstractContextManager[Backend]]

_MAX_WORKERS = 1024
# Cells advance together, but only so many that a process can keep all their kernels compiled.
_CELLS_AT_ONCE = 24


def choose_backend(
    workers: int | None, scheduler: str | None, client: "Client | None", device: devices.Choice
) -> Starter:
    """Check the arguments of `Study.run` that say where to compute. Nothing starts yet."""
    options = {"workers": workers, "scheduler": scheduler, "client": client}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise DataError(f"Give only one of {' and '.join(given)}.")
    if workers is not None:
        workers = check_count("workers", workers, 1, _MAX_WORKERS)
    if given:
        _check_dask(scheduler, client)
    if scheduler is None and client is None:
        with devices.using(device):  # read now, since planning moves to the CPU
            device = devices.current()
    elif not isinstance(device, str | None):
        raise DataError("Name the device of a cluster's workers, as in 'cpu' or 'gpu'.")
    if not given:
        return lambda jobs: on_threads(jobs, device)
    from iwjax.studies.cluster import on_dask  # it imports Dask, which is optional

    return lambda jobs: on_dask(jobs, workers, scheduler, client, device)


def _check_dask(scheduler: object, client: object) -> None:
    try:
        import distributed
    except ImportError:
        raise DataError("A cluster needs Dask: pip install 'iwjax[cluster]'.") from None
    if client is not None and not isinstance(client, distributed.Client):
        raise DataError(f"client must be a distributed.Client, not {client!r}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise DataError(f"scheduler must be an address, as in tcp://host:8786, not {scheduler!r}.")


def run_study(
    design: Design, out: str | PathLike[str] | None, start: Starter, progress: bool | None
) -> Outputs:
    if not isinstance(out, str | PathLike | None) or out == "":
        raise DataError(f"out must be a folder's path, not {out!r}.")
    with devices.on_the_cpu():
        if out is None:
            outputs = _complete(design, plan(design), None, start, progress)
        else:
            path = Path(out).expanduser().absolute()
            jobs = plan(design, stored_layouts(path))
            with claimed(path, design, jobs) as folder:
                # The stored layout rules, so that new blocks merge with any earlier release's.
                jobs = {i: replace(jobs[i], layout=x) for i, x in folder.layouts.items()}
                outputs = _complete(design, jobs, folder, start, progress)
                for name, text in outputs.files().items():
                    folder.write(name, text)
    if note := failures(outputs.accumulators.values()):
        warn(note)
    return outputs


def _complete(
    design: Design,
    jobs: dict[int, Job],
    folder: Folder | None,
    start: Starter,
    progress: bool | None,
) -> Outputs:
    """Take the blocks that the folder has, and compute and store the others."""
    accumulators = {cell: Accumulator.empty(job.layout, job.keep) for cell, job in jobs.items()}
    methods = [entry.table for entry in design.methods]
    outputs = Outputs(accumulators, folder, design.confidence_level, methods)
    gaps, damaged = {cell: [(0, design.replicates)] for cell in jobs}, 0
    if folder:
        for cell, accumulator in accumulators.items():
            gaps[cell], count = accumulator.restore(folder, cell, design.replicates)
            damaged += count
    missing = sum(stop - first for each in gaps.values() for first, stop in each)
    if not missing:
        return outputs
    if folder and damaged:
        warn(f"Damaged blocks in {folder.path} will be computed again: {damaged:,} of them.")

    each = [_tasks(i, gaps[i], design.block_size or jobs[i].block_size) for i in jobs]
    waves = (each[first : first + _CELLS_AT_ONCE] for first in range(0, len(each), _CELLS_AT_ONCE))
    tasks = itertools.chain.from_iterable(heapq.merge(*wave) for wave in waves)
    total = design.replicates * len(jobs)
    bar = progress_bar(progress, total - missing, total, "replicates")
    with start(jobs) as backend, bar as advance:
        for task, block in backend.finished(tasks):
            if folder:
                folder.save(task.cell, task.start, task.stop, block)
                block = block._replace(estimates=None)
            accumulators[task.cell].add(task.start, task.stop, block)
            advance(task.stop - task.start)
    return outputs


def _tasks(cell: int, gaps: list[Span], size: int) -> Iterator[Task]:
    return (Task(start, cell, stop) for start, stop in cut(gaps, size))
