"""The gamma distribution."""

from typing import ClassVar, Self

import jax.numpy as jnp

from iwjax.distributions.base import ShapeScale, family, monotone_peak
from iwjax.distributions.by_tails import ByTails
from iwjax.distributions.exponential import Exponential
from iwjax.distributions.special import incomplete
from iwjax.distributions.special.calculus import Jet
from iwjax.distributions.special.incomplete import TailLogs, log_gamma, log_peak
from iwjax.distributions.special.standard_laws import rough_quantile
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


@family
class Gamma(ShapeScale, ByTails):
    """The gamma distribution: density ∝ r^(shape - 1)·exp(-r), with r = (x - loc)/scale.

    Args:
        shape: Positive. The hazard falls below 1 and rises above it.
        scale: Positive, in the unit of time.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "gamma"
    special_cases: ClassVar = {Exponential: {"shape": 1}}
    _scipy = "gamma"

    def _strides(self) -> tuple[float, Array]:
        return 1.0, 1 / jnp.sqrt(self.shape)

    def _retract(self, step: Array) -> Self:
        """Steps in the shape and the mean, whose estimates are uncorrelated."""
        scale = self.scale * jnp.exp(step[1] * self._strides()[1] - step[0])
        return pytrees.replace(self, shape=self.shape * jnp.exp(step[0]), scale=scale)

    def _logpdf(self, y: Array) -> Array:
        return incomplete.log_density(self.shape, self._s(y)) - fastmath.log_ratio(y, 1.0)

    def _tails(self, s: Array) -> TailLogs:
        return incomplete.gamma_tails(self.shape, s)

    def _censored_terms(self, s: Array, event: Array) -> Jet:
        return incomplete.gamma_terms(self.shape, s, event, upper=True).stretched(1, -1)

    def _bracket(self, below: Array, above: Array) -> tuple[Array, Array, Array]:
        return gamma_bracket(self.shape, below, above)

    def _has_moment(self, k: Array | float) -> Array:
        return k > -self.shape

    def _log_moment(self, k: Array) -> Array:
        return log_rising(self.shape, k)

    def _mean(self) -> Array:
        return self.shape * self.scale

    def _relative_variance(self, k: Array) -> Array:
        return 1 / self.shape

    def _skewness(self, k: Array) -> Array:
        return 2 / jnp.sqrt(self.shape)

    def _mode(self) -> Array:
        return jnp.maximum(self.shape - 1, 0) * self.scale

    def _entropy(self) -> Array:
        entropy, mean = log_entropy_and_mean(self.shape)
        return entropy + mean + jnp.log(self.scale)

    def _mrl(self, y: Array) -> Array:
        s, a = self._s(y), self.shape
        tails = self._tails(s)
        near = self.scale * (a + fastmath.exp(-tails.upper_ratio)) - y
        # That cancels far out, where Legendre's continued fraction needs few terms.
        far = tails.upper < -(jnp.finfo(y.dtype).eps ** -0.22)
        excess, fraction = jnp.where(far, fastmath.exp(s) - a, 1), jnp.zeros_like(s)
        for k in (3, 2, 1):
            fraction = k * (a - k) / (excess + (2 * k + 1) + fraction)
        return jnp.where(far, self.scale * (1 + fraction), near)

    def _final_hazard(self) -> Array:
        return 1 / self.scale

    def _hazard_peak(self) -> Array:
        return monotone_peak(self.shape - 1)

    _mrl_minimum = _hazard_peak


def gamma_bracket(a: Array, below: Array, above: Array) -> tuple[Array, Array, Array]:
    """Returns two bounds on the log of a quantile, and Wilson and Hilferty's guess between them.

    The lower bound comes from the series, and the upper one is Chernoff's.
    """
    low = (jnp.log(below) + log_gamma(a + 1)) / a
    depth = -jnp.log(above / 2)
    high = jnp.log(a + depth + jnp.sqrt(2 * a * depth))
    z = rough_quantile(below, above)
    cube = jnp.maximum(1 - 1 / (9 * a) + z / (3 * jnp.sqrt(a)), 0)
    return low - 0.1, high, jnp.clip(jnp.log(a) + 3 * jnp.log(cube), low, high)


def log_rising(a: Array, k: Array) -> Array:
    """Returns log(Γ(a + k)/Γ(a))."""
    return k * (jnp.log(a) - 1) + (a + k) * jnp.log1p(k / a) + log_peak(a) - log_peak(a + k)


def log_entropy_and_mean(a: Array) -> tuple[Array, Array]:
    """Returns the entropy and the mean of the logarithm of a standard gamma variable."""
    gap = incomplete.digamma_gap(a)
    return a * gap - log_peak(a), jnp.log(a) - gap
