"""Erto's polynomial model: a cubic cumulative hazard whose slope is never negative."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from iwjax.distributions.base import ZERO, Distribution, family, is_finite, monotone_peak
from iwjax.distributions.exponential import Exponential
from iwjax.distributions.special.calculus import LOG_TANH_SINH, along_nodes, root_of
from iwjax.distributions.support import Explanations
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers, float_type, namespace

# With a hazard that is never negative, H is at least this share of c1·y + c3·y³.
_LEAST_SHARE = 1 - 3**0.5 / 2


@family
class CubicHazard(Distribution):
    """A cubic cumulative hazard: F(x) = 1 - exp(-c1·y - c2·y² - c3·y³), with y = x - loc.

    Args:
        c1: 0 or more.
        c2: At least -√(3·c1·c3), so that the hazard is never negative.
        c3: 0 or more. The three may not all be 0.
        loc: The lower end of the support.

    Returns:
        The distribution, or a batch of them if the parameters are arrays.
    """

    name = "cubic-hazard"
    explanations = Explanations(
        on_bound="a better cubic would have a negative hazard, so this one rests on that limit"
    )
    special_cases: ClassVar = {Exponential: {"c2": 0, "c3": 0}}
    _bounded = ("c1", "c2", "c3")
    _ranges: ClassVar[dict[str, tuple[float, float]]] = {"c2": (-np.inf, np.inf)}
    _rule = (
        "its hazard would not stay positive, which takes finite c1 ≥ 0, c3 ≥ 0 and "
        "c2 ≥ -√(3·c1·c3), not all 0"
    )

    c1: Array
    c2: Array
    c3: Array
    loc: Array = ZERO

    if TYPE_CHECKING:

        def __init__(self, c1: Numbers, c2: Numbers, c3: Numbers, loc: Numbers = 0.0) -> None: ...

    @property
    def scale(self) -> Array:  # type: ignore[override]
        """Returns the first time at which a term of the cumulative hazard reaches 1 in size."""
        fixed = lax.stop_gradient(self) if namespace(self) is jnp else self
        xp = namespace(fixed)
        return 1 / xp.maximum(fixed.c1, xp.maximum(xp.sqrt(abs(fixed.c2)), xp.cbrt(fixed.c3)))

    @property
    def _rounding(self) -> float:
        return 64 * float(np.finfo(float_type(self)).eps)

    def _is_valid(self) -> Array:
        size = self.c1 + cast(Array, abs(self.c2)) + self.c3
        positive = (self.c1 >= 0) & (self.c3 >= 0) & (size > 0)
        positive &= self.c2 >= least_c2(self) * (1 + self._rounding)
        return positive & (size < np.inf) & is_finite(self.loc)

    def _active_bounds(self) -> dict[str, Array]:
        touches = self.c2 <= least_c2(self) * (1 - self._rounding)
        return {"c1": self.c1 == 0, "c2": touches, "c3": self.c3 == 0}

    def _retract(self, step: Array) -> Self:
        """Steps add to √c1, to √c3, and to the height of c2 above its bound.

        So each can leave its bound, and the others can move along that bound.
        """
        first, third = (
            jnp.where(c > 0, jnp.sqrt(jnp.where(c > 0, c, 1)), 0) for c in (self.c1, self.c3)
        )
        more_first, more_third = step[0] / self.scale**0.5, step[2] / self.scale**1.5
        lowering = 3**0.5 * (first * more_third + more_first * (third + more_third))
        moved = pytrees.replace(
            self,
            c1=_root_moved(self.c1, first, more_first),
            c2=self.c2 + step[1] / self.scale**2 - lowering,
            c3=_root_moved(self.c3, third, more_third),
        )
        # Rounding must not carry c2 past its bound, which may have shrunk to almost 0.
        short = lax.stop_gradient(least_c2(moved) - moved.c2)
        slight = (short > 0) & (short < self._rounding / self.scale**2)
        return pytrees.replace(moved, c2=moved.c2 + jnp.where(slight, 2 * short, 0))

    def _step_floors(self) -> dict[str, Array]:
        return {"c2": jnp.minimum(least_c2(self) - self.c2, 0) * self.scale**2}

    def _rescaled(self, factor: Array) -> Self:
        # The barriers keep the compiler from forming factor³, which may overflow.
        once = lax.optimization_barrier((self.c2 / factor, self.c3 / factor))
        c3 = lax.optimization_barrier(once[1] / factor) / factor
        return pytrees.replace(self, c1=self.c1 / factor, c2=once[0] / factor, c3=c3)

    def _standard(self) -> Self:
        return self._rescaled(1 / self.scale)

    def _cumulative(self, y: Array) -> Array:
        return y * (self.c1 + y * (self.c2 + y * self.c3))

    def _hazard(self, y: Array) -> Array:
        return jnp.maximum(self.c1 + y * (2 * self.c2 + 3 * y * self.c3), 0)

    def _log_hazard(self, y: Array) -> Array:
        return fastmath.log_ratio(self._hazard(y), 1.0)

    def _logpdf(self, y: Array) -> Array:
        cumulative = self._cumulative(y)
        return jnp.where(cumulative == jnp.inf, -jnp.inf, self._log_hazard(y) - cumulative)

    def _logcdf(self, y: Array) -> Array:
        return fastmath.log1mexp(fastmath.log(self._cumulative(y)))

    def _logsf(self, y: Array) -> Array:
        return -self._cumulative(y)

    def _first_to_reach(self, level: Array | float) -> Array:
        """Returns the first time at which a positive term reaches `level`."""
        c1, c2, c3 = lax.stop_gradient((self.c1, jnp.maximum(self.c2, 0), self.c3))
        level = lax.stop_gradient(level)
        later = jnp.minimum(jnp.sqrt(level) / jnp.sqrt(c2), jnp.cbrt(level) / jnp.cbrt(c3))
        return jnp.minimum(level / c1, later)

    def _at_hazard(self, level: Array) -> Array:
        def short(s: Array, args: tuple) -> Array:
            return fastmath.log_ratio(args[1], args[0]._cumulative(jnp.exp(s)))

        unit = self._standard()
        low, high = (jnp.log(unit._first_to_reach(level * k)) for k in (1 / 4, 1 / _LEAST_SHARE))
        return self.scale * jnp.exp(root_of(short, (unit, level), low, high))

    def _ppf(self, q: Array) -> Array:
        return self._at_hazard(-fastmath.log1p(-q))

    def _isf(self, q: Array) -> Array:
        return self._at_hazard(-fastmath.log(q))

    def _quadrature(self, depth: Array | float) -> tuple[Self, Array, Array]:
        """Returns the law of Y/scale, and the logs of its nodes and weights to H = `depth`."""
        unit = self._standard()
        end = jnp.log(unit._first_to_reach(depth / _LEAST_SHARE))[..., None]
        nodes, weights = (end + each.astype(end.dtype) for each in LOG_TANH_SINH)
        return along_nodes(unit), nodes, weights

    def _has_moment(self, k: Array | float) -> Array:
        return k > -1 - (self.c1 == 0) * (1 + (self.c2 == 0))

    def _log_moment(self, k: Array) -> Array:
        unit, nodes, weights = self._quadrature(40 + 3 * jnp.abs(k))
        y = jnp.exp(nodes)
        logs = weights + along_nodes(k) * nodes - unit._cumulative(y)
        hazard = unit._hazard(y)
        return logsumexp(
            jnp.where(hazard > 0, logs + jnp.log(jnp.where(hazard > 0, hazard, 1)), -jnp.inf), -1
        )

    def _mean(self) -> Array:
        unit, nodes, weights = self._quadrature(40.0)
        return self.scale * jnp.exp(weights - unit._cumulative(jnp.exp(nodes))).sum(-1)

    def _mrl(self, y: Array) -> Array:
        """Returns the mean of the life that is left, which has a cubic cumulative hazard too."""
        return pytrees.replace(self, c1=self._hazard(y), c2=self.c2 + 3 * self.c3 * y)._mean()

    def _entropy(self) -> Array:
        unit, nodes, weights = self._quadrature(40.0)
        y = jnp.exp(nodes)
        hazard = unit._hazard(y)
        terms = hazard * jnp.log(jnp.where(hazard > 0, hazard, 1))
        return 1 + jnp.log(self.scale) - (terms * jnp.exp(weights - unit._cumulative(y))).sum(-1)

    def _mode(self) -> Array:
        """The density rises where h' > h². Past the hazard's trough h' - h² is concave."""

        def rise(y: Array, dist: CubicHazard) -> Array:
            return 2 * dist.c2 + 6 * dist.c3 * y - dist._hazard(y) ** 2

        def bend(y: Array, dist: CubicHazard) -> Array:
            return 6 * dist.c3 - 2 * dist._hazard(y) * (2 * dist.c2 + 6 * dist.c3 * y)

        unit = self._standard()
        trough = jnp.where(unit.c2 < 0, -unit.c2 / jnp.where(unit.c2 < 0, 3 * unit.c3, 1), 0)
        hump = root_of(rise, unit, root_of(bend, unit, trough, trough + 4), trough + 4)
        higher = (hump > 1e-9) & (jnp.exp(unit._logpdf(hump)) > unit.c1)
        return jnp.where(higher, self.scale * hump, 0)

    def _final_hazard(self) -> Array:
        return jnp.where(jnp.abs(self.c2) + self.c3 > 0, jnp.inf, self.c1)

    def _hazard_peak(self) -> Array:
        return monotone_peak(jnp.abs(self.c2) + self.c3)

    _mrl_minimum = _hazard_peak


def least_c2(dist: CubicHazard) -> Array:
    """Returns the c2 at which, with its c1 and c3, the hazard touches 0."""
    xp, both = namespace(dist), (dist.c1 > 0) & (dist.c3 > 0)
    first, third = (xp.sqrt(xp.where(both, c, 1)) for c in (dist.c1, dist.c3))
    return xp.where(both, -(3**0.5) * first * third, 0)


def _root_moved(value: Array, root: Array, step: Array) -> Array:
    """Returns (root + step)², with derivatives that also hold at a `value` of 0."""
    moved = value + step * (2 * root + step)
    # Near 0 the sum cancels, and could round to below it.
    return lax.stop_gradient((root + step) ** 2) + (moved - lax.stop_gradient(moved))
