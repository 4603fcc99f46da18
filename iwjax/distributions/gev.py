"""The generalised extreme value distribution, and its middle case, the Gumbel."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import jax.numpy as jnp

from iwjax.distributions.base import ONE, ZERO, family, is_finite
from iwjax.distributions.extreme_value import ExtremeValue
from iwjax.distributions.inverse_weibull import InverseWeibull
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, Numbers

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


@family
class Gumbel(ExtremeValue):
    """The Gumbel distribution of maxima, the GEV with xi = 0: F(x) = exp(-exp(-(x - loc)/scale)).

    Args:
        loc: The mode, below which the fraction 1/e lies.
        scale: Positive.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.

    >>> print(Gumbel(loc=10.0, scale=2.0).cdf(10.0).round(6))
    0.367879
    """

    name = "gumbel"
    _scipy = "gumbel_r"
    _rule = "scale must be positive and finite"

    loc: Array = ZERO
    scale: Array = ONE

    if TYPE_CHECKING:

        def __init__(self, loc: Numbers = 0.0, scale: Numbers = 1.0) -> None: ...

    @property
    def _xi(self) -> Array:
        return jnp.zeros_like(self.scale)

    def _reduced(self, y: Array) -> Array:
        return y / self.scale

    def _from_reduced(self, w: Array) -> Array:
        return self.scale * w


@family
class GEV(ExtremeValue):
    """The generalised extreme value distribution: F(x) = exp(-(1 + xi·(x - loc)/scale)^(-1/xi)).

    Args:
        loc: The value below which the fraction 1/e lies.
        scale: Positive.
        xi: The shape, which is minus SciPy's c. Above 0 the tail is heavy, and the law an inverse
            Weibull. Below 0 it ends at loc - scale/xi. At 0 the law is the Gumbel.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.

    >>> print(GEV(loc=10.0, scale=2.0, xi=0.5).cdf(14.0).round(6))
    0.778801
    """

    name = "gev"
    special_cases: ClassVar = {Gumbel: {"xi": 0}, InverseWeibull: None}
    _rule = "scale must be positive and finite, xi finite"

    loc: Array = ZERO
    scale: Array = ONE
    xi: Array = ZERO

    if TYPE_CHECKING:

        def __init__(self, loc: Numbers = 0.0, scale: Numbers = 1.0, xi: Numbers = 0.0) -> None: ...

    def to_scipy(self) -> rv_frozen:
        """Returns the same distribution, frozen in `scipy.stats`."""
        from scipy import stats

        return stats.genextreme(-self.xi, loc=self.loc, scale=self.scale)

    @property
    def _xi(self) -> Array:
        return self.xi

    def _is_valid(self) -> Array:
        return super()._is_valid() & is_finite(self.xi)

    def _retract(self, step: Array) -> Self:
        return pytrees.replace(super()._retract(step), xi=self.xi + step[2])

    def _cautions(self) -> dict[str, Array]:
        short = (
            "xi is -0.5 or less, where standard errors and intervals are unreliable, since the "
            "likelihood is not regular"
        )
        heavy = (
            "xi is above 2, so return levels grow faster than the square of the period and are "
            "hardly credible; look for a cluster of small values, such as dry years"
        )
        return {short: self.xi <= -0.5, heavy: self.xi > 2}
