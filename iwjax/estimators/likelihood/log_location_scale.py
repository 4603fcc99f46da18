"""Maximum likelihood for any log-location-scale family under any censoring.

With u the standardised log time and z = slope·u - offset, the log-likelihood is concave in
(slope, offset), unless entry is delayed. So one damped Newton solver serves every case.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.data.transforms import as_right_censored, typical_time
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.estimators.methods.base import Solution
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.likelihood import loglik
from iwjax.solvers.newton import Expansion, expand, minimize, warm_up

_FAR = 1e8  # standard deviations, at which any law's tail is 0


def solve_line(family: type[LogLocationScale], sample: Sample) -> Solution:
    if sample.kind == "interval" or sample.truncated:
        # Without an exact failure, or without concavity, the maximum may lie at a limit.
        line, failure = _solve_general(family, sample), Outcome.NO_OPTIMUM
    else:
        weights = sample.weights if sample.weighted else None
        solve = lanes.lanewise(functools.partial(_solve_right_censored, family.law))
        line, failure = solve(sample.time, sample.event, weights), Outcome.NOT_CONVERGED
    slope, offset, reference, converged = line
    return Solution(family._from_line(slope, offset, reference), first_of((~converged, failure)))


def _solve_general(family: type[LogLocationScale], sample: Sample) -> tuple[Array, ...]:
    reference, failures, rough = typical_time(sample), sample.events, as_right_censored(sample)
    logs = jnp.where(rough.time > 0, fastmath.log_ratio(rough.time, reference), -jnp.inf)
    centre, spread, start = _start(family.law, logs, rough.event, rough.weights)

    def loss(point: Array) -> Array:
        line = LinearPredictor(family, *_unstandardised(point, centre, spread), reference)
        return -loglik(line, sample) / failures

    # With delayed entry the likelihood can level off towards a power law, at a scale of 0.
    flat = 3 * float(jnp.finfo(start.dtype).eps) ** 0.5 if sample.truncated else 0.0
    return _finish(expand(loss), start, centre, spread, reference, least_curvature=flat)


def _solve_right_censored(
    law: StandardLaw, time: Array, event: Array, weights: Array
) -> tuple[Array, ...]:
    reference = time.max(0)
    logs = fastmath.log_ratio(time, reference)
    centre, spread, start = _start(law, logs, event, weights)
    # Survival to a known loc is certain, so such a unit adds nothing.
    u = jnp.where(time > 0, (logs - centre) / spread, -_FAR)
    if lanes.worth_warming(u):
        rough = right_censored_expansion(law, lanes.single(u), event, lanes.single(weights))
        point, settled = warm_up(rough, lanes.single(start))
        start = jnp.where(settled, point, start)
    expansion = right_censored_expansion(law, u, event, weights)
    return _finish(expansion, start, centre, spread, reference)


def _finish(
    expansion: Callable, start: Array, centre: Array, spread: Array, reference: Array, **limits: Any
) -> tuple[Array, ...]:
    """(slope, offset, reference, converged) for the log times as they were before standardising."""
    found = minimize(expansion, start, tolerance=1e-11, **limits)
    slope, offset = _unstandardised(found.point, centre, spread)
    return slope, offset, reference, found.converged & (slope > 0)


def _unstandardised(point: Array, centre: Array, spread: Array) -> tuple[Array, Array]:
    return point[0] / spread, point[1] + point[0] * (centre / spread)


def _start(law: StandardLaw, logs: Array, failed: Array, weights: Array) -> tuple[Array, ...]:
    """A centre and spread of the log times, and a line for the times so standardised."""
    failures = lanes.total(failed.astype(logs.dtype), weights)
    centre = lanes.total(jnp.where(failed, logs, 0), weights) / failures
    # A unit censored early says little; one censored late shows that the spread is wide.
    telling = failed | (logs > centre)
    units = lanes.total(telling.astype(logs.dtype), weights)
    square = jnp.where(telling, logs - centre, 0) ** 2
    spread = jnp.sqrt(lanes.total(square, weights) / units)
    spread = jnp.where(spread > 0, spread, 1)
    seen = failures / units
    # No outlier may start so deep in a tail that its exponential swamps the rest.
    reach = (fastmath.log(failures + 1) + 3) * spread / jnp.sqrt(square.max(0))
    slope = jnp.minimum(law.sd * jnp.sqrt(seen), reach)
    offset = law.ppf(jnp.full_like(seen, 0.5)) - law.mean - law.ppf(seen / 2)
    return centre, spread, jnp.stack([slope, offset])


def right_censored_expansion(
    law: StandardLaw, u: Array, event: Array, weights: Array
) -> Callable[[Array], Expansion]:
    """Minus the log-likelihood for each failure, by the chain rule through z: one pass a step."""
    failures = lanes.total(event.astype(u.dtype), weights)

    def mean(terms: Array, factor: Array = None) -> Array:
        return lanes.total(terms, weights, factor) / failures

    def expansion(line: Array) -> Expansion:
        slope, offset = line
        term, first, second = law.right_censored_terms(slope * u - offset, event)
        cross = mean(second, u)
        return Expansion(
            -mean(term) - fastmath.log(slope),
            jnp.stack([-mean(first, u) - 1 / slope, mean(first)]),
            jnp.array([[1 / slope**2 - mean(second, u * u), cross], [cross, -mean(second)]]),
        )

    return expansion


def line_information(dist: Any, sample: Sample) -> Array:
    """The observed information of a sanitise, right-censored sample, in `dist._retract`'s coordinates."""

    @lanes.lanewise
    def information(dist: Any, time: Array, event: Array, weights: Array) -> Array:
        event = jnp.ones(time.shape, bool) if event is None else event
        z = jnp.where(time <= dist.loc, -_FAR, dist._z(time - dist.loc))
        unmoved = jnp.stack([jnp.ones_like(dist.scale), jnp.zeros_like(dist.scale)])
        return right_censored_expansion(dist.law, z, event, weights)(unmoved).hessian

    return sample.events * information(dist, sample.time, sample._event, sample._weights)
