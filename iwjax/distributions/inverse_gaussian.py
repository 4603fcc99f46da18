"""The inverse Gaussian, or Wald, distribution."""

from typing import Self

import jax.numpy as jnp
from jax.scipy.special import ndtri

from iwjax.distributions.base import family
from iwjax.distributions.by_tails import ByTails
from iwjax.distributions.first_passage import FirstPassage
from iwjax.distributions.incomplete_gamma import Tails
from iwjax.distributions.normal import NORMAL, log_mills, normal_mrl, normal_quantile
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array


@family
class InverseGaussian(FirstPassage, ByTails):
    """The inverse Gaussian distribution, in SciPy's form.

    The density is ∝ r^(-3/2)·exp(-(r - shape)²/(2·r·shape²)), with r = (x - loc)/scale.

    Args:
        shape: Positive. The textbook's mean μ is shape·scale.
        scale: The textbook's λ.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "inverse-gaussian"
    _scipy = "invgauss"

    @property
    def _spread(self) -> Array:
        return jnp.sqrt(self.shape)

    @property
    def _log_centre(self) -> Array:
        return jnp.log(self.shape)

    def _retract(self, step: Array) -> Self:
        """Steps in the mean and λ, whose estimates are uncorrelated."""
        shape = self.shape * jnp.exp(step[0] * mean_step(self) - step[1])
        return pytrees.replace(self, shape=shape, scale=self.scale * jnp.exp(step[1]))

    def _log_density(self, s: Array) -> Array:
        return NORMAL.logpdf(self._scores(s)[0]) - (s + self._log_centre) / 2

    def _logpdf(self, y: Array) -> Array:
        return self._log_density(self._s(y) - self._log_centre) - fastmath.log_ratio(y, 1.0)

    def _gap(self, s: Array) -> tuple[Array, Array, Array]:
        """The score, `log_mills` of the reflected one, and how much higher the score's is."""
        score, reflected = self._scores(s - self._log_centre)
        half, mills = jnp.exp(-s / 2), log_mills(reflected)
        gap = log_mills(score) - mills
        narrow = gap < jnp.finfo(gap.dtype).eps ** (1 / 3)
        return score, mills, jnp.where(narrow, 2 * half * normal_mrl(score + half), gap)

    def _tails(self, s: Array) -> Tails:
        score, mills, gap = self._gap(s)
        normal, remaining = NORMAL.logpdf(score), fastmath.log1mexp(fastmath.log(gap))
        density, upper = normal - s / 2, NORMAL.logsf(score) + remaining
        direct = NORMAL.logcdf(score)
        lower = direct + fastmath.log1p(fastmath.exp(mills - log_mills(-score)))
        late = upper < -1
        lower = jnp.where(late, fastmath.log1p(-fastmath.exp(jnp.minimum(upper, -1))), lower)
        return Tails(density, lower, upper, lower - density, log_mills(score) + remaining + s / 2)

    def _bracket(self, below: Array, above: Array) -> tuple[Array, Array, Array]:
        """The distribution function lies between Φ(score) and twice that."""
        high = normal_quantile(below, above)
        low: Array = ndtri(below / 2)
        start = high + (low - high) * self._spread / (2 + self._spread)
        low, high, start = (self._log_centre + self._at_score(z) for z in (low, high, start))
        return low - 0.1, high + 0.1, start

    def _mean(self) -> Array:
        return self.shape * self.scale

    def _relative_variance(self, k: Array) -> Array:
        return self.shape

    def _skewness(self, k: Array) -> Array:
        return 3 * self._spread

    def _mode(self) -> Array:
        return self._mean() / (jnp.hypot(1, 1.5 * self.shape) + 1.5 * self.shape)

    def _mrl(self, y: Array) -> Array:
        gap = self._gap(self._s(y))[2]
        return self._or_far_mrl(y, self._mean() / jnp.tanh(jnp.minimum(gap, 50) / 2) - y)


def mean_step(dist: InverseGaussian) -> Array:
    """The change in the log of the mean for each unit of the first step of `retract`."""
    return jnp.minimum(dist._spread, 1)
