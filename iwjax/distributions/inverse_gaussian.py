"""The inverse Gaussian, or Wald, distribution."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from iwjax.distributions.base import family
from iwjax.distributions.by_tails import ByTails
from iwjax.distributions.first_passage import FirstPassage
from iwjax.distributions.special.calculus import Jet
from iwjax.distributions.special.incomplete import TailLogs
from iwjax.distributions.special.standard_laws import NORMAL, NormalTails, tails_at_each
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


class _Paths(NamedTuple):
    """The normal law at the score, `late - early`, and at the reflected one, `late + early`."""

    score: Array
    late: Array
    early: Array
    direct: NormalTails
    reflected: NormalTails
    gap: Array  # how far `log_mills` falls from the one to the other
    variance: Array  # the mean of `NormalTails.variance` between them

    @property
    def log_share(self) -> Array:
        """Returns the log of the upper tail divided by the normal's upper tail at the score."""
        return fastmath.log1mexp(fastmath.log(self.gap))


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
    _closed_tails = True

    @property
    def _spread(self) -> Array:
        return jnp.sqrt(self.shape)

    @property
    def _log_centre(self) -> Array:
        return jnp.log(self.shape)

    def _strides(self) -> tuple[Array, float]:
        return mean_step(self), 1.0

    def _retract(self, step: Array) -> Self:
        """Steps in the mean and λ, whose estimates are uncorrelated."""
        shape = self.shape * jnp.exp(step[0] * mean_step(self) - step[1])
        return pytrees.replace(self, shape=shape, scale=self.scale * jnp.exp(step[1]))

    def _log_density(self, s: Array) -> Array:
        return NORMAL.logpdf(self._scores(s)[0]) - (s + self._log_centre) / 2

    def _logpdf(self, y: Array) -> Array:
        return self._log_density(self._s(y) - self._log_centre) - fastmath.log_ratio(y, 1.0)

    @jax.jit
    def _paths(self, s: Array) -> _Paths:
        score, mirrored = self._scores(s - self._log_centre)
        late, early = jnp.exp(s / 2 - self._log_centre), jnp.exp(-s / 2)
        direct, middle, reflected = tails_at_each(score, late, mirrored)
        gap = direct.log_mills - reflected.log_mills
        # Where the differences cancel, Simpson's rule integrates their slopes instead.
        narrow = gap < jnp.finfo(gap.dtype).eps ** 0.2
        gap = jnp.where(
            narrow, early * (direct.excess + 4 * middle.excess + reflected.excess) / 3, gap
        )
        variance = jnp.where(
            narrow,
            (direct.variance + 4 * middle.variance + reflected.variance) / 6,
            (direct.excess - reflected.excess) / jnp.where(narrow, 1, 2 * early),
        )
        return _Paths(score, late, early, direct, reflected, gap, variance)

    def _tails(self, s: Array) -> TailLogs:
        paths = self._paths(s)
        direct, share = paths.direct, paths.log_share
        density, upper = NORMAL.logpdf(paths.score) - s / 2, direct.logsf + share
        # The lower tail is 1 less a small upper one, or else the normal's and the reflected paths'.
        small, added = upper < -1, paths.reflected.log_mills - direct.log_left_mills
        rest = jnp.where(small, -1, 1) * fastmath.exp(jnp.where(small, upper, added))
        lower = jnp.where(small, 0, direct.logcdf) + fastmath.log1p(rest)
        return TailLogs(density, lower, upper, lower - density, direct.log_mills + share + s / 2)

    def _censored_terms(self, s: Array, event: Array) -> Jet:
        """Returns the terms in u, the log of the mean, and v, the log of λ."""
        paths = self._paths(s)
        z, late, early, direct, reflected, gap, _ = paths
        pull, square, excess = z * late, z * z / 2, reflected.excess
        value = NORMAL.logpdf(z) - s / 2
        density = Jet(value, pull, 0.5 - square, -pull - late**2, pull, -square)

        # Both slopes of the tail are multiples of what the reflected paths take from it.
        taken, mirrored = early / jnp.expm1(gap), late + early
        u, v = 2 * late * taken, (excess - z) * taken
        drift = 0.5 - square - excess * mirrored / 2 - v  # the slope in v of log(taken)
        uu, uv = u * (pull + late * excess - u - 1), u * (drift + 0.5)
        vv = v * drift - taken * (z + mirrored * reflected.variance) / 2
        return pytrees.select(event, density, Jet(direct.logsf + paths.log_share, u, v, uu, uv, vv))

    def _bracket(self, below: Array, above: Array) -> tuple[Array, Array, Array]:
        """Returns the bracket in which the CDF lies between Φ(score) and twice that."""
        halved, nearer = ndtri(jnp.stack([below / 2, jnp.minimum(below, above)]))
        whole = jnp.where(below < above, nearer, -nearer)
        between = whole + (halved - whole) * self._spread / (2 + self._spread)
        low, high, start = (self._log_centre + self._at_score(z) for z in (halved, whole, between))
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
        """Returns mean/tanh(gap/2) - y, rearranged so that nothing cancels."""
        _, late, early, direct, reflected, _, variance = self._paths(self._s(y))
        # Far out the variance is the product of the excesses, which underflows before it is scaled.
        far = variance < jnp.finfo(y.dtype).eps ** 2
        scaled = jnp.where(far, late * direct.excess * reflected.excess, late * variance)
        excess = (direct.excess + reflected.excess) / 2 + scaled
        return self._mean() * (excess / early / (1 - variance))


def mean_step(dist: InverseGaussian) -> Array:
    """Returns the change in the log of the mean for each unit of the first step of `retract`."""
    return jnp.minimum(dist._spread, 1)
