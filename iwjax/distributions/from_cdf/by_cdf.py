"""Families known by their log-CDF alone: all else follows by autodiff, roots and quadrature."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from iwjax.distributions.base import Distribution, _mrl_fall, elementwise, parameters_of
from iwjax.distributions.from_cdf.rewriting import log_complement, log_density
from iwjax.distributions.special.calculus import along_nodes, peak_among, root_of, slope
from iwjax.distributions.special.coordinates import is_unbounded, stepped
from iwjax.distributions.support import Explanations
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike, Numbers
from iwjax.errors import DataError

# The nodes and weights of a `TailRule`.
_STEP = 1 / 16
_T = np.arange(-3.5, 23, _STEP)
_NODES = np.exp(_T - np.exp(-_T)) / 16  # double exponential at 0, evenly spaced in log far out
_LOG_WEIGHTS = np.log(_STEP * _NODES * (1 + np.exp(-_T)))


class ByCdf(Distribution):
    """A family that needs to define nothing but `_logcdf`, not even a `scale`.

    With `_logsf` too, its upper tail is more exact. `define_family` makes such classes.
    """

    convex_regions = False
    explanations = Explanations(
        caveat=" (or else the family's formula overflows for these data: try a unit in which they "
        "are near 1, or give logsf)"
    )

    @classmethod
    def _start(cls, sample: object) -> Mapping[str, Array]:
        """Returns the family's own starting values, for any of its parameters."""
        return {}

    @classmethod
    def _has_own_logsf(cls) -> bool:
        return cls._logsf is not ByCdf._logsf

    def _retract(self, step: Array) -> Self:
        moved = {}
        for i, each in enumerate(parameters_of(type(self))):
            unit = _natural_step(self, each.name) if is_unbounded(each) else 1
            moved[each.name] = stepped(each, getattr(self, each.name), unit * step[i])
        return pytrees.replace(self, **moved)

    def _on_support(
        self, function: Callable, x: Numbers, below: ArrayLike, beyond: ArrayLike
    ) -> Array:
        # No time is known to be safe for the formula, so each member borrows one of its others.
        # Masking gradients time by time would repeat the work on the parameters for each.
        y, batch = jnp.asarray(x) - self.loc, self.batch_shape
        y = jnp.broadcast_to(y, jnp.broadcast_shapes(y.shape, batch))
        outside = (y <= 0) | (y == jnp.inf)
        shared = [i for i, size in enumerate((1,) * (y.ndim - len(batch)) + batch) if size == 1]
        usable = lax.stop_gradient(jnp.where((y > 0) & (y < jnp.inf), y, 0))
        stand_in = usable.max(shared, initial=0).reshape(batch)
        masked = pytrees.mask_gradients(stand_in > 0, self)
        value = getattr(masked, function.__name__)(jnp.where(outside, stand_in, y))
        return jnp.where(outside, jnp.where(y <= 0, below, beyond), value)

    @elementwise
    def logcdf(self, x: Numbers) -> Array:
        """Returns the log of the distribution function at the times `x`."""
        return _at_most_0(self._on_support(self._logcdf, x, -jnp.inf, 0.0))

    def _logsf(self, y: Array) -> Array:
        return log_complement(_at_most_0(self._logcdf(y)))

    def _density_by_cdf(self, y: Array) -> Array:
        """Returns the log-density of log time, like `_density_by_sf` and `_log_density`."""
        return log_density(self._logcdf, 1, y)

    def _density_by_sf(self, y: Array) -> Array:
        return log_density(self._logsf, -1, y)

    def _log_density(self, y: Array) -> Array:
        if not self._has_own_logsf():
            return self._density_by_cdf(y)
        late = self._logcdf(y) > -math.log(2)
        upper = type(self)._density_by_sf(*pytrees.mask_gradients(late, (self, y)))
        lower = type(self)._density_by_cdf(*pytrees.mask_gradients(~late, (self, y)))
        return jnp.where(late, upper, lower)

    def _logpdf(self, y: Array) -> Array:
        return self._log_density(y) - fastmath.log(y)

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

    def _has_moment(self, k: Array | float) -> Array:
        lower, upper, _ = _halves(self)
        return ~(lower.diverges(-k) | upper.diverges(k))

    def _log_moment(self, k: Array) -> Array:
        """Returns log E[(Y/median)^k]."""
        lower, upper, log_total = _halves(self)
        early = lower.log_expectation(-along_nodes(k) * lower.distance, -k)
        late = upper.log_expectation(along_nodes(k) * upper.distance, k)
        return jnp.logaddexp(early, late) - log_total

    @elementwise
    def _moment_about_loc(self, k: Array | float) -> Array:
        def value(k: Array) -> Array:
            return jnp.exp(k * jnp.log(self._time_unit()) + self._log_moment(k))

        return self._where_moment(k, value, jnp.inf)

    def _entropy(self) -> Array:
        lower, upper, log_total = _halves(self)
        early = jnp.exp(lower.log_mass) * (-lower.distance - lower.log_density)
        late = jnp.exp(upper.log_mass) * (upper.distance - upper.log_density)
        return jnp.log(self._time_unit()) + (early + late).sum(-1) / jnp.exp(log_total)

    def _mrl(self, y: Array) -> Array:
        """Integrates the tail that lacks the median, so that the rule never crosses the bulk."""
        median, width = _bulk(self)
        late, exists = y > median, self._has_moment(1.0)
        rule = _tail_rule(self, y, jnp.where(late, width, -width))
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

    def _mode(self) -> Array:
        return _peak(self, ByCdf._logpdf)

    def _hazard_peak(self) -> Array:
        return _peak(self, ByCdf._log_hazard)

    def _mrl_minimum(self) -> Array:
        return _peak(self, lambda dist, y: -jnp.log(dist._mrl(y)), _mrl_fall)

    def _rescaled(self, factor: Array) -> Self:
        raise DataError(f"The {self.name} family does not say which of its parameters are times.")


def _at_most_0(log_p: Array) -> Array:
    """Returns the log-probability with rounding above 0 removed, or `nan` for a larger excess."""
    return jnp.where(log_p > 0, jnp.where(log_p < _tolerance(log_p), 0, jnp.nan), log_p)


def _agree(log_p: Array, p: Array, least: float) -> Array:
    """Returns whether two probabilities agree. Above `least`, the rounding of 1 - p is forgiven."""
    rounding = jnp.where(p > least, 16 * jnp.finfo(p.dtype).eps, 0)
    return jnp.abs(jnp.exp(log_p) - p) <= _tolerance(p) * p + rounding


def _time(t: Array, origin: Array, width: Array) -> Array:
    return origin * jnp.exp(width * (jnp.exp(t) - jnp.exp(-t)) / 2)


def _odds_left(t: Array, args: tuple[ByCdf, Array, Array, Array]) -> Array:
    """Log odds and log time both pass through asinh, so that a bisection covers every float."""
    dist, target, origin, width = args
    lower, upper = dist._log_tails(_time(t, origin, width))
    # The formula has a value at the origin, so a `nan` lies in the tail on that side.
    return jnp.where(jnp.isnan(lower - upper), -t * jnp.inf, target - fastmath.asinh(lower - upper))


def _search(dist: ByCdf, odds: Array, origin: Array, width: Array) -> Array:
    """Returns the time with these log odds of failure."""
    reach, target = (
        fastmath.asinh(math.log(jnp.finfo(width.dtype).max) / width),
        fastmath.asinh(odds),
    )
    start = jnp.clip(target, -reach, reach)
    t = root_of(_odds_left, (dist, target, origin, width), -reach, reach, start)
    return _time(t, origin, width)


@jax.jit
def _bulk(dist: ByCdf) -> tuple[Array, Array]:
    """Returns the median, and there the change in log time per unit of log odds, as constants."""
    dist = lax.stop_gradient(dist)
    one = jnp.ones(dist.batch_shape, dist.loc.dtype)

    def try_next(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        origin, lost, tries = state
        position = (0.5 + tries * 0.6180339887) % 1 - 0.5
        origin = jnp.where(lost, jnp.finfo(one.dtype).max ** (0.9 * position), origin)
        return origin, lost & jnp.isnan(jnp.subtract(*dist._log_tails(origin))), tries + 1

    first: tuple[Array, Array, Array] = one, dist._is_valid() & (one > 0), jnp.zeros((), one.dtype)
    origin = lax.while_loop(lambda state: state[1].any() & (state[2] < 512), try_next, first)[0]
    median = _search(dist, 0 * one, origin, one)
    width = 0.5 / slope(lambda s: dist._logcdf(median * jnp.exp(s)), 0 * one)
    return median, jnp.where(width > 0, jnp.minimum(width, 100), 1)


def _natural_step(dist: ByCdf, name: str) -> Array:
    """Returns, as a constant, the change in a parameter that moves the bulk's log odds by 1."""
    dist, (median, width) = lax.stop_gradient(dist), _bulk(dist)
    times = median * jnp.exp(jnp.stack([-width, 0 * width, width]))

    def odds(value: Array) -> Array:
        return jnp.subtract(*pytrees.replace(dist, **{name: value})._log_tails(times))

    value = jnp.asarray(getattr(dist, name))
    # Where it has next to no effect, it may be a time, a rate or a pure number.
    most = 100 * jnp.maximum(jnp.abs(value), jnp.maximum(median, 1 / median))
    return jnp.fmin(1 / jnp.abs(slope(odds, value)).max(0), most)


def _peak(
    dist: ByCdf,
    log_height: Callable[[ByCdf, Array], Array],
    rise: Callable[[Array, ByCdf], Array] | None = None,
) -> Array:
    """Returns where a curve is highest, from a grid of quantiles; or `nan` if it is level.

    `rise` has the sign of the curve's slope, as a function of log time.
    """
    fixed, dtype = along_nodes(lax.stop_gradient(dist)), dist.loc.dtype
    eps = float(jnp.finfo(dtype).eps)
    odds = jnp.sinh(jnp.linspace(-1, 1, 65, dtype=dtype) * math.asinh(-math.log(eps**0.6)))
    median, width = along_nodes(_bulk(dist))
    times = _search(fixed, odds, median, width)
    rise = rise or (lambda s, dist: slope(lambda s: log_height(dist, jnp.exp(s)), s))
    stopped = jnp.diff(jnp.log(times)) < eps**0.25 * width  # at an end of the support
    start = jnp.where(stopped[..., 0], times[..., 0], 0)
    end = jnp.where(stopped[..., -1], times[..., -1], jnp.inf)
    return peak_among(times, log_height(fixed, times), rise, dist, (start, end))


def _quantile(dist: ByCdf, below: Array, above: Array) -> Array:
    y = _search(dist, fastmath.log_ratio(below, above), *_bulk(dist))
    smaller = jnp.where(below < above, *dist._log_tails(y))
    return jnp.where(_agree(smaller, jnp.minimum(below, above), 1e-10), y, jnp.nan)


@jax.jit
def _halves(dist: ByCdf) -> tuple[TailRule, TailRule, Array]:
    """Returns the rules below and above the median, and their log mass: `nan` unless near 0."""
    median, width = _bulk(dist)
    both = _tail_rule(dist, median, jnp.stack([-width, width]))
    log_total = jnp.log(jnp.exp(both.log_mass).sum((0, -1)))
    lower, upper = (TailRule(*(leaf[side] for leaf in both)) for side in (0, 1))
    return lower, upper, jnp.where(abs(log_total) < _tolerance(width) / 8, log_total, jnp.nan)


class TailRule(NamedTuple):
    """A rule for expectations over one tail, in the distance d from its origin in log time.

    The nodes lie along the last axis. Those at which the density under- or overflows take their
    values from the power law through the last nodes before them. That law's index also says which
    moments exist.
    """

    distance: Array
    log_density: Array  # of log time
    log_mass: Array
    extended: Array  # whether a node's density comes from the power law
    decay: Array  # the density falls as exp(-decay·d) in the end
    doubt: Array  # how much that rate was still changing
    cut_off: Array  # whether the density dropped to 0 at once, as at the end of a support

    def diverges(self, k: Array) -> Array:
        """Returns whether E[exp(k·d)] is infinite."""
        margin = jnp.finfo(self.decay.dtype).eps ** 0.45
        return ~self.cut_off & (k > 0) & (k >= self.decay * (1 - margin) + 20 * self.doubt)

    def log_expectation(self, log_values: Array, k: Array) -> Array:
        """Returns the log of the integral of values that grow as exp(k·d), or `nan` if unsure."""
        logs = self.log_mass + log_values
        total = logsumexp(logs, -1)
        share = jnp.where(self.extended, jnp.exp(logs - total[..., None]), 0).sum(-1)
        sure = share * self.doubt < _tolerance(total) * (self.decay - k)
        return jnp.where(sure, total, jnp.nan)


def _tolerance(like: Array) -> float:
    """Returns the relative error beyond which a result in this precision is `nan`."""
    return float(jnp.finfo(like.dtype).eps) ** 0.4


@jax.jit
def _tail_rule(dist: ByCdf, origin: Array, width: Array) -> TailRule:
    """Returns the rule from the time `origin` upwards, or downwards if `width` is negative.

    `width` is the order of the spread of log time.
    """
    log_density_at = along_nodes(dist)._log_density
    nodes, log_weights = (jnp.asarray(each, width.dtype) for each in (_NODES, _LOG_WEIGHTS))
    origin, width = origin[..., None], width[..., None]
    distance, limit = jnp.abs(width) * nodes, -0.8 * math.log(jnp.finfo(width.dtype).tiny)
    time = origin * jnp.exp(width * nodes)
    trial = lax.stop_gradient(log_density_at(time))
    good = (jnp.abs(trial) < limit) & (distance < limit)
    count = jnp.where(good, nodes.size, jnp.arange(nodes.size)).min(-1, keepdims=True)
    extended = jnp.arange(nodes.size) >= count
    logs = log_density_at(origin * jnp.exp(jnp.where(extended, 0, width * nodes)))

    last = jnp.maximum(count - np.array([9, 5, 1]), 0)
    at, height = jnp.abs(width) * nodes[last], jnp.take_along_axis(logs, last, -1)
    earlier, index = jnp.moveaxis(-jnp.diff(height) / jnp.diff(at), -1, 0)
    line = height[..., 2:] - index[..., None] * (distance - at[..., 2:])
    logs = jnp.where(extended, line, logs)
    log_mass = logs + log_weights + jnp.log(jnp.abs(width))
    vanished = (jnp.arange(nodes.size) == count) & (trial == -jnp.inf) & (time > 0)
    cut_off = (vanished & (time < jnp.inf)).any(-1) & (height[..., 2] > -limit / 2)
    return TailRule(distance, logs, log_mass, extended, index, jnp.abs(index - earlier), cut_off)
