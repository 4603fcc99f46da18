"""Families whose logarithm is a location-scale variable: z = slope·log(y/scale) has a fixed law."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import Distribution, ShapeScale
from iwjax.distributions.special.exceedance import STANDARD_NODES, for_each_pair, is_shared
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike


class LogLocationScale(ShapeScale):
    law: ClassVar[StandardLaw]
    slope_parameter = "shape"

    @staticmethod
    def _slope(shape: Array) -> Array:
        """Returns the slope for a shape, and the shape for a slope: it must be its own inverse."""
        return shape

    @classmethod
    def _from_line(cls, slope: Array, offset: Array, reference: Array | float) -> Self:
        """Returns the member with z = slope·log(y/reference) - offset."""
        # In two factors, since the ratio to the reference may overflow where the scale does not.
        root = jnp.exp(offset / slope / 2)
        scale, loc = reference * root * root, jnp.zeros_like(root)
        return pytrees.unchecked(cls, shape=cls._slope(slope), scale=scale, loc=loc)

    def _retract(self, step: Array) -> Self:
        """Moves z to (1 + step[0])·z - step[1]. The likelihood is concave in these steps."""
        moved = self._from_line(self._slope(self.shape) * (1 + step[0]), step[1], self.scale)
        return pytrees.replace(moved, loc=self.loc)

    def _z(self, y: Array) -> Array:
        return self._slope(self.shape) * fastmath.log_ratio(y, self.scale)

    def _logpdf(self, y: Array) -> Array:
        return self.law.logpdf(self._z(y)) + fastmath.log_ratio(self._slope(self.shape), y)

    def _logcdf(self, y: Array) -> Array:
        return self.law.logcdf(self._z(y))

    def _logsf(self, y: Array) -> Array:
        return self.law.logsf(self._z(y))

    def _log_hazard(self, y: Array) -> Array:
        return self.law.log_hazard(self._z(y)) + fastmath.log_ratio(self._slope(self.shape), y)

    def _ppf(self, q: Array) -> Array:
        return self.scale * jnp.exp(self.law.ppf(q) / self._slope(self.shape))

    def _isf(self, q: Array) -> Array:
        return self.scale * jnp.exp(self.law.isf(q) / self._slope(self.shape))

    def _has_moment(self, k: Array | float) -> Array:
        low, high = self.law.tilts
        return (k > low * self._slope(self.shape)) & (k < high * self._slope(self.shape))

    def _log_moment(self, k: Array) -> Array:
        t = k / self._slope(self.shape)
        return self.law.centred_cumulants(t) + self.law.mean * t

    def _log_moment_ratio(self, k: Array) -> Array:
        cumulants, slope = self.law.centred_cumulants, self._slope(self.shape)
        return cumulants(k / slope) - k * cumulants(jnp.minimum(k, 1) / slope)

    def _entropy(self) -> Array:
        slope = self._slope(self.shape)
        return self.law.entropy + self.law.mean / slope + fastmath.log_ratio(self.scale, slope)

    def _exceeds(self, other: Distribution) -> Array:
        if not self._is_alike(other):
            return super()._exceeds(other)
        rule = _with_one_shape if is_shared(self.shape, other.shape) else _with_one_loc
        return for_each_pair(rule, self, other, STANDARD_NODES)


def _with_one_shape(strength: LogLocationScale, stress: LogLocationScale) -> Array:
    return strength.law.exceeds_copy(strength._z(stress.scale))


def _with_one_loc(strength: LogLocationScale, stress: LogLocationScale) -> Array:
    ratio = strength._slope(strength.shape) / stress._slope(stress.shape)
    return strength.law.exceeds_scaled(ratio, strength._z(stress.scale))


class LinearPredictor(NamedTuple):
    """A member as solvers see it: the law under which z = slope·u - offset follows `family.law`.

    It is a law of times, with u = log((time - loc)/reference); or of u itself, if `reference` is
    None. Inside an objective it stands in for the distribution. While only slope and offset move,
    XLA takes the logarithms once, and no scale is formed that could overflow on the way.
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

    @property
    def shape(self) -> Array:
        return self.family._slope(self.slope)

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
        """Returns `function(z, u)` inside the support, and the given limits outside it."""
        outside: Array
        if self.reference is None:
            u, before, outside = x, x < 0, jnp.isinf(x)
        else:
            y = x - self.loc
            before, outside = y <= 0, (y <= 0) | (y == jnp.inf)
            stand_in = lax.stop_gradient(self.reference)
            u = fastmath.log_ratio(jnp.where(outside, stand_in, y), self.reference)
        return jnp.where(outside, jnp.where(before, below, beyond), function(self.z(u), u))
