"""The generalised Pareto distribution with a shape of 0 or more, also called Lomax's."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import ShapeScale, family, is_finite, monotone_peak
from iwjax.distributions.exponential import Exponential, PeaksAtLoc
from iwjax.distributions.gamma import log_rising
from iwjax.distributions.special.incomplete import log_gamma
from iwjax.distributions.support import Explanations
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


@family
class Pareto(ShapeScale, PeaksAtLoc):
    """The generalised Pareto distribution: F(x) = 1 - (1 + shape·(x - loc)/scale)^(-1/shape).

    Args:
        shape: 0 or more. At 0 it is the exponential distribution.
        scale: Positive, in the unit of time.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "pareto"
    explanations = Explanations(
        on_bound="the best Pareto is its limit, the exponential; AIC still counts two parameters"
    )
    special_cases: ClassVar = {Exponential: {"shape": 0}}
    _bounded = ("shape",)
    _scipy = "genpareto"
    _rule = "shape must be 0 or more and scale positive, both finite"

    def _is_valid(self) -> Array:
        finite = is_finite(self.loc) & (self.shape < np.inf) & (self.scale < np.inf)
        return finite & (self.shape >= 0) & (self.scale > 0)

    def _retract(self, step: Array) -> Self:
        shape = self.shape + step[0]
        scale = self.scale * jnp.exp(step[1])
        return pytrees.replace(self, shape=jnp.where(shape < 0, 0, shape), scale=scale)

    def _active_bounds(self) -> dict[str, Array]:
        return {"shape": self.shape == 0}

    def _step_floors(self) -> dict[str, Array]:
        return {"shape": -self.shape}

    def _logsf(self, y: Array) -> Array:
        return -pareto_hazard(self.shape, fastmath.exp(fastmath.log_ratio(y, self.scale)))

    def _log_hazard(self, y: Array) -> Array:
        return self.shape * self._logsf(y) - fastmath.log_ratio(self.scale, 1.0)

    def _logpdf(self, y: Array) -> Array:
        return (1 + self.shape) * self._logsf(y) - fastmath.log_ratio(self.scale, 1.0)

    def _logcdf(self, y: Array) -> Array:
        return fastmath.log1mexp(fastmath.log(-self._logsf(y)))

    def _at_hazard(self, hazard: Array) -> Array:
        w = self.shape * hazard
        small = w < 1e-3
        series = 1 + w / 2 * (1 + w / 3 * (1 + w / 4 * (1 + w / 5)))
        return self.scale * hazard * jnp.where(small, series, jnp.expm1(w) / jnp.where(small, 1, w))

    def _has_moment(self, k: Array | float) -> Array:
        return (k > -1) & (k * self.shape < 1)

    def _log_moment(self, k: Array) -> Array:
        k, small = jnp.asarray(k, self.scale.dtype), self.shape < 1e-9
        a = 1 / jnp.where(small, 1e-9, self.shape)
        heavy = jnp.where(small, self.shape * k * (k + 1) / 2, log_rising(a, -k) + k * jnp.log(a))
        return log_gamma(1 + k) + heavy

    def _mean(self) -> Array:
        return self._where_moment(1.0, lambda k: self.scale / (1 - k * self.shape), jnp.inf)

    def _relative_variance(self, k: Array) -> Array:
        return 1 / (1 - k * self.shape)

    def _skewness(self, k: Array) -> Array:
        return 2 * (1 + self.shape) * jnp.sqrt(1 - 2 * k / 3 * self.shape) / (1 - k * self.shape)

    def _entropy(self) -> Array:
        return 1 + self.shape + jnp.log(self.scale)

    def _mrl(self, y: Array) -> Array:
        return (self.scale + self.shape * y) / jnp.where(self.shape < 1, 1 - self.shape, 1)

    def _final_hazard(self) -> Array:
        return jnp.where(self.shape == 0, 1 / self.scale, 0)

    def _hazard_peak(self) -> Array:
        return monotone_peak(-self.shape)

    _mrl_minimum = _hazard_peak


def pareto_hazard(shape: Array, x: Array) -> Array:
    """Returns the cumulative hazard log(1 + shape·x)/shape, smooth through shape = 0."""
    w = shape * x
    small = w < 1e-3
    w = jnp.where(small, w, 0)
    series = 1 - w * (1 / 2 - w * (1 / 3 - w * (1 / 4 - w * (1 / 5 - w / 6))))
    shape = jnp.where(small, 1, shape)
    return jnp.where(small, x * series, fastmath.log1p(shape * x) / shape)
