"""The Weibull distribution."""

import math
from typing import ClassVar

import jax.numpy as jnp

from iwjax.distributions.base import family, monotone_peak
from iwjax.distributions.gumbel_law import GumbelOfMaxima
from iwjax.distributions.incomplete_gamma import gamma_tails
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array

_MAXIMA = GumbelOfMaxima()


class GumbelOfMinima(StandardLaw):
    mean = -GumbelOfMaxima.mean
    sd = GumbelOfMaxima.sd
    entropy = GumbelOfMaxima.entropy
    tilts = (-1.0, math.inf)

    def logpdf(self, z: Array) -> Array:
        return _MAXIMA.logpdf(-z)

    def logcdf(self, z: Array) -> Array:
        return _MAXIMA.logsf(-z)

    def logsf(self, z: Array) -> Array:
        return _MAXIMA.logcdf(-z)

    def log_hazard(self, z: Array) -> Array:
        return z

    def ppf(self, q: Array) -> Array:
        return -_MAXIMA.isf(q)

    def isf(self, q: Array) -> Array:
        return -_MAXIMA.ppf(q)

    def centred_cumulants(self, t: Array) -> Array:
        return _MAXIMA.centred_cumulants(-t)

    def exceeds_copy(self, shift: Array) -> Array:
        return _MAXIMA.exceeds_copy(shift)

    def right_censored_terms(self, z: Array, event: Array) -> tuple[Array, Array, Array]:
        hazard = jnp.exp(z)
        return jnp.where(event, z, 0) - hazard, event - hazard, -hazard


@family
class Weibull(LogLocationScale):
    """The Weibull distribution: F(x) = 1 - exp(-((x - loc)/scale)^shape).

    Args:
        shape: Positive. The hazard falls below 1 and rises above it.
        scale: Positive, in the unit of time.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "weibull"
    law: ClassVar[GumbelOfMinima] = GumbelOfMinima()
    _scipy = "weibull_min"

    def _mode(self) -> Array:
        humped = self.shape > 1
        shape = jnp.where(humped, self.shape, 2)
        return jnp.where(humped, self.scale * jnp.exp(jnp.log1p(-1 / shape) / shape), 0)

    def _mrl(self, y: Array) -> Array:
        ratio = gamma_tails(1 / self.shape, self._z(y)).upper_ratio
        return self.scale / self.shape * fastmath.exp(ratio + fastmath.log_ratio(y, self.scale))

    def _final_hazard(self) -> Array:
        return jnp.where(self.shape == 1, 1 / self.scale, self._hazard_peak())

    def _hazard_peak(self) -> Array:
        return monotone_peak(self.shape - 1)

    _mrl_minimum = _hazard_peak
