"""The Weibull distribution."""

from typing import ClassVar

import jax.numpy as jnp

from iwjax.distributions.base import family, monotone_peak
from iwjax.distributions.exponential import Exponential
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.special.incomplete import gamma_tails
from iwjax.distributions.special.standard_laws import GumbelOfMinima
from iwjax.distributions.support import Explanations
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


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
    explanations = Explanations(
        short_tail=(
            "the data have too long a left tail for a Weibull",
            "smallest extreme value",
            "",
        )
    )
    special_cases: ClassVar = {Exponential: {"shape": 1}}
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
