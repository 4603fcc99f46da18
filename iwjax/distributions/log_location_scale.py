"""Families whose logarithm is a location-scale variable: z = slope·log(y/scale) has a fixed law."""

from typing import ClassVar, Self

import jax.numpy as jnp

from iwjax.distributions.base import Distribution, ShapeScale
from iwjax.distributions.exceedance import (
    STANDARD_NODES,
    by_standard_nodes,
    for_each_pair,
    is_shared,
)
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.solvers.taylor import Taylor


class StandardLaw:
    """The law of z, for finite z. Its density must be log-concave."""

    mean: ClassVar[float]
    sd: ClassVar[float]
    entropy: ClassVar[float]
    tilts: ClassVar[tuple[float, float]]  # E[exp(t·Z)] is finite for t strictly between these

    def logpdf(self, z: Array) -> Array:
        raise NotImplementedError

    def logcdf(self, z: Array) -> Array:
        raise NotImplementedError

    def logsf(self, z: Array) -> Array:
        raise NotImplementedError

    def cdf(self, z: Array) -> Array:
        return fastmath.exp(self.logcdf(z))

    def ppf(self, q: Array) -> Array:
        raise NotImplementedError

    def isf(self, q: Array) -> Array:
        raise NotImplementedError

    def log_hazard(self, z: Array) -> Array:
        return self.logpdf(z) - self.logsf(z)

    def centred_cumulants(self, t: Array) -> Array:
        """log E[exp(t·(Z - mean))]."""
        raise NotImplementedError

    def exceeds_copy(self, shift: Array) -> Array:
        """P(Z > Z' + shift), for an independent copy Z'."""
        return self.exceeds_scaled(jnp.ones_like(shift), shift)

    def exceeds_scaled(self, ratio: Array, shift: Array) -> Array:
        """P(Z > ratio·Z' + shift), for a positive ratio."""
        return by_standard_nodes(self, ratio, shift)

    @property
    def mirror(self) -> "StandardLaw":
        """The law of -z: this one, if it is symmetric."""
        return self

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        """logpdf where `event` and logsf elsewhere, with its first two derivatives in z."""
        raise NotImplementedError

    def expand_logsf(self, z: Taylor) -> Taylor:
        return z.through(*self.right_censored_terms(z.value, jnp.array(False)))

    def expand_logcdf(self, z: Taylor) -> Taylor:
        return self.mirror.expand_logsf(-z)

    def expand_between(self, lower: Taylor, upper: Taylor, log_width: Taylor) -> Taylor:
        """log(F(upper) - F(lower)), in either tail and for any width. This law is symmetric."""
        middle = (lower + upper) * 0.5
        nearer = self.expand_logsf(lower.where(middle.value > 0, -upper))
        gap = nearer - self.expand_logsf(upper.where(middle.value > 0, -lower))
        wide = nearer + gap.apply(lambda gap: fastmath.log1mexp(fastmath.log(gap)))
        # Where the difference would cancel, the density at the middle takes over.
        density = middle.through(*self.right_censored_terms(middle.value, jnp.array(True)))
        return (density + log_width).where(
            gap.value < jnp.finfo(gap.value.dtype).eps ** (1 / 3), wide
        )


class LogLocationScale(ShapeScale):
    law: ClassVar[StandardLaw]

    @staticmethod
    def _slope(shape: Array) -> Array:
        """The slope for a shape, and the shape for a slope: it must be its own inverse."""
        return shape

    @classmethod
    def _from_line(cls, slope: Array, offset: Array, reference: Array | float) -> Self:
        """The member with z = slope·log(y/reference) - offset."""
        # In two factors, since the ratio to the reference may overflow where the scale does not.
        root = jnp.exp(offset / slope / 2)
        scale, loc = reference * root * root, jnp.zeros_like(root)
        return pytrees.unchecked(cls, shape=cls._slope(slope), scale=scale, loc=loc)

    def _retract(self, step: Array) -> Self:
        """z becomes (1 + step[0])·z - step[1]: coordinates in which the likelihood is concave."""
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
