"""A log-location-scale distribution as the solvers see it: a line on the probability plot."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.distributions import Distribution
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array


class Line(NamedTuple):
    """z = slope·log((x - loc)/reference) - offset.

    It stands in for its distribution inside an objective. While only slope and offset move, XLA
    takes the logarithms once, and no scale is formed that could overflow on the way.
    """

    family: type[LogLocationScale]
    slope: Array
    offset: Array
    reference: Array
    loc: Array = 0.0

    def dist(self) -> Distribution:
        dist = self.family._from_line(self.slope, self.offset, self.reference)
        return pytrees.replace(dist, loc=dist.loc + self.loc)

    def _at(self, function: Callable, x: Array, below: float, beyond: float) -> Array:
        y = x - self.loc
        outside = (y <= 0) | (y == jnp.inf)
        u = fastmath.log_ratio(
            jnp.where(outside, lax.stop_gradient(self.reference), y), self.reference
        )
        value = function(self.slope * u - self.offset, u)
        return jnp.where(outside, jnp.where(y <= 0, below, beyond), value)

    def logpdf(self, x: Array) -> Array:
        constant = fastmath.log_ratio(self.slope, self.reference)
        return (
            self._at(lambda z, u: self.family.law.logpdf(z) - u, x, -jnp.inf, -jnp.inf) + constant
        )

    def logcdf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.logcdf(z), x, -jnp.inf, 0.0)

    def logsf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.logsf(z), x, 0.0, -jnp.inf)

    def cdf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.cdf(z), x, 0.0, 1.0)
