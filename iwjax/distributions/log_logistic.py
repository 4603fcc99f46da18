"""The log-logistic, or Fisk, distribution."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import family
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.special.standard_laws import Logistic
from iwjax.distributions.support import Explanations
from iwjax.engine.precision import Array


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
    explanations = Explanations(short_tail=("the data are not skewed to the right", "logistic", ""))
    law: ClassVar[Logistic] = Logistic()
    _scipy = "fisk"

    def _at_odds(self, divisor: Array | float) -> Array:
        """Returns the time at which the odds of failure are (shape - 1)/divisor, or 0."""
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
        """Returns an incomplete beta function, by its series in the smaller of the two tails."""
        z, power = self._z(y), 1 / jnp.where(self.shape > 1, self.shape, 2)
        late = z > 0
        tail = jnp.exp(self.law.logsf(jnp.where(late, z, -z)))
        first = jnp.where(late, 2 - power, 1 + power)

        def horner(total: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
            return 1 + total * tail * (k + 1) / (first + k), None

        series = lax.scan(horner, jnp.ones_like(tail), jnp.arange(55, -1, -1, dtype=z.dtype))[0]
        early = self._mean() / (1 - tail) - y * series
        return jnp.where(late, y * series * power / (1 - power), early)
