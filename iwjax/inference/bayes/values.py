"""The parameters and users' functions at given points, as signs and logs of sizes."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp

from iwjax.distributions import InverseWeibull
from iwjax.engine.precision import Array, ArrayLike, namespace
from iwjax.estimators.estimate import Estimate
from iwjax.inference.bayes.priors import LARGEST_LOG
from iwjax.inference.quantities import Of, Quantities
from iwjax.models.base import Params
from iwjax.models.one_family import OneFamily

_Function: TypeAlias = Callable[[InverseWeibull], ArrayLike]
Functions: TypeAlias = _Function | Mapping[str, _Function] | None  # the argument `of`

MODEL = OneFamily(InverseWeibull)
PARAMETERS = 2  # the shape and the scale lead every vector of quantities
LOG_OF_ANY_FLOAT = 750.0


def quantities_of(functions: Functions) -> Quantities:
    """The shape, the scale and the functions of a user's `of` argument."""
    return Quantities.of(at(1, 1, 0), cast(Of, functions))  # MODEL has no other family


def at(shape: ArrayLike, scale: ArrayLike, loc: ArrayLike) -> Estimate:
    """A point of the parameter space, in the form that `Quantities` evaluates."""
    params = {"shape": shape, "scale": scale, "loc": loc}
    return Estimate.given(MODEL, cast(Params, params))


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

    power: Array | float
    rate: Array | float

    @property
    def is_mean(self) -> Array:
        return namespace(self).logical_and(self.power == 1, self.rate == 0)

    @property
    def needs_positive(self) -> Array:
        """Whether its loss is defined for a positive g alone."""
        return ~self.is_mean & (self.power != 0)

    def estimate(self, log_expectation: Array) -> Array:
        """The Bayes estimate, from the log of this moment."""
        xp, scaled = namespace(self, log_expectation), log_expectation / (self.power - self.rate)
        return xp.where(self.power == 0, scaled, xp.exp(scaled))

    def log_term(self, values: Values) -> Array:
        powered = jnp.where(self.power == 0, 0, self.power * values.log)
        return powered - jnp.where(self.rate == 0, 0, self.rate * values.plain)
