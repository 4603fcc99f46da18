"""The standard normal law, with its far tail in terms of Mills' ratio."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri

from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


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
    """The smaller tail comes of `erfc`, or far out of Laplace's continued fraction."""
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
    """`normal_tails` of each, from one call and so from one copy of its code."""
    stacked = normal_tails(jnp.stack(jnp.broadcast_arrays(*scores)))
    return [NormalTails(*fields) for fields in zip(*map(jnp.unstack, stacked), strict=True)]


def rough_quantile(below: Array, above: Array) -> Array:
    """The z with these two tail probabilities, to 0.003 (Abramowitz and Stegun, 26.2.22)."""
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
