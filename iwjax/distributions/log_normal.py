"""The log-normal distribution."""

from typing import ClassVar

import jax.numpy as jnp

from iwjax.distributions.base import family
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.special.standard_laws import NORMAL, Normal, tails_at_each
from iwjax.distributions.support import Explanations
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


@family
class LogNormal(LogLocationScale):
    """The log-normal distribution: F(x) = Φ(log((x - loc)/scale)/shape).

    Args:
        shape: The standard deviation of log(x - loc).
        scale: The median of x - loc.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "log-normal"
    explanations = Explanations(short_tail=("the data are not skewed to the right", "normal", ""))
    law: ClassVar[Normal] = NORMAL
    _scipy = "lognorm"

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
        (biased, plain), late = tails_at_each(z - self.shape, z), z > 0
        early = self._mean() * fastmath.exp(biased.logsf - plain.logsf) - y
        growth = jnp.where(late, biased.log_mills - plain.log_mills, 0)
        return jnp.where(late, y * jnp.expm1(growth), early)
