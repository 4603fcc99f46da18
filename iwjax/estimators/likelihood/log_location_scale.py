"""Maximum likelihood for any log-location-scale family under any censoring.

With u the standardised log time and z = slope·u - offset, the log-likelihood is concave in
(slope, offset), unless entry is delayed. So one damped Newton solver serves every case.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp

from iwjax.data.observations import Observations, given_weights
from iwjax.data.standardising import LogMoments, log_moments, relative_log_moments
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Solution
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.likelihood import loglik
from iwjax.objectives.linear_likelihood import FAR, right_censored_expansion
from iwjax.solvers.newton import Expansion, expand, flatness, minimize, warm_up


def solve_log_location_scale(family: type[LogLocationScale], sample: Observations) -> Solution:
    if sample.kind == "interval" or sample.truncated:
        # Without an exact failure, or without concavity, the maximum may lie at a limit.
        line, failure = _solve_general(family, sample), Outcome.NO_OPTIMUM
    else:
        solve = lanes.lanewise(functools.partial(_solve_right_censored, family.law))
        line, failure = (
            solve(sample.time, sample.event, given_weights(sample)),
            Outcome.NOT_CONVERGED,
        )
    slope, offset, reference, converged = line
    dist = LinearPredictor(family, slope, offset, reference).dist()
    return Solution(dist, first_of((~converged, failure)))


def _solve_general(family: type[LogLocationScale], sample: Observations) -> tuple[Array, ...]:
    reference, moments = relative_log_moments(sample)
    failures, start = sample.events, starting_line(family.law, moments)

    def loss(point: Array) -> Array:
        line = LinearPredictor(family, *unstandardised(point, moments), reference)
        return -loglik(line, sample) / failures

    # With delayed entry the likelihood can level off towards a power law, at a scale of 0.
    flat = flatness(start.dtype) if sample.truncated else 0.0
    return _finish(expand(loss), start, moments, reference, flat)


def _solve_right_censored(
    law: StandardLaw, time: Array, event: Array, weights: Array | None
) -> tuple[Array, ...]:
    reference = time.max(0)
    logs = fastmath.log_ratio(time, reference)
    moments = log_moments(logs, event, weights)
    start = starting_line(law, moments)
    # Survival to a known loc is certain, so such a unit adds nothing.
    u = jnp.where(time > 0, (logs - moments.centre) / moments.spread, -FAR)
    if lanes.worth_warming(u):
        rough = right_censored_expansion(law, lanes.single(u), event, lanes.single(weights))
        point, settled = warm_up(rough, lanes.single(start))
        start = jnp.where(settled, point, start)
    expansion = right_censored_expansion(law, u, event, weights)
    return _finish(expansion, start, moments, reference)


def _finish(
    expansion: Callable[[Array], Expansion],
    start: Array,
    moments: LogMoments,
    reference: Array,
    least_curvature: float = 0.0,
) -> tuple[Array, ...]:
    """(slope, offset, reference, converged) for the log times as they were before standardising."""
    found = minimize(expansion, start, tolerance=1e-11, least_curvature=least_curvature)
    slope, offset = unstandardised(found.point, moments)
    return slope, offset, reference, found.converged & (slope > 0)


def unstandardised(point: Array, moments: LogMoments) -> tuple[Array, Array]:
    """(slope, offset) for the log times, from those for the standardised ones."""
    return point[0] / moments.spread, point[1] + point[0] * (moments.centre / moments.spread)


def starting_line(law: StandardLaw, moments: LogMoments) -> Array:
    """A line for the standardised log times."""
    seen = moments.failures / moments.units
    # No outlier may start so deep in a tail that its exponential swamps the rest.
    reach = (fastmath.log(moments.failures + 1) + 3) * moments.spread / moments.farthest
    slope = jnp.minimum(law.sd * jnp.sqrt(seen), reach)
    offset = law.ppf(jnp.full_like(seen, 0.5)) - law.mean - law.ppf(seen / 2)
    return jnp.stack([slope, offset])
