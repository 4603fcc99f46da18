"""The inverse Weibull, or Fréchet, distribution."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import family
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.special.incomplete import gamma_tails, log_gamma
from iwjax.distributions.special.standard_laws import GumbelOfMaxima
from iwjax.distributions.support import Explanations
from iwjax.engine.precision import Array, Numbers, as_floats, is_traced
from iwjax.errors import DataError


class GEVParameters(NamedTuple):
    """F(x) = exp(-(1 + xi·(x - loc)/scale)^(-1/xi)). SciPy's `genextreme` has c = -xi."""

    loc: Array
    scale: Array
    xi: Array


@family
class InverseWeibull(LogLocationScale):
    """The inverse Weibull, or Fréchet, distribution: F(x) = exp(-((x - loc)/scale)^-shape).

    Args:
        shape: Positive. Moments exist below this order.
        scale: Positive. The fraction 1/e has failed by loc + scale.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.

    >>> print(InverseWeibull(shape=2.0, scale=3.0).cdf(3.0).round(6))
    0.367879
    """

    name = "inverse-weibull"
    explanations = Explanations(
        short_tail=(
            "the data have no heavy tail",
            "Gumbel",
            ": family='gev' (--family gev) takes in light and bounded tails too",
        )
    )
    law: ClassVar[GumbelOfMaxima] = GumbelOfMaxima()
    _scipy = "invweibull"

    @classmethod
    def from_rate(cls, shape: Numbers, rate: Numbers) -> Self:
        """Returns the distribution with F(x) = exp(-(`rate`·x)^-`shape`), Erto's form."""
        return cls(shape, 1 / check_positive(rate, "rate"))

    @classmethod
    def from_power(cls, shape: Numbers, theta: Numbers) -> Self:
        """Returns the distribution with F(x) = exp(-`theta`·x^-`shape`)."""
        return cls(shape, check_positive(theta, "theta") ** (1 / check_positive(shape, "shape")))

    @classmethod
    def from_gev(cls, loc: Numbers, scale: Numbers, xi: Numbers) -> Self:
        """Returns the distribution equal to the GEV with this `loc`, `scale` and `xi` > 0."""
        shape = 1 / check_positive(xi, "xi")
        distance = check_positive(scale, "scale") * shape
        return cls(shape, distance, as_floats(loc, "loc") - distance)

    def to_gev(self) -> GEVParameters:
        """Returns (loc, scale, xi) of the equal generalised extreme value distribution."""
        return GEVParameters(self.loc + self.scale, self.scale / self.shape, 1 / self.shape)

    def _mode(self) -> Array:
        return self.scale * jnp.exp(self._before_peak())

    def _before_peak(self) -> Array:
        return -jnp.log1p(1 / self.shape) / self.shape

    def _past_peak(self) -> Array:
        return jnp.log(self.shape) / self.shape

    def _mrl(self, y: Array) -> Array:
        z, power = self._z(y), 1 - 1 / jnp.where(self.shape > 1, self.shape, 2)
        biased = log_gamma(power) + gamma_tails(power, -z).lower - self.law.logsf(z)
        return self.scale * jnp.exp(biased) - y


def check_positive(value: object, name: str) -> Array:
    value = as_floats(value, name)
    if not is_traced(value) and value.ndim == 0 and not 0 < float(value) < np.inf:
        raise DataError(f"{name} must be positive and finite, not {value}.")
    return value
