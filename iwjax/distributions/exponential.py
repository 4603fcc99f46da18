"""The exponential distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from iwjax.distributions.base import ONE, ZERO, Distribution, family
from iwjax.distributions.special.exceedance import for_each_pair
from iwjax.distributions.special.incomplete import log_gamma
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers


class PeaksAtLoc(Distribution):
    """Base of the exponential and the Pareto, whose density falls from 1/scale at `loc` itself."""

    includes_loc = True

    def _at_hazard(self, hazard: Array) -> Array:
        """Returns the y at which the cumulative hazard has this value."""
        raise NotImplementedError

    def _logpdf_below(self, x: Array) -> Array:
        return jnp.where(x == self.loc, -fastmath.log_ratio(self.scale, 1.0), -jnp.inf)

    def _ppf(self, q: Array) -> Array:
        return self._at_hazard(-fastmath.log1p(-q))

    def _isf(self, q: Array) -> Array:
        return self._at_hazard(-fastmath.log(q))

    def _mode(self) -> float:
        return 0.0


@family
class Exponential(PeaksAtLoc):
    """The exponential distribution: F(x) = 1 - exp(-(x - loc)/scale).

    Args:
        scale: The mean of x - loc.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "exponential"
    _scipy = "expon"

    scale: Array = ONE
    loc: Array = ZERO

    if TYPE_CHECKING:

        def __init__(self, scale: Numbers = 1.0, loc: Numbers = 0.0) -> None: ...

    def _log_hazard(self, y: Array) -> Array:
        return -fastmath.log_ratio(self.scale, 1.0)

    def _logpdf(self, y: Array) -> Array:
        return self._log_hazard(y) + self._logsf(y)

    def _logcdf(self, y: Array) -> Array:
        return fastmath.log1mexp(fastmath.log_ratio(y, self.scale))

    def _logsf(self, y: Array) -> Array:
        return -fastmath.exp(fastmath.log_ratio(y, self.scale))

    def _at_hazard(self, hazard: Array) -> Array:
        return self.scale * hazard

    def _has_moment(self, k: Array | float) -> Array | bool:
        return k > -1

    def _log_moment(self, k: Array) -> Array:
        return log_gamma(1 + jnp.asarray(k, self.scale.dtype))

    def _mean(self) -> Array:
        return self.scale

    def _entropy(self) -> Array:
        return 1 + jnp.log(self.scale)

    def _mrl(self, y: Array) -> Array:
        return self.scale

    def _final_hazard(self) -> Array:
        return 1 / self.scale

    def _hazard_peak(self) -> float:
        return jnp.nan

    _mrl_minimum = _hazard_peak

    def _exceeds(self, other: Distribution) -> Array:
        if not self._is_alike(other):
            return super()._exceeds(other)
        return for_each_pair(_with_one_loc, self, other, 1)


def _with_one_loc(strength: Exponential, stress: Exponential) -> Array:
    return jax.nn.sigmoid(fastmath.log_ratio(strength.scale, stress.scale))
