"""The standard normal law, with its far tail in terms of Mills' ratio."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri

from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array


def _far(z: Array) -> tuple[Array, Array, Array]:
    """Where the asymptotic series serves, z there, and (1 - z·Mills' ratio)·z² by that series."""
    edge = 15 if z.dtype == jnp.float64 else 8
    far = z > edge
    z = jnp.where(far, z, edge)
    square = (1 / z) ** 2
    series = 1 - 25 * square
    for k in range(23, 1, -2):
        series = 1 - k * square * series
    return far, z, series


@jax.jit
def _logsf_and_mills(z: Array) -> tuple[Array, Array]:
    far, large, series = _far(z)
    left, density = z < 0, NORMAL.logpdf(z)
    tail = erfc(jnp.where(left, -z, jnp.where(far, 0, z)) / math.sqrt(2)) / 2
    log = fastmath.log(
        jnp.where(far, (1 - series / large / large) / large, jnp.where(left, 1, tail))
    )
    log = jnp.where(left, fastmath.log1p(-tail), log)
    return jnp.where(far, log + density, log), jnp.where(far, log, log - density)


def log_mills(z: Array) -> Array:
    """log(sf/pdf)."""
    return _logsf_and_mills(z)[1]


def normal_mrl(z: Array) -> Array:
    """E[Z - z | Z > z], which is also minus the slope of `log_mills`."""
    far, large, series = _far(z)
    return jnp.where(far, series / (large - series / large), fastmath.exp(-log_mills(z)) - z)


def normal_quantile(below: Array, above: Array) -> Array:
    """The z with these two tail probabilities, from the smaller, which is the more exact."""
    return jnp.where(below < above, 1, -1) * ndtri(jnp.minimum(below, above))


class Normal(StandardLaw):
    mean = 0.0
    sd = 1.0
    entropy = math.log(2 * math.pi * math.e) / 2
    tilts = (-math.inf, math.inf)

    def logpdf(self, z: Array) -> Array:
        return -(z * z + math.log(2 * math.pi)) / 2

    def logcdf(self, z: Array) -> Array:
        return self.logsf(-z)

    def logsf(self, z: Array) -> Array:
        return _logsf_and_mills(z)[0]

    def log_hazard(self, z: Array) -> Array:
        return -log_mills(z)

    def ppf(self, q: Array) -> Array:
        return ndtri(q)

    def isf(self, q: Array) -> Array:
        return -ndtri(q)

    def centred_cumulants(self, t: Array) -> Array:
        return t * t / 2

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        excess = normal_mrl(z)
        return (
            jnp.where(event, self.logpdf(z), self.logsf(z)),
            -z - jnp.where(event, 0, excess),
            jnp.where(event, -1, -excess * (z + excess)),
        )


NORMAL = Normal()
