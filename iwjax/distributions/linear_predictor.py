"""z = slope·u - offset, for a log time u: a log-location-scale distribution as solvers see it.

Inside an objective it stands in for the distribution. While only slope and offset move, XLA takes
the logarithms once, and no scale is formed that could overflow on the way.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike


class LinearPredictor(NamedTuple):
    """The law under which z follows `family.law`.

    It is a law of times, with u = log((time - loc)/reference); or of u itself, if `reference` is
    None.
    """

    family: type[LogLocationScale]
    slope: Array
    offset: Array
    reference: Array | None = None
    loc: ArrayLike = 0.0

    @classmethod
    def of(cls, dist: LogLocationScale) -> "LinearPredictor":
        slope = dist._slope(dist.shape)
        return cls(type(dist), slope, jnp.zeros_like(slope), dist.scale, dist.loc)

    def dist(self) -> LogLocationScale:
        assert self.reference is not None
        dist = self.family._from_line(self.slope, self.offset, self.reference)
        return pytrees.replace(dist, loc=dist.loc + self.loc)

    def z(self, u: Array) -> Array:
        return self.slope * u - self.offset

    def logpdf(self, x: Array) -> Array:
        law, of_times = self.family.law, self.reference is not None
        value = self._at(lambda z, u: law.logpdf(z) - (u if of_times else 0), x, -jnp.inf, -jnp.inf)
        return value + fastmath.log_ratio(self.slope, self.reference if of_times else 1.0)

    def logcdf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.logcdf(z), x, -jnp.inf, 0.0)

    def logsf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.logsf(z), x, 0.0, -jnp.inf)

    def cdf(self, x: Array) -> Array:
        return self._at(lambda z, _: self.family.law.cdf(z), x, 0.0, 1.0)

    def _at(
        self, function: Callable[[Array, Array], Array], x: Array, below: float, beyond: float
    ) -> Array:
        """`function(z, u)` inside the support, and the given limits outside it."""
        outside: Array
        if self.reference is None:
            u, before, outside = x, x < 0, jnp.isinf(x)
        else:
            y = x - self.loc
            before, outside = y <= 0, (y <= 0) | (y == jnp.inf)
            stand_in = lax.stop_gradient(self.reference)
            u = fastmath.log_ratio(jnp.where(outside, stand_in, y), self.reference)
        return jnp.where(outside, jnp.where(before, below, beyond), function(self.z(u), u))
