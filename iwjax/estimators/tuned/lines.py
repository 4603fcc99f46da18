"""Maximum likelihood for any log-location-scale family under any censoring.

With u the standardised log time and z = slope·u - offset, the log-likelihood is concave in
(slope, offset), unless entry is delayed. So one damped Newton solver serves every case.
"""

import functools

import jax.numpy as jnp

from iwjax.data.observations import Observations, at_most_right_censored
from iwjax.data.standardising import LogMoments, relative_log_moments
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.objectives import terms
from iwjax.solvers.driver import drive
from iwjax.solvers.newton import flatness


def solve_log_location_scale(family: type[LogLocationScale], sample: Observations) -> FittedDist:
    """Returns the maximum likelihood fit to a shifted sample."""
    solve = lanes.lanewise(functools.partial(_solve, family.law))
    slope, offset, reference, converged = solve(sample)
    # Without an exact failure, or without concavity, the maximum may lie at a limit.
    at_limit = not at_most_right_censored(sample)
    failure = Outcome.NO_OPTIMUM if at_limit else Outcome.NOT_CONVERGED
    dist = LinearPredictor(family, slope, offset, reference).dist()
    return FittedDist(dist, first_of((~converged, failure)))


def _solve(law: StandardLaw, sample: Observations) -> tuple[Array, ...]:
    """Returns (slope, offset, reference, converged) of the best line in log(time/reference)."""
    reference, moments = relative_log_moments(sample)

    def standardised(time: Array) -> Array:
        return terms.standardised_logs(time, reference, moments.spread, moments.centre)

    found = drive(
        lambda objective: objective.of_line(law),
        terms.likelihood(sample).at_times(standardised),
        starting_line(law, moments),
        # With delayed entry the likelihood can level off towards a power law, at a scale of 0.
        least_curvature=flatness(reference.dtype) if sample.truncated else 0.0,
    )
    slope, offset = unstandardised(found.point, moments)
    return slope, offset, reference, found.converged & (slope > 0)


def unstandardised(point: Array, moments: LogMoments) -> tuple[Array, Array]:
    """Returns the (slope, offset) for the log times, from a line in the standardised ones."""
    return point[0] / moments.spread, point[1] + point[0] * (moments.centre / moments.spread)


def starting_line(law: StandardLaw, moments: LogMoments) -> Array:
    """Returns the (slope, offset) in the standardised log times from which a search starts."""
    seen = moments.failures / moments.units
    # No outlier may start so deep in a tail that its exponential swamps the rest.
    reach = (fastmath.log(moments.failures + 1) + 3) * moments.spread / moments.farthest
    slope = jnp.minimum(law.sd * jnp.sqrt(seen), reach)
    offset = law.ppf(jnp.full_like(seen, 0.5)) - law.mean - law.ppf(seen / 2)
    return jnp.stack([slope, offset])
