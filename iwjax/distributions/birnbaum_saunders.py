"""The Birnbaum-Saunders, or fatigue-life, distribution."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp

from iwjax.distributions.base import family
from iwjax.distributions.first_passage import FirstPassage
from iwjax.distributions.special.calculus import Jet, root_of, slope
from iwjax.distributions.special.standard_laws import NORMAL, tails_at_each
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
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

    @property
    def _scale_step(self) -> Array:
        return jnp.minimum(self.shape, 1)

    def _retract(self, step: Array) -> Self:
        scale = self.scale * jnp.exp(step[1] * self._scale_step)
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
        return fastmath.log_ratio(reflected / 2, y) + NORMAL.log_hazard(score)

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
        s = fastmath.log_ratio(y, self.scale)
        direct, reflected = tails_at_each(*self._scores(s))
        ratio = fastmath.exp(reflected.log_mills - direct.log_mills)
        spread = self.shape * (1 + ratio) / 2 + jnp.exp(s / 2) * direct.excess
        return self.scale * self.shape * spread


# The score is A·√y - B/√y, and the log-likelihood of right-censored data is concave in (A, B).
# About a given member, the point (u, v) multiplies A by u and B by u + v·`_scale_step`. So that
# member is at (1, 0), and at u = 0 the shape and scale have run off to infinity.


def concave_member(about: BirnbaumSaunders, point: Array) -> BirnbaumSaunders:
    a, b = point[0], point[0] + point[1] * about._scale_step
    return pytrees.replace(about, shape=about.shape / jnp.sqrt(a * b), scale=about.scale * (b / a))


def concave_terms(about: BirnbaumSaunders, y: Array, event: Array) -> Callable[[Array], Jet]:
    """Returns the right-censored log-likelihood's terms at `concave_member`, up to constants."""
    s = fastmath.log_ratio(y, about.scale)
    score, reflected = about._scores(s)
    early = jnp.exp(-s / 2) * (about._scale_step / about.shape)

    def terms(point: Array) -> Jet:
        u, v = point
        value, first, second = NORMAL.right_censored_terms(u * score - v * early, event)
        # A failure also has the log of the score's slope, which is half the reflected score.
        rise = jnp.where(event, u * reflected + v * early, 1)
        by_u, by_v = (jnp.where(event, part / rise, 0) for part in (reflected, early))
        return Jet(
            value + fastmath.log(rise),
            first * score + by_u,
            by_v - first * early,
            second * score * score - by_u**2,
            -second * score * early - by_u * by_v,
            second * early * early - by_v**2,
        )

    return terms
