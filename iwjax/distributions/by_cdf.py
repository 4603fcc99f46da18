"""Families known by their log-CDF alone: all else follows by autodiff, roots and quadrature."""

import math
from collections.abc import Callable, Mapping
from typing import NoReturn, Self

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import Distribution, elementwise
from iwjax.distributions.coordinates import stepped
from iwjax.distributions.formulas import log_complement
from iwjax.distributions.quadrature import along_nodes
from iwjax.distributions.ranges import Parameter
from iwjax.distributions.roots import root_of, slope
from iwjax.distributions.tail_rule import Tail, tail, tolerance
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError


class ByCdf(Distribution):
    """A family that defines `_logcdf`, and `_ranges` for parameters that are not just positive.

    It needs no `scale`. It may define `_logsf` as well, for a more exact upper tail.
    """

    def __init_subclass__(cls) -> None:
        names = [name for name in cls.__annotations__ if name[0] != "_"]
        ranges = [cls._range(name) for name in names if name not in ("name", "loc")]
        if ranges and "_rule" not in vars(cls):
            cls._rule = "it takes " + ", ".join(f"{a:g} < {k} < {b:g}" for k, a, b in ranges)

    @classmethod
    def _range(cls, name: str) -> Parameter:
        return Parameter(name, *cls._ranges.get(name, ()))

    @classmethod
    def _start(cls, sample: object) -> Mapping[str, Array]:
        """The family's own starting values, for any of its parameters."""
        return {}

    @classmethod
    def _has_own_logsf(cls) -> bool:
        return cls._logsf is not ByCdf._logsf

    def _is_valid(self) -> Array:
        valid = abs(self.loc) < math.inf
        for name, low, high in map(self._range, self.parameters):
            valid = valid & (getattr(self, name) > low) & (getattr(self, name) < high)
        return valid

    def _retract(self, step: Array) -> Self:
        pairs = enumerate(self.parameters)
        moved = {k: stepped(self._range(k), getattr(self, k), step[i]) for i, k in pairs}
        return pytrees.replace(self, **moved)

    def _on_support(self, function: Callable, x: Array, below: Array, beyond: Array) -> Array:
        # No time is known to be safe for the formula, so its inputs' gradients are masked.
        y = x - self.loc
        outside = (y <= 0) | (y == jnp.inf)
        masked = pytrees.mask_gradients(~outside, self)
        value = getattr(masked, function.__name__)(jnp.where(outside, 1, y))
        return jnp.where(outside, jnp.where(y <= 0, below, beyond), value)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        """The logarithm of the probability of failure by time x."""
        return _at_most_0(self._on_support(self._logcdf, x, -jnp.inf, 0.0))

    def _logsf(self, y: Array) -> Array:
        return log_complement(_at_most_0(self._logcdf(y)))

    def _log_density(self, y: Array, per: Array | float = 1.0) -> Array:
        """The log-density of log time, less log(per)."""
        value, rate = jax.jvp(self._logcdf, (y,), (y,))
        if self._has_own_logsf():
            late = value > -math.log(2)
            early, later = (pytrees.mask_gradients(side, (self, y)) for side in (~late, late))
            lower = jax.jvp(early[0]._logcdf, early[1:], early[1:])
            upper = jax.jvp(later[0]._logsf, later[1:], later[1:])
            value, rate = pytrees.select(late, (upper[0], -upper[1]), lower)
        return jnp.where(value == -jnp.inf, -jnp.inf, value + fastmath.log_ratio(rate, per))

    def _logpdf(self, y: Array) -> Array:
        return self._log_density(y, y)

    def _log_hazard(self, y: Array) -> Array:
        logpdf, logsf = self._logpdf(y), self._logsf(y)
        return jnp.where(logsf == -jnp.inf, jnp.nan, logpdf - logsf)

    def _final_hazard(self) -> Array:
        return jnp.full_like(self.loc, jnp.nan)

    def _log_tails(self, y: Array) -> tuple[Array, Array]:
        lower = _at_most_0(self._logcdf(y))
        return lower, self._logsf(y) if self._has_own_logsf() else log_complement(lower)

    def _ppf(self, q: Array) -> Array:
        return _quantile(self, q, 1 - q)

    def _isf(self, q: Array) -> Array:
        return _quantile(self, 1 - q, q)

    def _time_unit(self) -> Array:
        return _bulk(self)[0]

    def _has_moment(self, k: Array) -> Array:
        lower, upper, _ = _halves(self)
        return ~(lower.diverges(-k) | upper.diverges(k))

    def _log_moment(self, k: Array) -> Array:
        """log E[(Y/median)^k]."""
        lower, upper, log_total = _halves(self)
        early = lower.log_expectation(-along_nodes(k) * lower.distance, -k)
        late = upper.log_expectation(along_nodes(k) * upper.distance, k)
        return jnp.logaddexp(early, late) - log_total

    @elementwise
    def _moment_about_loc(self, k: Array) -> Array:
        def value(k: Array) -> Array:
            return jnp.exp(k * jnp.log(self._time_unit()) + self._log_moment(k))

        return self._where_moment(k, value, jnp.inf)

    def _entropy(self) -> Array:
        lower, upper, log_total = _halves(self)
        early = jnp.exp(lower.log_mass) * (-lower.distance - lower.log_density)
        late = jnp.exp(upper.log_mass) * (upper.distance - upper.log_density)
        return jnp.log(self._time_unit()) + (early + late).sum(-1) / jnp.exp(log_total)

    def _mrl(self, y: Array) -> Array:
        """From the tail that does not hold the median, so that the rule never crosses the bulk."""
        median, width = _bulk(self)
        late, exists = y > median, self._has_moment(1.0)
        rule = _tail(self, y, jnp.where(late, width, -width))
        k = jnp.where(late & exists, 1.0, 0.0)
        gaps = along_nodes(k) * rule.distance + log_complement(-rule.distance)
        log_gap, log_mass = rule.log_expectation(gaps, k), rule.log_expectation(0 * gaps, 0 * k)
        lower, upper = self._log_tails(y)
        # So early that the density underflows, nothing has failed yet.
        none = lower < math.log(jnp.finfo(y.dtype).eps)
        ok = _agree(jnp.where(late, upper, lower), jnp.exp(log_mass), 0.0)
        excess = jnp.where(ok, y * jnp.exp(log_gap - jnp.where(late, log_mass, 0)), jnp.nan)
        early = jnp.where(exists, self._mean(), y) - y + jnp.where(none, 0, excess)
        return jnp.where(late, excess, early * jnp.exp(-jnp.where(late, 0, upper)))

    def _unknown(self, what: str) -> NoReturn:
        raise DataError(f"The {self.name} family is known by its CDF alone, which {what}.")

    def _mode(self) -> Array:
        self._unknown("does not say how many peaks its density has: evaluate pdf on a grid")

    def _hazard_peak(self) -> Array:
        self._unknown("does not say how many peaks its hazard has: evaluate hazard on a grid")

    def _mrl_minimum(self) -> Array:
        self._unknown("does not say how many troughs its mrl has: evaluate mrl on a grid")

    def _rescaled(self, factor: Array) -> Self:
        self._unknown("does not say how its parameters change with the unit of time")


def _at_most_0(log_p: Array) -> Array:
    """With rounding above 0 removed, and `nan` for more than rounding."""
    return jnp.where(log_p > 0, jnp.where(log_p < tolerance(log_p), 0, jnp.nan), log_p)


def _agree(log_p: Array, p: Array, least: float) -> Array:
    """Whether two probabilities agree. Above `least`, the rounding of 1 - p is forgiven."""
    rounding = jnp.where(p > least, 16 * jnp.finfo(p.dtype).eps, 0)
    return jnp.abs(jnp.exp(log_p) - p) <= tolerance(p) * p + rounding


@jax.custom_jvp
def _asinh(x: Array) -> Array:
    size = jnp.minimum(jnp.abs(x), 1e15)
    return jnp.sign(x) * fastmath.log1p(size + size * size / (1 + jnp.sqrt(1 + size * size)))


_asinh.defjvps(lambda dx, _, x: dx * jnp.where(abs(x) < 1e15, lax.rsqrt(1 + x * x), jnp.nan))


def _time(t: Array, origin: Array, width: Array) -> Array:
    return origin * jnp.exp(width * (jnp.exp(t) - jnp.exp(-t)) / 2)


def _odds_left(t: Array, args: tuple[ByCdf, Array, Array, Array]) -> Array:
    """Log odds and log time both pass through asinh, so that a bisection covers every float."""
    dist, target, origin, width = args
    lower, upper = dist._log_tails(_time(t, origin, width))
    # The formula has a value at the origin, so a `nan` lies in the tail on that side.
    return jnp.where(jnp.isnan(lower - upper), -t * jnp.inf, target - _asinh(lower - upper))


def _search(dist: ByCdf, odds: Array, origin: Array, width: Array) -> Array:
    """The time with these log odds of failure."""
    reach, target = _asinh(math.log(jnp.finfo(width.dtype).max) / width), _asinh(odds)
    start = jnp.clip(target, -reach, reach)
    t = root_of(_odds_left, (dist, target, origin, width), -reach, reach, start)
    return _time(t, origin, width)


@jax.jit
def _bulk(dist: ByCdf) -> tuple[Array, Array]:
    """The median, and there the change in log time for a unit of log odds. Both are constants."""
    dist = lax.stop_gradient(dist)
    one = jnp.ones(dist.batch_shape, dist.loc.dtype)

    def try_next(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        origin, lost, tries = state
        position = (0.5 + tries * 0.6180339887) % 1 - 0.5
        origin = jnp.where(lost, jnp.finfo(one.dtype).max ** (0.9 * position), origin)
        return origin, lost & jnp.isnan(jnp.subtract(*dist._log_tails(origin))), tries + 1

    first = (one, dist._is_valid() & (one > 0), jnp.zeros((), one.dtype))
    origin = lax.while_loop(lambda state: state[1].any() & (state[2] < 512), try_next, first)[0]
    median = _search(dist, 0 * one, origin, one)
    width = 0.5 / slope(lambda s: dist._logcdf(median * jnp.exp(s)), 0 * one)
    return median, jnp.where(width > 0, jnp.minimum(width, 100), 1)


def _quantile(dist: ByCdf, below: Array, above: Array) -> Array:
    y = _search(dist, fastmath.log_ratio(below, above), *_bulk(dist))
    smaller = jnp.where(below < above, *dist._log_tails(y))
    return jnp.where(_agree(smaller, jnp.minimum(below, above), 1e-10), y, jnp.nan)


@jax.jit
def _tail(dist: ByCdf, origin: Array, width: Array) -> Tail:
    return tail(along_nodes(dist)._log_density, origin, width)


@jax.jit
def _halves(dist: ByCdf) -> tuple[Tail, Tail, Array]:
    """The rules below and above the median, and the log of their mass: `nan` unless that is 1."""
    median, width = _bulk(dist)
    both = _tail(dist, median, jnp.stack([-width, width]))
    log_total = jnp.log(jnp.exp(both.log_mass).sum((0, -1)))
    lower, upper = (Tail(*(leaf[side] for leaf in both)) for side in (0, 1))
    return lower, upper, jnp.where(abs(log_total) < tolerance(width) / 8, log_total, jnp.nan)
