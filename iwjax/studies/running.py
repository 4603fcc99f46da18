"""Running a study: find what is missing, compute it block by block, and write the tables."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from iwjax.engine import devices
from iwjax.errors import DataError, warn
from iwjax.studies.design.specification import Study
from iwjax.studies.execution.progress import progress_bar
from iwjax.studies.execution.workers import Task, Workforce
from iwjax.studies.results.accumulator import Span, Tally, cut
from iwjax.studies.results.outputs import StudyResult
from iwjax.studies.results.summary import failures
from iwjax.studies.simulation.kernel import Job
from iwjax.studies.simulation.plan import plan
from iwjax.studies.storage.folder import Folder, claimed

# Cells advance together, but only so many that a process can keep all their kernels compiled.
_CELLS_AT_ONCE = 24


def simulate(
    study: Study | str | PathLike,
    out: str | PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    device: Any = None,
    progress: bool | None = None,
) -> Any:
    """Run a `Study` or a study file, and return its summary as a DataFrame.

    `Study.run` takes the same arguments, and returns the paired differences and tables as well.
    """
    if isinstance(study, str | PathLike):
        study = Study.from_file(study)
    if not isinstance(study, Study):
        raise DataError(f"Pass an iwjax.Study or a study file's path, not {study!r}.")
    return run(study, out, Workforce(workers, scheduler, client, device), progress).summary


def run(
    study: Study, out: str | PathLike | None, workforce: Workforce, progress: bool | None
) -> StudyResult:
    if not isinstance(out, str | PathLike | None) or out == "":
        raise DataError(f"out must be a folder's path, not {out!r}.")
    workforce = workforce.settled()
    with devices.on_the_cpu():
        return _run(study, out, workforce, progress)


def _run(
    study: Study, out: str | PathLike | None, workforce: Workforce, progress: bool | None
) -> StudyResult:
    jobs = plan(study)
    if out is None:
        result = StudyResult(_complete(study, jobs, None, workforce, progress), None, study)
    else:
        with claimed(Path(out).expanduser().absolute(), study, jobs) as folder:
            # The stored layout rules, so that new blocks merge with those of any earlier release.
            jobs = {i: dataclasses.replace(jobs[i], layout=x) for i, x in folder.layouts.items()}
            result = StudyResult(_complete(study, jobs, folder, workforce, progress), folder, study)
            for name, text in result._files().items():
                folder.write(name, text)
    if note := failures(result._tallies.values()):
        warn(note)
    return result


def _complete(
    study: Study,
    jobs: dict[int, Job],
    folder: Folder | None,
    workforce: Workforce,
    progress: bool | None,
) -> dict[int, Tally]:
    tallies = {cell: Tally.empty(job.layout, job.keep) for cell, job in jobs.items()}
    gaps, damaged = {cell: [(0, study.replicates)] for cell in jobs}, 0
    if folder:
        for cell, tally in tallies.items():
            gaps[cell], count = tally.restore(folder, cell, study.replicates)
            damaged += count
    missing = sum(stop - start for each in gaps.values() for start, stop in each)
    if not missing:
        return tallies
    if folder and damaged:
        warn(f"Damaged blocks in {folder.path} will be computed again: {damaged:,} of them.")

    each = [_tasks(i, gaps[i], study.block_size or jobs[i].block_size) for i in jobs]
    waves = (each[first : first + _CELLS_AT_ONCE] for first in range(0, len(each), _CELLS_AT_ONCE))
    tasks = itertools.chain.from_iterable(heapq.merge(*wave) for wave in waves)
    total = study.replicates * len(jobs)
    with workforce.pool(jobs) as pool, progress_bar(progress, total - missing, total) as advance:
        for task, block in pool.finished(tasks):
            if folder:
                folder.save(task.cell, task.start, task.stop, block)
                block = block._replace(estimates=None)
            tallies[task.cell].add(task.start, task.stop, block)
            advance(task.stop - task.start)
    return tallies


def _tasks(cell: int, gaps: list[Span], size: int) -> Iterator[Task]:
    return (Task(start, cell, stop) for start, stop in cut(gaps, size))
