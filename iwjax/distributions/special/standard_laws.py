"""The standard laws of log time: Gumbel's of maxima and of minima, the logistic and the normal.

They are the laws of the inverse Weibull, Weibull, log-logistic and log-normal families. The
normal's far tail is given in terms of Mills' ratio.
"""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln, ndtri

from iwjax.distributions.special.exceedance import by_standard_nodes
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.solvers.taylor import Taylor

_ZETA = (  # ζ(2) to ζ(12)
    1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337,
    1.0173430619844492, 1.008349277381923, 1.0040773561979444, 1.0020083928260821,
    1.000994575127818, 1.0004941886041194, 1.000246086553308,
)  # fmt: skip


class StandardLaw:
    """The law of a standardised log time z, for finite z. Its density must be log-concave."""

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
        """Returns log E[exp(t·(Z - mean))]."""
        raise NotImplementedError

    def exceeds_copy(self, shift: Array) -> Array:
        """Returns P(Z > Z' + shift), for an independent copy Z'."""
        return self.exceeds_scaled(jnp.ones_like(shift), shift)

    def exceeds_scaled(self, ratio: Array, shift: Array) -> Array:
        """Returns P(Z > ratio·Z' + shift), for a positive ratio."""
        return by_standard_nodes(self, ratio, shift)

    @property
    def mirror(self) -> "StandardLaw":
        """Returns the law of -z, which is this law if it is symmetric."""
        return self

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        """Returns logpdf where `event` and logsf elsewhere, and its first two derivatives."""
        raise NotImplementedError

    def expand_logsf(self, z: Taylor) -> Taylor:
        return z.through(*self.right_censored_terms(z.value, jnp.array(False)))

    def expand_logcdf(self, z: Taylor) -> Taylor:
        return self.mirror.expand_logsf(-z)

    def expand_between(self, lower: Taylor, upper: Taylor, log_width: Taylor) -> Taylor:
        """Returns log(F(upper) - F(lower)) of a symmetric law, in either tail, for any width."""
        middle = (lower + upper) * 0.5
        nearer = self.expand_logsf(lower.where(middle.value > 0, -upper))
        gap = nearer - self.expand_logsf(upper.where(middle.value > 0, -lower))
        wide = nearer + gap.apply(lambda gap: fastmath.log1mexp(fastmath.log(gap)))
        # Where the difference would cancel, the density at the middle takes over.
        density = middle.through(*self.right_censored_terms(middle.value, jnp.array(True)))
        return (density + log_width).where(
            gap.value < jnp.finfo(gap.value.dtype).eps ** (1 / 3), wide
        )


class GumbelOfMaxima(StandardLaw):
    mean = np.euler_gamma
    sd = math.pi / math.sqrt(6)
    entropy = 1 + np.euler_gamma
    tilts = (-math.inf, 1.0)

    def logpdf(self, z: Array) -> Array:
        return self.logcdf(z) - z

    def logcdf(self, z: Array) -> Array:
        return -fastmath.exp(-z)

    def cdf(self, z: Array) -> Array:
        return jnp.exp(-jnp.exp(jnp.where(z > -7, -z, 7)))

    def logsf(self, z: Array) -> Array:
        return fastmath.log1mexp(-z)

    def ppf(self, q: Array) -> Array:
        return -fastmath.log(-fastmath.log(q))

    def isf(self, q: Array) -> Array:
        return -fastmath.log(-fastmath.log1p(-q))

    def exceeds_copy(self, shift: Array) -> Array:
        """Returns the logistic tail, since the difference of two copies is logistic."""
        return jax.nn.sigmoid(-shift)

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        """Uses closed forms: two exponentials, where autodiff takes four and a logarithm."""
        w = jnp.exp(-z)
        near = jnp.minimum(w, 80)  # beyond which a censored term is 0 to any precision that counts
        square = near * near
        series = 1 - near / 2 + square * (1 / 12 - square * (1 / 720 - square / 30240))
        small = near < 0.05
        ratio = jnp.where(small, series, near) / jnp.where(small, 1, jnp.exp(near) - 1)
        # `ratio` is w/(e^w - 1), so ratio + w is w/(1 - e^-w).
        value = jnp.where(
            event, -w - z, -fastmath.log(ratio + near) - jnp.maximum(z, -math.log(80))
        )
        return (
            value,
            jnp.where(event, w - 1, -ratio),
            jnp.where(event, -w, ratio * (1 - near - ratio)),
        )

    @property
    def mirror(self) -> StandardLaw:
        return GumbelOfMinima()

    def expand_between(self, lower: Taylor, upper: Taylor, log_width: Taylor) -> Taylor:
        """Uses F(upper)·S(lower - log(1 - exp(-width))), in which no difference can cancel."""
        return self.expand_logcdf(upper) + self.expand_logsf(lower - self.expand_logsf(-log_width))

    def centred_cumulants(self, t: Array) -> Array:
        """Returns log E[exp(t·(Z - mean))] = log Γ(1 - t) - mean·t."""
        return self.cumulants_over_square(t) * t**2

    def cumulants_over_square(self, t: Array) -> Array:
        """Returns `centred_cumulants` divided by t², by its series where that cancels."""
        small = jnp.abs(t) < 0.05
        near = jnp.where(small, t, 0)
        series = jnp.zeros_like(near)
        for k, zeta in reversed(list(enumerate(_ZETA, start=2))):
            series = series * near + zeta / k
        far = jnp.where(small, -1, t)
        return jnp.where(small, series, (gammaln(1 - far) - self.mean * far) / far**2)


class GumbelOfMinima(StandardLaw):
    mean = -GumbelOfMaxima.mean
    sd = GumbelOfMaxima.sd
    entropy = GumbelOfMaxima.entropy
    tilts = (-1.0, math.inf)

    def logpdf(self, z: Array) -> Array:
        return self.mirror.logpdf(-z)

    def logcdf(self, z: Array) -> Array:
        return self.mirror.logsf(-z)

    def logsf(self, z: Array) -> Array:
        return self.mirror.logcdf(-z)

    def log_hazard(self, z: Array) -> Array:
        return z

    def ppf(self, q: Array) -> Array:
        return -self.mirror.isf(q)

    def isf(self, q: Array) -> Array:
        return -self.mirror.ppf(q)

    def centred_cumulants(self, t: Array) -> Array:
        return self.mirror.centred_cumulants(-t)

    def exceeds_copy(self, shift: Array) -> Array:
        return self.mirror.exceeds_copy(shift)

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        hazard = jnp.exp(z)
        return jnp.where(event, z, 0) - hazard, event - hazard, -hazard

    @property
    def mirror(self) -> StandardLaw:
        return GumbelOfMaxima()

    def expand_between(self, lower: Taylor, upper: Taylor, log_width: Taylor) -> Taylor:
        return self.mirror.expand_between(-upper, -lower, log_width)


class Logistic(StandardLaw):
    mean = 0.0
    sd = math.pi / math.sqrt(3)
    entropy = 2.0
    tilts = (-1.0, 1.0)

    def logpdf(self, z: Array) -> Array:
        return 2 * self.logsf(z) + z

    def logcdf(self, z: Array) -> Array:
        return self.logsf(-z)

    def logsf(self, z: Array) -> Array:
        return -jnp.where(z > 0, z, 0) - fastmath.log1p(jnp.exp(jnp.where(z > 0, -z, z)))

    def log_hazard(self, z: Array) -> Array:
        return self.logcdf(z)

    def ppf(self, q: Array) -> Array:
        return fastmath.log_ratio(q, 1 - q)

    def isf(self, q: Array) -> Array:
        return -self.ppf(q)

    def centred_cumulants(self, t: Array) -> Array:
        """A logistic variable is the difference of two Gumbel ones."""
        return GumbelOfMaxima().centred_cumulants(t) + GumbelOfMaxima().centred_cumulants(-t)

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        logsf, power = self.logsf(z), 1 + event.astype(z.dtype)
        odds = jnp.exp(-jnp.abs(z))
        cdf = jnp.where(z > 0, 1, odds) / (1 + odds)
        value = power * logsf + jnp.where(event, z, 0)
        return value, event - power * cdf, -power * odds / (1 + odds) ** 2


class NormalTails(NamedTuple):
    """The law on each side of z. Whatever is read from one call shares one `erfc`."""

    logcdf: Array
    logsf: Array
    log_mills: Array  # log(sf/pdf)
    log_left_mills: Array  # log(cdf/pdf)
    hazard: Array
    excess: Array  # E[Z - z | Z > z], which is minus the slope of `log_mills`
    variance: Array  # Var[Z | Z > z], which is minus the slope of `excess`


@jax.jit
def normal_tails(z: Array) -> NormalTails:
    """Returns the tails at z, the smaller by `erfc` or far out by Laplace's continued fraction."""
    left, density = z < 0, NORMAL.logpdf(z)
    size, edge = jnp.where(left, -z, z), 15 if z.dtype == jnp.float64 else 8
    far, tail = size > edge, erfc(size / math.sqrt(2)) / 2
    large = denominator = jnp.where(far, size, edge)
    for k in range(11, 1, -1):
        fraction = k / denominator
        denominator = large + fraction
    far_excess = 1 / denominator

    log = fastmath.log(jnp.where(far, large + far_excess, tail))
    smaller, larger = jnp.where(far, density - log, log), fastmath.log1p(-tail)
    smaller_mills, larger_mills = jnp.where(far, -log, log - density), larger - density
    mills = jnp.where(left, larger_mills, smaller_mills)
    hazard, far_right = fastmath.exp(-mills), z > edge
    excess = jnp.where(far_right, far_excess, hazard - z)
    return NormalTails(
        jnp.where(left, smaller, larger),
        jnp.where(left, larger, smaller),
        mills,
        jnp.where(left, smaller_mills, larger_mills),
        hazard,
        excess,
        jnp.where(far_right, excess * (fraction - excess), 1 - hazard * excess),
    )


def tails_at_each(*scores: Array) -> list[NormalTails]:
    """Returns the `normal_tails` of each score, from one call and so from one copy of its code."""
    stacked = normal_tails(jnp.stack(jnp.broadcast_arrays(*scores)))
    return [NormalTails(*fields) for fields in zip(*map(jnp.unstack, stacked), strict=True)]


def rough_quantile(below: Array, above: Array) -> Array:
    """Returns the z with these tail probabilities, to 0.003 (Abramowitz and Stegun, 26.2.22)."""
    t = jnp.sqrt(-2 * jnp.log(jnp.minimum(below, above)))
    size = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    return jnp.where(below < above, -size, size)


class Normal(StandardLaw):
    mean = 0.0
    sd = 1.0
    entropy = math.log(2 * math.pi * math.e) / 2
    tilts = (-math.inf, math.inf)

    def logpdf(self, z: Array) -> Array:
        return -(z * z + math.log(2 * math.pi)) / 2

    def logcdf(self, z: Array) -> Array:
        return normal_tails(z).logcdf

    def logsf(self, z: Array) -> Array:
        return normal_tails(z).logsf

    def log_hazard(self, z: Array) -> Array:
        return -normal_tails(z).log_mills

    def ppf(self, q: Array) -> Array:
        return ndtri(q)

    def isf(self, q: Array) -> Array:
        return -ndtri(q)

    def centred_cumulants(self, t: Array) -> Array:
        return t * t / 2

    def exceeds_scaled(self, ratio: Array, shift: Array) -> Array:
        return fastmath.exp(self.logsf(shift / jnp.hypot(1, ratio)))

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        tails = normal_tails(z)
        return (
            jnp.where(event, self.logpdf(z), tails.logsf),
            -jnp.where(event, z, tails.hazard),
            jnp.where(event, -1, -tails.hazard * tails.excess),
        )


NORMAL = Normal()
