"""The generalised extreme value distribution, and its middle case, the Gumbel.

Both are laws of X = loc + scale·(exp(xi·W) - 1)/xi, where W, the reduced variate, is a standard
Gumbel variable. As in the base class y is x - loc, but here it can have either sign.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.distributions.base import ONE, ZERO, Distribution, elementwise, family
from iwjax.distributions.inverse_weibull import InverseWeibull
from iwjax.distributions.special.calculus import expm1_over, log1p_over
from iwjax.distributions.special.exceedance import PANEL_NODES, by_reduced_variate, for_each_pair
from iwjax.distributions.special.standard_laws import GumbelOfMaxima
from iwjax.distributions.support import REAL_LINE, Explanations
from iwjax.engine import pytrees
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike, Numbers
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

LAW = GumbelOfMaxima()

# The trapezoid rule in t for a function of W = t + exp(t - 3), which reaches far into the tail.
_T = np.arange(-5.5, 9.5, 0.1)
_W = _T + np.exp(_T - 3)
_LOG_WEIGHTS = np.log(0.1 * (1 + np.exp(_T - 3))) - _W - np.exp(-_W)
_LAGUERRE = np.polynomial.laguerre.laggauss(32)
_SERIES_UP_TO = 4.0  # a value of -log F
_LOG_2, _LOG_3 = math.log(2), math.log(3)
MOST_XI = 4  # at which the 100-year level lies 10,000 times as far out as the 10-year one


class ExtremeValue(Distribution):
    """Base of the GEV and the Gumbel, whose `loc` is a centre that fits estimate."""

    support = REAL_LINE
    _ranges: ClassVar = {"loc": (-math.inf, math.inf), "xi": (-math.inf, math.inf)}

    @classmethod
    def with_l_moments(cls, mean: Array, second: Array, third: Array) -> Self:
        """Returns the member whose L-moments are `mean`, `second` and `third`, unchecked."""
        xi = _xi_of_l_skewness(third / second) if "xi" in cls.parameters else jnp.zeros_like(mean)
        scale = second / (_LOG_2 * expm1_over(_LOG_2 * xi) * jnp.exp(lax.lgamma(1 - xi)))
        values = {"loc": mean - scale * mean_of(xi), "scale": scale, "xi": xi}
        return pytrees.unchecked(cls, **{name: values[name] for name in cls.parameters})

    @property
    def _xi(self) -> Array:
        raise NotImplementedError

    def _reduced(self, y: Array) -> Array:
        z = y / self.scale
        # Next to an end of the support, rounding may put the product beyond it.
        return z * log1p_over(jnp.maximum(self._xi * z, jnp.finfo(z.dtype).epsneg - 1))

    def _from_reduced(self, w: Array) -> Array:
        return self.scale * (w * expm1_over(self._xi * w))

    def _ends(self) -> tuple[Array, Array]:
        """Returns the two ends of the support of Y."""
        xi = self._xi
        end = -self.scale / jnp.where(xi == 0, 1, xi)
        return jnp.where(xi > 0, end, -jnp.inf), jnp.where(xi < 0, end, jnp.inf)

    def _on_support(
        self, function: Callable, x: Numbers, below: ArrayLike, beyond: ArrayLike
    ) -> Array:
        y, (low, high) = jnp.asarray(x) - self.loc, lax.stop_gradient(self)._ends()
        outside = (y <= low) | (y >= high)
        value = function(jnp.where(outside, 0, y))
        return jnp.where(outside, jnp.where(y <= low, below, beyond), value)

    def _quantile(self, function: Callable, q: Array, at_0: float, at_1: float) -> Array:
        inside, rising = (q > 0) & (q < 1), at_0 < at_1
        # Only at an end does the derivative pass through 1/xi, which overflows for a tiny xi.
        low, high = pytrees.mask_gradients(~inside, self)._ends()
        edge = jnp.where(q == 1 - rising, low, jnp.where(q == rising, high, jnp.nan))
        return self.loc + jnp.where(inside, function(jnp.where(inside, q, 0.5)), edge)

    def _log_rate(self, w: Array) -> Array:
        """Returns the log of dW/dX."""
        return -self._xi * w - fastmath.log_ratio(self.scale, 1.0)

    def _logpdf(self, y: Array) -> Array:
        w = self._reduced(y)
        return LAW.logpdf(w) + self._log_rate(w)

    def _logcdf(self, y: Array) -> Array:
        return LAW.logcdf(self._reduced(y))

    def _logsf(self, y: Array) -> Array:
        return LAW.logsf(self._reduced(y))

    def _log_hazard(self, y: Array) -> Array:
        w = self._reduced(y)
        # Beyond 50 the standard hazard is 1, and its two terms would cancel.
        return LAW.log_hazard(jnp.minimum(w, 50)) + self._log_rate(w)

    def _final_hazard(self) -> Array:
        return jnp.where(self._xi == 0, 1 / self.scale, jnp.where(self._xi > 0, 0, jnp.inf))

    def _ppf(self, q: Array) -> Array:
        return self._from_reduced(LAW.ppf(q))

    def _isf(self, q: Array) -> Array:
        return self._from_reduced(LAW.isf(q))

    def _has_moment(self, k: Array | float) -> Array:
        return k * self._xi < 1

    def _xi_for_moment(self, k: Array | float) -> Array:
        """Returns xi, or 0 where there is no such moment, which keeps gradients finite."""
        return jnp.where(self._has_moment(k), self._xi, 0)

    def _mean(self) -> Array:
        return jnp.where(self._has_moment(1), self.scale * mean_of(self._xi_for_moment(1)), jnp.inf)

    def _moment_about_loc(self, k: Array | float) -> Array:
        if not isinstance(k, int):  # a negative value has no other powers
            return jnp.where(k == 0, jnp.ones_like(self.scale), jnp.nan)
        value = self.scale**k * _moment_of(self._xi_for_moment(k), k)
        return jnp.where(self._has_moment(k), value, jnp.inf)

    @elementwise
    def var(self) -> Array:
        """Returns the variance, or `inf` where there is none."""
        variance = self.scale**2 * _variance_of(self._xi_for_moment(2))
        return jnp.where(self._has_moment(2), variance, jnp.inf)

    @elementwise
    def cv(self) -> Array:
        """Returns the coefficient of variation: `inf` with no variance, `nan` with no mean."""
        xi = self._xi_for_moment(2)
        value = jnp.sqrt(_variance_of(xi)) / (self.loc / self.scale + mean_of(xi))
        otherwise = jnp.where(self._has_moment(1), jnp.inf, jnp.nan)
        return jnp.where(self._has_moment(2), value, otherwise)

    def _skewness(self, k: Array) -> Array:
        xi = self._xi_for_moment(3)
        mean, variance = mean_of(xi), _variance_of(xi)
        return (_moment_of(xi, 3) - mean * (3 * variance + mean**2)) / variance**1.5

    def _mode(self) -> Array:
        humped = self._xi > -1
        peak = self._from_reduced(-jnp.log1p(jnp.where(humped, self._xi, 0)))
        return jnp.where(humped, peak, self._ends()[1])

    def _entropy(self) -> Array:
        return LAW.entropy - self._log_rate(jnp.full_like(self.scale, LAW.mean))

    def _mrl(self, y: Array) -> Array:
        """Returns scale·∫(1 - exp(-s))·s^(-xi - 1) ds from 0 to u = -log F, divided by sf."""
        w, xi = self._reduced(y), self._xi_for_moment(1)
        late = w > -math.log(_SERIES_UP_TO)
        u, k = jnp.exp(-jnp.where(late, w, 0)), np.arange(1, 34)
        signed = jnp.asarray([(-1) ** j / math.factorial(j + 1) for j in range(len(k))], w.dtype)
        powers = jnp.stack([u**j for j in range(len(k))], -1)
        series = (signed * powers / (k.astype(w.dtype) - xi[..., None])).sum(-1)
        in_tail = self.scale * jnp.exp(xi * jnp.where(late, w, 0)) * series / expm1_over(-u)
        # Earlier it is mean - x, plus the integral of F up to x.
        u = jnp.exp(-jnp.where(late, 0, jnp.maximum(w, -6)))
        nodes, weights = (each.astype(w.dtype) for each in _LAGUERRE)
        below = jnp.exp(-u) * (weights * (u[..., None] + nodes) ** (-xi[..., None] - 1)).sum(-1)
        return jnp.where(late, in_tail, (self.scale * (mean_of(xi) + below) - y) / -jnp.expm1(-u))

    def _hazard_peak(self) -> Array:
        return self._if_heavy(InverseWeibull._hazard_peak)

    def _mrl_minimum(self) -> Array:
        return self._if_heavy(InverseWeibull._mrl_minimum)

    def _if_heavy(self, turning_point: Callable[[InverseWeibull], Array | float]) -> Array:
        """Returns the equal inverse Weibull's turning point, or the upper end if xi ≤ 0."""
        shape = 1 / jnp.where(self._xi > 0, self._xi, 0.5)
        unit = pytrees.unchecked(InverseWeibull, shape=shape, scale=shape**0, loc=0 * shape)
        heavy = self.scale * shape * (turning_point(unit) - 1)
        return jnp.where(self._xi > 0, heavy, self._ends()[1])

    def _exceeds(self, other: Distribution) -> Array:
        return for_each_pair(bind(by_reduced_variate, LAW, "logcdf"), self, other, PANEL_NODES)

    def _exceeded_by(self, other: Distribution) -> Array:
        return for_each_pair(bind(by_reduced_variate, LAW, "logsf"), self, other, PANEL_NODES)

    def _retract(self, step: Array) -> Self:
        moved = self.loc + self.scale * step[0], self.scale * jnp.exp(step[1])
        return pytrees.replace(self, loc=moved[0], scale=moved[1])


def mean_of(xi: Array) -> Array:
    """Returns (Γ(1 - xi) - 1)/xi, the mean at loc 0 and scale 1."""
    log_over_xi = LAW.mean + xi * LAW.cumulants_over_square(xi)
    return log_over_xi * expm1_over(xi * log_over_xi)


def _variance_of(xi: Array) -> Array:
    """Returns (Γ(1 - 2·xi) - Γ(1 - xi)²)/xi², the variance at scale 1."""
    excess = 4 * LAW.cumulants_over_square(2 * xi) - 2 * LAW.cumulants_over_square(xi)
    return jnp.exp(2 * lax.lgamma(1 - xi)) * excess * expm1_over(xi**2 * excess)


def _moment_of(xi: Array, k: int) -> Array:
    """Returns the moment Σ ±C(k, j)·Γ(1 - j·xi)/xi^k, by an integral where that sum cancels."""
    cancels = (k * xi > -8) & (k * xi < 0.7)
    far, near = jnp.where(cancels, -1, xi), jnp.where(cancels, xi, 0)[..., None]
    gammas = (
        math.comb(k, j) * (-1.0) ** j * jnp.exp(lax.lgamma(1 - j * far)) for j in range(k + 1)
    )
    w, roots = _W.astype(xi.dtype), np.exp(_LOG_WEIGHTS / max(k, 1)).astype(xi.dtype)
    weighted = roots * w * expm1_over(jnp.where(roots > 0, near * w, 0))
    return jnp.where(cancels & (k > 0), (weighted**k).sum(-1), sum(gammas) / (-far) ** k)


# After Hosking, Wallis and Wood (1985).
def _xi_of_l_skewness(skewness: Array) -> Array:
    """Returns the xi with this L-skewness, which is ±1 only if all values but one are equal."""
    fixed = lax.stop_gradient(skewness)
    low, high = jnp.full_like(fixed, -50), jnp.ones_like(fixed)
    guess = -7.8 * (2 / (3 + fixed) - _LOG_2 / _LOG_3)
    root = falling_root(lambda xi: _l_skewness_excess(xi, fixed), low, high, jnp.minimum(guess, 1))
    inside = jnp.abs(fixed) < 1 - jnp.finfo(fixed.dtype).eps ** 0.75
    return jnp.where(inside, implicit(_l_skewness_excess, root, skewness), jnp.nan)


def _l_skewness_excess(xi: Array, skewness: Array) -> Array:
    """Returns how far the L-skewness at xi, 2·(3^xi - 1)/(2^xi - 1) - 3, falls short."""
    return skewness + 3 - 2 * _LOG_3 / _LOG_2 * expm1_over(_LOG_3 * xi) / expm1_over(_LOG_2 * xi)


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
    convex_regions = False
    explanations = Explanations(
        absurd=f"the optimum has xi above {MOST_XI}, and absurd return levels. That comes of a "
        "cluster of small values, such as dry years: leave them out, or use method 'gmle'. For a "
        "tail that is truly so heavy, fit the inverse Weibull with loc='free'"
    )
    special_cases: ClassVar = {Gumbel: {"xi": 0}, InverseWeibull: None}
    _rule = "scale must be positive and finite, xi finite"
    irregular_up_to: ClassVar = {"xi": -0.5}  # Smith (1985)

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
        return {short: self.xi <= self.irregular_up_to["xi"], heavy: self.xi > 2}
