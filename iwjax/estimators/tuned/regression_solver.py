"""Maximum likelihood for a regression: tuned where log time is linear, and else by a search."""

import functools
from typing import cast

import jax.numpy as jnp

from iwjax.data.observations import Observations, at_most_right_censored, given_weights
from iwjax.data.standardising import log_moments
from iwjax.data.transforms import sanitise
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.methods.search import ParamsChart, StepBounds, by_expansion, search
from iwjax.estimators.tuned.lines import starting_line, unstandardised
from iwjax.models.expansions import is_log_linear
from iwjax.models.model import Model, Params
from iwjax.models.noisy_covariates import NoisyLinear
from iwjax.models.predictors import Linear, basis_columns, placing
from iwjax.objectives.derivatives import FEW_COLUMNS, column_totals, combined, regression_expansion
from iwjax.objectives.terms import FAR, Objective, Seen
from iwjax.solvers.driver import drive
from iwjax.solvers.newton import Minimum, flatness

_MOST_STEPS = 100


def solve_regression(method: Method, predictor: Linear, problem: Problem) -> Estimate:
    """Returns the estimate from one sample, before the checks of the data."""
    model, sample, known = problem
    level = predictor.level(sample)
    if is_log_linear(model, at_most_right_censored(sample)):
        found = _solve_linear(model, level, problem.shifted, known)
    else:
        found = _search(method, problem)
    return pytrees.replace(found, outcome=first_of(_collinear(level), otherwise=found.outcome))


def solve_with_errors(method: Method, predictor: NoisyLinear, problem: Problem) -> Estimate:
    """Does what `solve_regression` does, for covariates that have measurement errors."""
    model, sample, found = problem.model, sanitise(problem.sample), method.search(problem)
    means = sample.keep(predictor.calibration(sample).matrix.T, 0)
    no_spread = predictor.explains_all_spread(model.space, model.sampling, found.params, sample)
    outcome = first_of(
        _collinear(predictor.level(sample)),
        (jnp.isnan(means).any(), Outcome.ERRORS_EXCEED),
        (no_spread, Outcome.NO_SPREAD_LEFT),
        otherwise=found.outcome,
    )
    return pytrees.replace(found, outcome=outcome)


def _collinear(level: Params) -> tuple[Array, Outcome]:
    return jnp.isnan(level["basis"]).any(), Outcome.COLLINEAR


def _search(method: Method, problem: Problem) -> Estimate:
    def minimiser(chart: ParamsChart, origin: Array, bounds: StepBounds, steps: int) -> Minimum:
        found = by_expansion(problem, chart, origin, bounds, steps)
        collapsed = _has_collapsed(problem.model, chart(origin), chart(found.point))
        return found._replace(converged=found.converged & ~collapsed)

    # With covariates on a shape the likelihood can be unbounded, so a local maximum counts.
    return search(method, problem, minimiser, problem.model.space.multimodal, strict=False)


def _has_collapsed(model: Model, start: Params, end: Params) -> Array:
    """Returns whether a spread ran so far that only rounding stopped it, as in a perfect fit."""
    positive = (x for x in model.space.parameters if x.regular and x.low == 0)
    shapes = (x for x in positive if x.name != placing(model.space))
    moved = jnp.array([fastmath.log_ratio(end[x.name], start[x.name]) for x in shapes])
    return jnp.any(jnp.abs(moved) > -0.9 * jnp.log(jnp.finfo(start["loc"].dtype).eps))


def _solve_linear(model: Model, level: Params, shifted: Observations, known: Params) -> Estimate:
    family = cast(type[LogLocationScale], model.family)
    columns = basis_columns(level, shifted, intercept=True)
    solve = functools.partial(_solve_right_censored, family.law)
    if columns.shape[1] <= FEW_COLUMNS:
        solve = lanes.lanewise(solve, shared=1)  # type: ignore[assignment]
    slope, offset, effects, reference, converged = solve(
        columns, shifted.time, shifted.event, given_weights(shifted)
    )
    centre = vars(LinearPredictor(family, slope, offset, reference).dist())
    params = level | centre | {"slopes": level["basis"] @ effects, "loc": known["loc"]}
    return Estimate(model, params, first_of((~converged, Outcome.NO_OPTIMUM)))


def _solve_right_censored(
    law: StandardLaw, columns: Array, time: Array, event: Array, weights: Array | None
) -> tuple[Array, ...]:
    """Returns (slope, offset, the columns' effects on log time, reference, converged).

    It works on the least-squares residuals of log time, whatever part the covariates explain.
    """
    reference, lived = time.max(0), time > 0
    logs = jnp.where(lived, fastmath.log_ratio(time, reference), 0)
    units = len(time) if weights is None else weights.sum(0)
    effects = column_totals(columns)(logs if weights is None else weights * logs) / units
    effects = jnp.asarray(effects).at[0].set(0)
    kept = lived if weights is None else lived & (weights != 0)
    residuals = jnp.where(kept, logs - combined(columns, effects), -jnp.inf)
    event &= kept
    moments = log_moments(residuals, event, weights)
    # Survival to time 0 is certain, so such a unit adds nothing.
    u = jnp.where(kept, (residuals - moments.centre) / moments.spread, -FAR)
    start = jnp.concatenate([starting_line(law, moments), 0 * effects[1:]])
    objective = Objective((Seen(u, weights, event),), lanes.total(event.astype(u.dtype), weights))
    found = drive(
        lambda data: regression_expansion(law, *data),
        (objective, columns),
        start,
        warm=columns.shape[1] <= FEW_COLUMNS,
        max_steps=_MOST_STEPS,
        # Where a level has no failure, the likelihood levels off as its coefficient runs away.
        least_curvature=flatness(u.dtype),
    )
    slope, offset = unstandardised(found.point, moments)
    effects = effects[1:] + found.point[2:] / slope
    return slope, offset, effects, reference, found.converged & (slope > 0)
