"""A log-location-scale likelihood to second order, in unit-free steps from a member."""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array
from iwjax.objectives import terms
from iwjax.solvers.newton import Expander


def linear_expansion(dist: LogLocationScale, sample: Observations) -> Expander:
    """Minus a sanitised sample's log-likelihood for each failure, as a function of a step."""
    objective = terms.likelihood(sample).at_times(lambda time: standardised(dist, time))
    return lambda step: objective.of_line(dist.law)(jnp.stack([1 + step[0], step[1]]))


def linear_information(dist: LogLocationScale, sample: Observations) -> Array:
    """The observed information of a sanitised sample, in the same steps."""

    @lanes.lanewise
    def information(dist: LogLocationScale, sample: Observations) -> Array:
        origin = jnp.zeros((2, *dist.scale.shape), dist.scale.dtype)
        return linear_expansion(dist, sample)(origin).hessian

    return sample.events * information(dist, sample)


def standardised(dist: LogLocationScale, time: Array) -> Array:
    """z at each time, and far in the lower tail for one that is not above loc."""
    return terms.standardised_logs(time - dist.loc, dist.scale, 1 / LinearPredictor.of(dist).slope)
