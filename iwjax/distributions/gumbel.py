"""The Gumbel law of maxima, exp(-exp(-z)), which the log of an inverse Weibull variable follows."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array

_ZETA = (  # ζ(2) to ζ(12)
    1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337,
    1.0173430619844492, 1.008349277381923, 1.0040773561979444, 1.0020083928260821,
    1.000994575127818, 1.0004941886041194, 1.000246086553308,
)  # fmt: skip


class Gumbel(StandardLaw):
    mean = np.euler_gamma
    sd = math.pi / math.sqrt(6)

    def logpdf(self, z: Array) -> Array:
        return self.logcdf(z) - z

    def logcdf(self, z: Array) -> Array:
        return -fastmath.exp(-z)

    def logsf(self, z: Array) -> Array:
        return fastmath.log1mexp(-z)

    def ppf(self, q: Array) -> Array:
        return -fastmath.log(-fastmath.log(q))

    def isf(self, q: Array) -> Array:
        return -fastmath.log(-fastmath.log1p(-q))

    def centred_cumulants(self, t: Array) -> Array:
        """log E[exp(t·(Z - mean))] = log Γ(1 - t) - mean·t, by its series where that cancels."""
        small = jnp.abs(t) < 0.05
        near, series = jnp.where(small, t, 0), 0.0
        for k, zeta in reversed(list(enumerate(_ZETA, start=2))):
            series = series * near + zeta / k
        return jnp.where(small, series * near**2, gammaln(1 - t) - self.mean * t)
