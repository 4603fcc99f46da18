"""The Birnbaum-Saunders, or fatigue-life, distribution."""

from typing import Self

import jax.numpy as jnp

from iwjax.distributions.base import family
from iwjax.distributions.first_passage import FirstPassage
from iwjax.distributions.normal import NORMAL, log_mills
from iwjax.distributions.roots import root_of, slope
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array


@family
class BirnbaumSaunders(FirstPassage):
    """The fatigue-life distribution: F(x) = Φ((√r - 1/√r)/shape), with r = (x - loc)/scale.

    Args:
        shape: Positive.
        scale: The median of x - loc.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "birnbaum-saunders"
    _scipy = "fatiguelife"

    @property
    def _spread(self) -> Array:
        return self.shape

    @property
    def _log_centre(self) -> float:
        return 0.0

    def _retract(self, step: Array) -> Self:
        scale = self.scale * jnp.exp(step[1] * jnp.minimum(self.shape, 1))
        return pytrees.replace(self, shape=self.shape * jnp.exp(step[0]), scale=scale)

    def _scores_at(self, y: Array) -> tuple[Array, Array]:
        return self._scores(fastmath.log_ratio(y, self.scale))

    def _log_density(self, s: Array) -> Array:
        score, reflected = self._scores(s)
        return NORMAL.logpdf(score) + fastmath.log(reflected / 2)

    def _logpdf(self, y: Array) -> Array:
        return self._log_density(fastmath.log_ratio(y, self.scale)) - fastmath.log_ratio(y, 1.0)

    def _logcdf(self, y: Array) -> Array:
        return NORMAL.logcdf(self._scores_at(y)[0])

    def _logsf(self, y: Array) -> Array:
        return NORMAL.logsf(self._scores_at(y)[0])

    def _log_hazard(self, y: Array) -> Array:
        score, reflected = self._scores_at(y)
        return fastmath.log_ratio(reflected / 2, y) - log_mills(score)

    def _ppf(self, q: Array) -> Array:
        return self.scale * jnp.exp(self._at_score(NORMAL.ppf(q)))

    def _isf(self, q: Array) -> Array:
        return self.scale * jnp.exp(self._at_score(NORMAL.isf(q)))

    def _mean(self) -> Array:
        return self.scale * (1 + self.shape**2 / 2)

    def _relative_variance(self, k: Array) -> Array:
        return self.shape**2 * (4 + 5 * self.shape**2) / (2 + self.shape**2) ** 2

    def _skewness(self, k: Array) -> Array:
        return 4 * self.shape * (11 * self.shape**2 + 6) / (5 * self.shape**2 + 4) ** 1.5

    def _mode(self) -> Array:
        def rise(s: Array, dist: "BirnbaumSaunders") -> Array:
            return slope(dist._log_density, s) - 1

        return self.scale * jnp.exp(root_of(rise, self, self._before_peak(), 0.0))

    def _mrl(self, y: Array) -> Array:
        score, reflected = self._scores_at(y)
        hazard = fastmath.exp(-log_mills(score))
        excess = 1 + hazard * (jnp.exp(log_mills(reflected)) + score + reflected)
        return self._or_far_mrl(y, self.scale * (1 + self.shape**2 / 2 * excess) - y)
