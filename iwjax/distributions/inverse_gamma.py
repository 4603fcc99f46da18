"""The inverse gamma distribution."""

from typing import Self

import jax.numpy as jnp

from iwjax.distributions.base import ShapeScale, family
from iwjax.distributions.by_tails import ByTails
from iwjax.distributions.gamma import gamma_bracket, log_entropy_and_mean, log_rising
from iwjax.distributions.special.calculus import Jet
from iwjax.distributions.special.incomplete import TailLogs, gamma_tails, gamma_terms, log_density
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


@family
class InverseGamma(ShapeScale, ByTails):
    """The inverse gamma distribution: density ∝ r^(-shape - 1)·exp(-1/r), r = (x - loc)/scale.

    Args:
        shape: Positive. Moments exist below this order.
        scale: Positive, in the unit of time.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "inverse-gamma"
    _scipy = "invgamma"

    def _strides(self) -> tuple[float, Array]:
        return 1.0, 1 / jnp.sqrt(self.shape)

    def _retract(self, step: Array) -> Self:
        """Steps in the shape and the harmonic mean, whose estimates are uncorrelated."""
        scale = self.scale * jnp.exp(step[1] * self._strides()[1] + step[0])
        return pytrees.replace(self, shape=self.shape * jnp.exp(step[0]), scale=scale)

    def _logpdf(self, y: Array) -> Array:
        return log_density(self.shape, -self._s(y)) - fastmath.log_ratio(y, 1.0)

    def _tails(self, s: Array) -> TailLogs:
        return gamma_tails(self.shape, -s).mirrored()

    def _censored_terms(self, s: Array, event: Array) -> Jet:
        return gamma_terms(self.shape, -s, event, upper=False)

    def _bracket(self, below: Array, above: Array) -> tuple[Array, Array, Array]:
        low, high, start = gamma_bracket(self.shape, above, below)
        return -high, -low, -start

    def _has_moment(self, k: Array | float) -> Array:
        return k < self.shape

    def _log_moment(self, k: Array) -> Array:
        return log_rising(self.shape, -k)

    def _mean(self) -> Array:
        return self._where_moment(1.0, lambda k: self.scale / (self.shape - k), jnp.inf)

    def _relative_variance(self, k: Array) -> Array:
        return 1 / (self.shape - k)

    def _skewness(self, k: Array) -> Array:
        return 4 * jnp.sqrt(self.shape - 2 * k / 3) / (self.shape - k)

    def _mode(self) -> Array:
        return self.scale / (self.shape + 1)

    def _entropy(self) -> Array:
        entropy, mean = log_entropy_and_mean(self.shape)
        return entropy - mean + jnp.log(self.scale)

    def _mrl(self, y: Array) -> Array:
        s, shape = self._s(y), jnp.where(self.shape > 1, self.shape, 2)
        lowered, shape, s = jnp.broadcast_arrays(shape - 1, shape, s)
        biased, plain = gamma_tails(jnp.stack([lowered, shape]), -s).lower
        return self.scale / lowered * jnp.exp(biased - plain) - y

    def _before_peak(self) -> Array:
        return -jnp.log1p(self.shape)

    def _past_peak(self) -> Array:
        return jnp.log(2 / (self.shape + 1))
