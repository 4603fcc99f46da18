"""The exponential distribution."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from iwjax.distributions.base import Distribution, family
from iwjax.distributions.incomplete_gamma import log_gamma
from iwjax.engine import fastmath
from iwjax.engine.precision import Array


@family
@dataclass(frozen=True, eq=False, repr=False)
class Exponential(Distribution):
    """F(x) = 1 - exp(-(x - loc)/scale)."""

    name: ClassVar[str] = "exponential"
    includes_loc: ClassVar[bool] = True
    _scipy: ClassVar[str] = "expon"

    scale: Array = 1.0
    loc: Array = 0.0

    def _log_hazard(self, y: Array) -> Array:
        return -fastmath.log_ratio(self.scale, 1.0)

    def _logpdf(self, y: Array) -> Array:
        return self._log_hazard(y) + self._logsf(y)

    def _logpdf_below(self, x: Array) -> Array:
        return jnp.where(x == self.loc, self._log_hazard(x), -jnp.inf)

    def _logcdf(self, y: Array) -> Array:
        return fastmath.log1mexp(fastmath.log_ratio(y, self.scale))

    def _logsf(self, y: Array) -> Array:
        return -fastmath.exp(fastmath.log_ratio(y, self.scale))

    def _ppf(self, q: Array) -> Array:
        return -self.scale * fastmath.log1p(-q)

    def _isf(self, q: Array) -> Array:
        return -self.scale * fastmath.log(q)

    def _has_moment(self, k: Array) -> Array:
        return k > -1

    def _log_moment(self, k: Array) -> Array:
        return log_gamma(1 + jnp.asarray(k, self.scale.dtype))

    def _mean(self) -> Array:
        return self.scale

    def _mode(self) -> Array:
        return 0.0

    def _entropy(self) -> Array:
        return 1 + jnp.log(self.scale)

    def _mrl(self, y: Array) -> Array:
        return self.scale

    def _final_hazard(self) -> Array:
        return 1 / self.scale

    def _hazard_peak(self) -> Array:
        return jnp.nan

    _mrl_minimum = _hazard_peak
