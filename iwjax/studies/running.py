"""Running a study: find what is missing, compute it block by block, and write the tables."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from iwjax.engine import devices, progress
from iwjax.errors import DataError, warn
from iwjax.runners.runner import TaskRunner, as_finished
from iwjax.studies.design.specification import StudyDesign, levels_of
from iwjax.studies.results.accumulator import Accumulator, Span, failures
from iwjax.studies.results.outputs import Outputs
from iwjax.studies.simulation.jobs import plan
from iwjax.studies.simulation.kernel import BlockResult, Job, compute_block
from iwjax.studies.storage.folder import Folder, claimed, stored_layouts

# Cells advance together, but only so many that a process can keep all their kernels compiled.
_CELLS_AT_ONCE = 24
_RESUME = "With a folder for the results, the same command goes on from the finished blocks."


def run_study(
    design: StudyDesign, out: str | PathLike[str] | None, runner: TaskRunner, shown: bool | None
) -> Outputs:
    """Returns the study's figures, and stores them if `out` is a folder."""
    if not isinstance(out, str | PathLike | None) or out == "":
        raise DataError(f"out must be a folder's path, not {out!r}.")
    with devices.on_the_cpu():
        if out is None:
            outputs = _complete(design, plan(design), None, runner, shown)
        else:
            path = Path(out).expanduser().absolute()
            jobs = plan(design, stored_layouts(path))
            with claimed(path, design, jobs) as folder:
                # The stored layout rules, so that new blocks merge with any earlier release's.
                jobs = {i: replace(jobs[i], layout=x) for i, x in folder.layouts.items()}
                outputs = _complete(design, jobs, folder, runner, shown)
                for name, text in outputs.files().items():
                    folder.write(name, text)
    if note := failures(outputs.accumulators.values()):
        warn(note)
    if outputs.divergent:
        warn(outputs.divergent)
    return outputs


def _complete(
    design: StudyDesign,
    jobs: dict[int, Job],
    folder: Folder | None,
    runner: TaskRunner,
    shown: bool | None,
) -> Outputs:
    """Takes the blocks that the folder has, and computes and stores the others."""
    accumulators = {cell: Accumulator.empty(job.layout, job.keep) for cell, job in jobs.items()}
    methods = [entry.table for entry in design.methods]
    outputs = Outputs(accumulators, folder, levels_of(design), methods)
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
    bar = progress.bar("Running the study", total, "replicates", shown, total - missing)
    # All jobs travel together, so that cells which share a user's function share its kernel too.
    with runner.start(partial(_compute, jobs), advice=_RESUME) as workers, bar as advance:
        for (start, cell, stop), block in as_finished(workers, ((task, task) for task in tasks)):
            if folder:
                folder.save(cell, start, stop, block)
                block = block._replace(estimates=None)
            accumulators[cell].add(start, stop, block)
            advance(stop - start)
    return outputs


def _tasks(cell: int, gaps: list[Span], size: int) -> Iterator[tuple[int, int, int]]:
    """Yields the (start, cell, stop) of each block that fills the gaps.

    Blocks end at multiples of `size`, as an unbroken run's do. The start comes first, so that tasks
    in order advance all cells together.
    """
    for start, end in gaps:
        while start < end:
            stop = min(end, (start // size + 1) * size)
            yield start, cell, stop
            start = stop


def _compute(jobs: dict[int, Job], start: int, cell: int, stop: int) -> BlockResult:
    return compute_block(jobs[cell], start, stop)
