"""A batch's Bayes estimates under one loss, each moment on a grid that resolves it."""

import numpy as np

from iwjax.engine.batch.batching import repeat, take
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, eagerly
from iwjax.estimators.status import Outcome
from iwjax.inference.bayes import moments
from iwjax.inference.bayes.lindley import lindley
from iwjax.inference.bayes.missing import warn_of_nan, why_undefined
from iwjax.inference.bayes.problem import AIM, LEAST_ACCURACY, Problem
from iwjax.inference.bayes.transport import SCORES
from iwjax.inference.bayes.values import Moment
from iwjax.inference.quantities import Quantities


def by_quadrature(problem: Problem, quantities: Quantities, moment: Moment) -> np.ndarray:
    """The estimates by sample and quantity: nan, with a warning, where none is accurate."""
    if moment.is_mean:
        found = problem.summarise(bind(moments.mean, quantities))
    else:
        found = problem.summarise(bind(moments.expectation, quantities), moment)
    proper = (problem.outcome == Outcome.OK)[:, None]
    rows, index = np.nonzero(proper & ~(found.error <= AIM))
    if len(rows):
        value, error = _on_own_grids(problem, quantities, moment, rows, index, found)
        better = ~(found.error[rows, index] < error) & ~np.isnan(error)
        chosen = rows[better], index[better]
        found.estimate[chosen], found.error[chosen] = value[better], error[better]
    unresolved = proper & ~(found.error <= LEAST_ACCURACY)
    why = (
        "its posterior moment could not be integrated accurately, as it is close to infinite or "
        "the function has a pole or a jump. Use the median"
    )
    warn_of_nan(quantities, unresolved, "The Bayes estimate", why)
    undefined = proper & ~unresolved & np.isnan(found.estimate)
    warn_of_nan(quantities, undefined, "The Bayes estimate", why_undefined(moment))
    return np.where(unresolved, np.nan, found.estimate)


def _on_own_grids(
    problem: Problem,
    quantities: Quantities,
    moment: Moment,
    rows: np.ndarray,
    index: np.ndarray,
    found: moments.Expectation,
) -> tuple[Array, Array]:
    """(estimate, relative error) for the given samples and quantities, as ratios of integrals."""
    kernel = bind(moments.log_weighted_total, problem.objective, quantities)

    def starts(outlying: bool) -> Array:
        largest = bind(moments.largest_term, quantities, outlying)
        return problem.summarise(largest, moment)[rows, index]

    def integral(moment: Moment, sign: float, start: Array) -> tuple[Array, ...]:
        repeated, signs = repeat((moment, sign), len(rows))
        return problem.map_samples(kernel, rows, repeated, index, signs, start)

    start, outlying = starts(False), found.outlying[rows, index]
    if outlying.any():
        further = starts(True)
        start = np.where(outlying[:, None, None] & ~np.isnan(further), further, start)
    middle, transports = len(SCORES) // 2, take(problem.transports, rows)
    log_slope = transports.log_slope[:, middle]
    with eagerly(True):
        centre = transports.frame.logs(log_slope, transports.offset[:, middle, middle])
    whole, whole_error, _ = integral(Moment(0.0, 0.0), 1.0, np.stack(centre, -1))
    above, error, ends = integral(moment, 1.0, start[:, 0])
    with np.errstate(all="ignore"):
        # A grid about a peak at small shapes must cover the bulk too, unless that is negligible.
        dwarfs = above - whole > found.log_size[rows, index] - np.log(AIM)
        error = np.where(outlying & ~(dwarfs | (ends[:, 1] > log_slope)), np.nan, error)
        estimate = moment.estimate(above - whole)
        if moment.is_mean:
            below, other_error, _ = integral(moment, -1.0, start[:, 1])
            return estimate - np.exp(below - whole), error + other_error + whole_error
        unit = np.abs(moment.power if moment.power else above - whole)
        return estimate, (error + whole_error) / np.minimum(unit, 1)


def by_lindley(problem: Problem, quantities: Quantities, moment: Moment) -> Array:
    """Lindley's approximation by sample and quantity: nan, with a warning, where it fails."""
    rows, kernel = problem.rows, bind(lindley, problem.objective, quantities)
    value = problem.map_samples(kernel, rows, repeat(moment, len(rows)), light=True)
    value = where_finite(problem, quantities, moment, value)
    why = (
        "it broke down, as there is no MLE that the prior allows or the sample is too small for "
        f"it; or {why_undefined(moment)}"
    )
    missing = np.isnan(value) & (problem.outcome == Outcome.OK)[:, None]
    warn_of_nan(quantities, missing, "Lindley's approximation", why)
    return value


def where_finite(problem: Problem, quantities: Quantities, moment: Moment, value: Array) -> Array:
    """An approximate `value` for each sample and quantity, or its limit if the moment diverges."""
    return problem.summarise(bind(moments.limit, quantities), moment).or_else(value)
