"""From a design to a job for each cell, with a warning for whatever does not apply."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from iwjax.distributions import Distribution
from iwjax.distributions.base import parameters_of
from iwjax.distributions.parameters import member
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, warn
from iwjax.inference.intervals.interval_methods import RESAMPLING
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Model
from iwjax.sampling.censoring import RATE
from iwjax.studies.design.keys import POWER, check_distinct, inside
from iwjax.studies.design.scenarios import scheme_label
from iwjax.studies.design.specification import Cell, StudyDesign, cells, levels_of
from iwjax.studies.simulation.kernel import Job
from iwjax.studies.simulation.measures import Key, Layout, LayoutColumn, comparable, unit_near
from iwjax.studies.simulation.placing import (
    DoesNotApply,
    Placed,
    joined,
    procedure_for,
)
from iwjax.studies.simulation.procedures import Procedure


def plan(design: StudyDesign, stored: Mapping[int, Layout] | None = None) -> dict[int, Job]:
    """Returns the jobs by their cell's number. A cell to which no method applies has none.

    With a folder's `stored` layouts, it goes on with the intervals and errors that they record.
    """
    jobs: dict[int, Job] = {}
    shared: dict[Model, Quantities] = {}
    omitted: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for number, cell in enumerate(cells(design)):
        placed: list[Placed] = []
        recorded = stored.get(number) if stored else None
        for entry in design.methods:
            try:
                placed.append(procedure_for(design, entry, cell, shared, recorded))
                reasons = placed[-1].omissions
            except DoesNotApply as error:
                reasons = [str(error)]
            for reason in reasons:
                omitted[entry.name, reason][scheme_label(cell.scheme)] = None
        if placed:
            procedures, given, _ = zip(*joined(design, placed), strict=True)
            drawn = cell.dist, cell.scheme, cell.n, design.seed
            layout = _layout(design, cell, [each.procedure for each in placed])
            sample = cell.example
            costs = tuple(cell.n * each.cost(sample) for each in procedures)
            work = costs, design.replicates * len(design.truth)
            jobs[number] = Job(*drawn, procedures, given, layout, design.keep_estimates, *work)

    notes = [
        f"For {name} with censoring {', '.join(schemes)}: {reason}"
        for (name, reason), schemes in omitted.items()
    ]
    if not jobs:
        raise DataError(" ".join(["None of the methods applies to any cell.", *notes]))
    if notes:
        warn(" ".join(["What does not apply is left out.", *notes]))
    _check_resamples(design, jobs)
    return jobs


def _check_resamples(design: StudyDesign, jobs: dict[int, Job]) -> None:
    level = max(levels_of(design))
    least = math.ceil(2 / (1 - level) - 1 - 1e-6)
    procedures = (procedure for job in jobs.values() for procedure in job.procedures)
    used = {name for procedure in procedures for name in procedure.intervals}
    if design.n_resamples < least and used & set(RESAMPLING):
        warn(
            f"n_resamples = {design.n_resamples:,} cannot resolve the tails of a "
            f"{100 * level:g}% interval, which will be too short. Use at least "
            f"{least:,}."
        )


def _layout(design: StudyDesign, cell: Cell, procedures: list[Procedure]) -> Layout:
    columns, meanings = zip(
        *(each for procedure in procedures for each in _columns(design, cell, procedure)),
        strict=True,
    )
    true_values = cell.scenario.parameters.items()
    labels: dict[str, str | float] = {f"true_{name}": x for name, x in true_values}
    labels |= {"true_family": cell.scenario.family.name}
    labels |= {"censoring": scheme_label(cell.scheme), "n": cell.n}
    errors = {each.name: each.errors for each in procedures if each.errors}
    return Layout(labels, columns, tuple(comparable([c.key for c in columns], meanings)), errors)


def _columns(
    design: StudyDesign, cell: Cell, procedure: Procedure
) -> Iterator[tuple[LayoutColumn, object]]:
    """Yields each column with its meaning. Only columns of equal meaning are compared."""
    model = procedure.quantities.model
    roles = {each.name: each.role for each in parameters_of(model.family)} | {"loc": "location"}
    check_distinct("of", map(repr, procedure.targets))
    own = {*model.lifetime_names, *(name for name, each in design.of.items() if each == POWER)}
    levels = procedure.levels if len(procedure.levels) > 1 else (None,)
    intervals = list(itertools.product(procedure.intervals, levels))
    for target, value in zip(procedure.targets, _true_values(design, cell, model), strict=True):
        truth = value if math.isfinite(value) else None
        # A location's coefficients are times too, but a scale's are those of its logarithm.
        in_time = roles.get(target) == "scale" or roles.get(target.partition(":")[0]) == "location"
        unit = unit_near(cell.unit if in_time else truth or 1.0)
        of_family = target in own or target.partition("[")[0] in own
        meaning = target, model.family if of_family else None
        yield LayoutColumn(Key(procedure.name, "", target, "estimate"), truth, unit), meaning
        for interval, level in intervals:
            coverage = Key(procedure.name, interval, target, "coverage", level)
            yield LayoutColumn(coverage, truth, 1.0), (meaning, level)
            yield LayoutColumn(coverage._replace(kind="length"), truth, unit), (meaning, level)
    for interval, level in intervals:
        if interval in RESAMPLING:
            yield LayoutColumn(Key(procedure.name, interval, "", "lost", level), None, 1.0), None


def _true_values(design: StudyDesign, cell: Cell, model: Model) -> list[float]:
    """Returns the true value of each of a procedure's targets, or nan where there is none."""
    family, rate = cell.scenario.family, getattr(cell.scheme, "rate", math.nan)
    known = cell.scenario.parameters_as(model.family) | {RATE: rate}
    values = [known.get(name, math.nan) for name in model.names]
    for name, function in design.of.items():
        with inside(f"of, {name}"), eagerly(True):
            dist = cell.measured
            if function == POWER and family is not model.family:  # it is as true as the parameters
                dist = _as_member(cell, model.family)
            try:
                values += np.asarray(function(dist), float).ravel().tolist()
            except AttributeError as error:
                raise DataError(f"It has no value for a {family.name} truth: {error}.") from None
    return values


def _as_member(cell: Cell, family: type[Distribution]) -> Distribution:
    """Returns the measured truth with the parameters of `family`, which are nan if it has none."""
    known, dist = cell.scenario.parameters_as(family), cell.measured
    values = known | vars(dist) if known else {}
    names, zeros = (*family.parameters, "loc"), np.zeros(dist.batch_shape)
    return member(family, {name: values.get(name, np.nan) + zeros for name in names})
