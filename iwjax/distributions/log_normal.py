"""The log-normal distribution."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from iwjax.distributions.base import family
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.normal import NORMAL, Normal, log_mills
from iwjax.engine import fastmath
from iwjax.engine.precision import Array


@family
@dataclass(frozen=True, eq=False, repr=False)
class LogNormal(LogLocationScale):
    """log(x - loc) is normal, with mean log(scale) and standard deviation `shape`."""

    name: ClassVar[str] = "log-normal"
    law: ClassVar[Normal] = NORMAL
    _scipy: ClassVar[str] = "lognorm"

    shape: Array
    scale: Array = 1.0
    loc: Array = 0.0

    @staticmethod
    def _slope(shape: Array) -> Array:
        return 1 / shape

    def _mode(self) -> Array:
        return self.scale * jnp.exp(-(self.shape**2))

    def _before_peak(self) -> Array:
        return -(self.shape**2)

    def _past_peak(self) -> Array:
        return 1 - self.shape**2

    def _mrl(self, y: Array) -> Array:
        z = self._z(y)
        late = z > 0
        far = jnp.where(late, z, 0)
        early = self._mean() * fastmath.exp(NORMAL.logsf(z - self.shape) - NORMAL.logsf(z)) - y
        return jnp.where(late, y * jnp.expm1(log_mills(far - self.shape) - log_mills(far)), early)
