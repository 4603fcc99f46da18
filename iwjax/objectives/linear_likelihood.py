"""The likelihood of right-censored data to second order in a linear predictor, written by hand."""

import jax.numpy as jnp

from iwjax.data.observations import Observations, given_weights
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expander, Expansion

FAR = 1e8  # standard deviations, at which any law's tail is 0


def right_censored_expansion(
    law: StandardLaw, u: Array, event: Array, weights: Array | None
) -> Expander:
    """Minus the log-likelihood for each failure, by the chain rule through z: one pass a step."""
    failures = lanes.total(event.astype(u.dtype), weights)

    def mean(terms: Array, factor: Array | None = None) -> Array:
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


def linear_expansion(dist: LogLocationScale, sample: Observations) -> Expander:
    """`right_censored_expansion` of a sanitised sample, in unit-free steps from `dist`."""
    return _about(dist, *_columns(sample))


def linear_information(dist: LogLocationScale, sample: Observations) -> Array:
    """The observed information of a sanitised, right-censored sample, in unit-free coordinates."""

    @lanes.lanewise
    def information(dist: LogLocationScale, *columns: Array) -> Array:
        return _about(dist, *columns)(jnp.zeros((2, *dist.scale.shape), dist.scale.dtype)).hessian

    return sample.events * information(dist, *_columns(sample))


def _columns(sample: Observations) -> tuple[Array, Array | None, Array | None]:
    return sample.time, sample.event if sample.kind == "right" else None, given_weights(sample)


def _about(
    dist: LogLocationScale, time: Array, event: Array | None = None, weights: Array | None = None
) -> Expander:
    event = jnp.ones(time.shape, bool) if event is None else event
    expansion = right_censored_expansion(dist.law, standardised(dist, time), event, weights)
    return lambda step: expansion(jnp.stack([1 + step[0], step[1]]))


def standardised(dist: LogLocationScale, time: Array) -> Array:
    """z at each time, and far in the lower tail for one that is not above loc."""
    u = fastmath.log_ratio(time - dist.loc, dist.scale)
    return jnp.where(time <= dist.loc, -FAR, LinearPredictor.of(dist).slope * u)
