"""The parameters and users' functions at given points, as signs and logs of sizes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions import InverseWeibull
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood
from iwjax.inference.bayes.priors import LARGEST_LOG
from iwjax.inference.quantities import Quantities

PARAMETERS = 2  # the shape and the scale lead every vector of quantities
LOG_OF_ANY_FLOAT = 750.0


def quantities_of(functions: Any) -> Quantities:
    """From the `of` argument."""
    return Quantities.of(Estimator(MaximumLikelihood(), InverseWeibull), at(1, 1, 0), functions)


def at(shape: Array, scale: Array, loc: Array) -> Estimate:
    dist = pytrees.unchecked(InverseWeibull, shape=shape, scale=scale, loc=loc)
    return Estimate(dist, None, np.int8(0))


class Values(NamedTuple):
    """Quantities along the first axis. The parameters' logs are exact past the range of floats."""

    sign: Array
    log: Array

    @property
    def plain(self) -> Array:
        return self.sign * jnp.exp(self.log)

    def bounded(self) -> "Values":
        """With the largest and smallest floats in place of a function's overflow and underflow."""
        functions = jnp.clip(self.log[PARAMETERS:], -LOG_OF_ANY_FLOAT, LOG_OF_ANY_FLOAT)
        return Values(self.sign, jnp.concatenate([self.log[:PARAMETERS], functions]))


def values_at(quantities: Quantities, log_shape: Array, log_scale: Array, loc: Array) -> Values:
    logs = jnp.stack([log_shape, log_scale])
    if not quantities.functions:
        return Values(jnp.ones_like(logs), logs)
    floats = jnp.exp(jnp.clip(logs, -LARGEST_LOG, LARGEST_LOG)).reshape(PARAMETERS, -1)
    locs = jnp.broadcast_to(loc, log_shape.shape).ravel()
    found = jax.vmap(lambda *point: quantities(at(*point)), out_axes=1)(*floats, locs)
    found = found[PARAMETERS:].reshape(-1, *log_shape.shape)
    sign = jnp.concatenate([jnp.ones_like(logs), jnp.where(found < 0, -1.0, 1.0)])
    return Values(sign, jnp.concatenate([logs, jnp.log(jnp.abs(found))]))


class Moment(NamedTuple):
    """The expectation of |g|^power·exp(-rate·g), from which each loss's estimate of g follows."""

    power: Array
    rate: Array

    def log_term(self, values: Values) -> Array:
        powered = jnp.where(self.power == 0, 0, self.power * values.log)
        return powered - jnp.where(self.rate == 0, 0, self.rate * values.plain)
