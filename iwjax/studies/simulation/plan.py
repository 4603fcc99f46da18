"""From a design to a job for each cell, with a warning for whatever does not apply."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, warn
from iwjax.inference.interval_methods import RESAMPLING
from iwjax.studies.design.keys import check_distinct, inside
from iwjax.studies.design.scenarios import scheme_label
from iwjax.studies.design.specification import Cell, Study
from iwjax.studies.simulation.kernel import Job
from iwjax.studies.simulation.layout import Column, Key, Layout, comparable, unit_near
from iwjax.studies.simulation.procedures import Arm, DoesNotApply, Placed, arm_for


def plan(study: Study) -> dict[int, Job]:
    """The jobs by their cell's number. A cell to which no method applies has none."""
    jobs: dict[int, Job] = {}
    known: dict = {}
    omitted: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for number, cell in enumerate(study._cells()):
        placed: list[Placed] = []
        for entry in study.methods:
            try:
                placed.append(arm_for(study, entry, cell, known))
                reasons = placed[-1].omissions
            except DoesNotApply as error:
                reasons = [str(error)]
            for reason in reasons:
                omitted[entry.name, reason][scheme_label(cell.scheme)] = None
        if placed:
            arms, locs = tuple(each.arm for each in placed), tuple(each.loc for each in placed)
            drawn = cell.truth.dist, cell.scheme, cell.n, study.seed
            jobs[number] = Job(*drawn, arms, locs, _layout(cell, arms), study.keep_estimates)

    notes = [
        f"For {name} with censoring {', '.join(schemes)}: {reason}"
        for (name, reason), schemes in omitted.items()
    ]
    if not jobs:
        raise DataError(" ".join(["None of the methods applies to any cell.", *notes]))
    if notes:
        warn(" ".join(["What does not apply is left out.", *notes]))
    _check_resamples(study, jobs)
    return jobs


def _check_resamples(study: Study, jobs: dict[int, Job]) -> None:
    least = math.ceil(2 / (1 - study.confidence_level) - 1 - 1e-6)
    used = {name for job in jobs.values() for arm in job.arms for name in arm.intervals}
    if study.n_resamples < least and used & set(RESAMPLING):
        warn(
            f"n_resamples = {study.n_resamples:,} cannot resolve the tails of a "
            f"{100 * study.confidence_level:g}% interval, which will be too short. Use at least "
            f"{least:,}."
        )


def _layout(cell: Cell, arms: tuple[Arm, ...]) -> Layout:
    columns, meanings = zip(*(each for arm in arms for each in _columns(cell, arm)), strict=True)
    labels: dict[str, Any] = {f"true_{name}": x for name, x in cell.truth.parameters.items()}
    labels |= {"true_family": cell.truth.dist.name}
    labels |= {"censoring": scheme_label(cell.scheme), "n": cell.n}
    return Layout(labels, columns, tuple(comparable([c.key for c in columns], meanings)))


def _columns(cell: Cell, arm: Arm) -> Iterator[tuple[Column, Any]]:
    """Each with what it is about: two families' shapes are different things."""
    estimator = arm.quantities.estimator
    check_distinct("of", map(repr, arm.targets))
    for target, value in zip(arm.targets, _true_values(cell, arm), strict=True):
        truth = value if math.isfinite(value) else None
        in_time = target in ("scale", "loc")
        unit = unit_near(float(cell.truth.dist.scale) if in_time else truth or 1.0)
        of_family = target in estimator.names and target != "censoring_rate"
        meaning = target, estimator.family if of_family else None
        yield Column(Key(arm.name, "", target, "estimate"), truth, unit), meaning
        for interval in arm.intervals:
            yield Column(Key(arm.name, interval, target, "coverage"), truth, 1.0), meaning
            yield Column(Key(arm.name, interval, target, "length"), truth, unit), meaning
    for interval in arm.intervals:
        if interval in RESAMPLING:
            yield Column(Key(arm.name, interval, "", "lost"), None, 1.0), None


def _true_values(cell: Cell, arm: Arm) -> list[float]:
    """In the order of the arm's targets. The parameters of another family have none."""
    estimator, dist = arm.quantities.estimator, cell.truth.dist
    known = cell.truth.parameters if type(dist) is estimator.family else {}
    known["censoring_rate"] = getattr(cell.scheme, "rate", math.nan)
    values = [known.get(name, math.nan) for name in estimator.names]
    for each in arm.quantities.functions:
        with inside(f"of, {each.name}"), eagerly(True):
            try:
                values += np.asarray(each.function(dist), float).ravel().tolist()
            except AttributeError as error:
                raise DataError(f"It has no value for a {dist.name} truth: {error}.") from None
    return values
