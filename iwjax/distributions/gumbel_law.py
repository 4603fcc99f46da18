"""The Gumbel laws of maxima and of minima: those of log inverse Weibull and log Weibull times."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.solvers.taylor import Taylor

_ZETA = (  # ζ(2) to ζ(12)
    1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337,
    1.0173430619844492, 1.008349277381923, 1.0040773561979444, 1.0020083928260821,
    1.000994575127818, 1.0004941886041194, 1.000246086553308,
)  # fmt: skip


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
        """The difference of two copies is logistic."""
        return jax.nn.sigmoid(-shift)

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        """Closed-form derivatives: two exponentials where autodiff takes four and a logarithm."""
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
        """As F(upper)·S(lower - log(1 - exp(-width))), in which no difference can cancel."""
        return self.expand_logcdf(upper) + self.expand_logsf(lower - self.expand_logsf(-log_width))

    def centred_cumulants(self, t: Array) -> Array:
        """log E[exp(t·(Z - mean))] = log Γ(1 - t) - mean·t."""
        return self.cumulants_over_square(t) * t**2

    def cumulants_over_square(self, t: Array) -> Array:
        """`centred_cumulants` divided by t², by its series where that cancels."""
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
