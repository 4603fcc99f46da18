"""The log-logistic, or Fisk, distribution."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import family
from iwjax.distributions.gumbel_law import GumbelOfMaxima
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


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


@family
class LogLogistic(LogLocationScale):
    """The log-logistic distribution: F(x) = 1/(1 + ((x - loc)/scale)^-shape).

    Args:
        shape: Positive. Moments exist below this order.
        scale: The median of x - loc.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "log-logistic"
    law: ClassVar[Logistic] = Logistic()
    _scipy = "fisk"

    def _at_odds(self, divisor: Array | float) -> Array:
        """The time at which the odds of failure are (shape - 1)/divisor, or 0."""
        humped = self.shape > 1
        odds = jnp.where(humped, self.shape - 1, 1) / divisor
        return jnp.where(humped, self.scale * odds ** (1 / self.shape), 0)

    def _mode(self) -> Array:
        return self._at_odds(self.shape + 1)

    def _hazard_peak(self) -> Array:
        return self._at_odds(1)

    def _past_peak(self) -> Array:
        return jnp.log(self.shape) / self.shape

    def _mrl(self, y: Array) -> Array:
        """An incomplete beta function, by its series in the smaller of the two tails."""
        z, power = self._z(y), 1 / jnp.where(self.shape > 1, self.shape, 2)
        late = z > 0
        tail = jnp.exp(self.law.logsf(jnp.where(late, z, -z)))
        first = jnp.where(late, 2 - power, 1 + power)

        def horner(total: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
            return 1 + total * tail * (k + 1) / (first + k), None

        series = lax.scan(horner, jnp.ones_like(tail), jnp.arange(55, -1, -1, dtype=z.dtype))[0]
        early = self._mean() / (1 - tail) - y * series
        return jnp.where(late, y * series * power / (1 - power), early)
