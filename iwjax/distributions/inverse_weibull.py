"""The inverse Weibull, or Fréchet, distribution."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import elementwise, family
from iwjax.distributions.gumbel import Gumbel
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array, as_floats, is_traced
from iwjax.errors import DataError


class GEV(NamedTuple):
    """F(x) = exp(-(1 + xi·(x - loc)/scale)^(-1/xi)). SciPy's `genextreme` has c = -xi."""

    loc: Array
    scale: Array
    xi: Array


@family
@dataclass(frozen=True, eq=False, repr=False)
class InverseWeibull(LogLocationScale):
    """F(x) = exp(-((x - loc)/scale)^-shape) for x > loc.

    >>> round(float(InverseWeibull(shape=2.0, scale=3.0).cdf(3.0)), 6)
    0.367879
    """

    name: ClassVar[str] = "inverse-weibull"
    law: ClassVar[Gumbel] = Gumbel()

    shape: Array
    scale: Array = 1.0
    loc: Array = 0.0

    @classmethod
    def from_rate(cls, shape: Array, rate: Array) -> Self:
        """F(x) = exp(-(rate·x)^-shape), Erto's form."""
        return cls(shape, 1 / _positive(rate, "rate"))

    @classmethod
    def from_power(cls, shape: Array, theta: Array) -> Self:
        """F(x) = exp(-theta·x^-shape)."""
        return cls(shape, _positive(theta, "theta") ** (1 / _positive(shape, "shape")))

    @classmethod
    def from_gev(cls, loc: Array, scale: Array, xi: Array) -> Self:
        """From a generalised extreme value distribution with a heavy tail, xi > 0."""
        shape = 1 / _positive(xi, "xi")
        distance = _positive(scale, "scale") * shape
        return cls(shape, distance, as_floats(loc, "loc") - distance)

    def to_gev(self) -> GEV:
        return GEV(self.loc + self.scale, self.scale / self.shape, 1 / self.shape)

    def to_scipy(self) -> Any:
        from scipy import stats

        return stats.invweibull(self.shape, loc=self.loc, scale=self.scale)

    @elementwise
    def mode(self) -> Array:
        return self.loc + self.scale * jnp.exp(-jnp.log1p(1 / self.shape) / self.shape)

    def _has_moment(self, k: Array) -> Array:
        return k < self.shape

    def _log_moment(self, k: Array) -> Array:
        return self.law.centred_cumulants(k / self.shape) + self.law.mean * k / self.shape

    def _log_moment_ratio(self, k: Array) -> Array:
        cumulants = self.law.centred_cumulants
        return cumulants(k / self.shape) - k * cumulants(jnp.minimum(k, 1) / self.shape)


def _positive(value: Any, name: str) -> Array:
    value = as_floats(value, name)
    if not is_traced(value) and value.ndim == 0 and not 0 < float(value) < np.inf:
        raise DataError(f"{name} must be positive and finite, not {value}.")
    return value
