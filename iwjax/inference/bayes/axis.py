"""Integrating one unnormalised density of one variable, and inverting its distribution function.

No derivative is used, so a density may have corners, and its support may end abruptly.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select

DEPTH = 28.0  # an axis ends where the log-density has fallen by at least this
_SHOULDER = 1.5  # and its nodes are densest down to about this
_SHARP = 1e-11  # the relative precision to which the end of a support is found
_MOST_STEPS = 300
_WAYS, _LEVELS = np.array([-1, 1, -1, 1]), np.repeat([_SHOULDER, DEPTH], 2)
_LAST = np.arange(4) == 3


class Axis(NamedTuple):
    """Nodes x = centre + width·sinh(t), for evenly spaced t from `low` to `high`."""

    centre: Array
    width: Array
    low: Array
    high: Array

    def at(self, share: Array) -> Array:
        """The x at each share of the way from `low` to `high`, along a new last axis."""
        rising = self._exp_t(share)
        return self.centre[..., None] + self.width[..., None] * ((rising - 1 / rising) / 2)

    def log_jacobian(self, share: Array) -> Array:
        """log dx/dshare."""
        rising, length = self._exp_t(share), self.width * (self.high - self.low)
        return fastmath.log(length[..., None] * ((rising + 1 / rising) / 2))

    def _exp_t(self, share: Array) -> Array:
        return jnp.exp(self.low[..., None] + (self.high - self.low)[..., None] * share)


def shares(nodes: int) -> Array:
    return np.linspace(0, 1, nodes)


def simpson(nodes: int) -> Array:
    """Simpson's weights on `shares(nodes)`."""
    weights = np.full(nodes, 2.0)
    weights[1::2], weights[[0, -1]] = 4, 1
    return weights / weights.sum()


class _Search(NamedTuple):
    """First a climb to the peak, then four searches from it: to each shoulder and to each end.

    Both stages try four points a step and share a loop, so that the density is compiled once.
    """

    trials: Array
    peak: Array
    top: Array | float  # the log-density at `peak`
    step: Array
    climbing: Array
    near: Array  # for each of the four searches, the distances between which its goal lies
    far: Array
    iteration: Array | int

    def climb(self, values: Array) -> "_Search":
        best = values.max()
        moved = best > self.top
        peak = jnp.where(moved, jnp.where(values == best, self.trials, -jnp.inf).max(), self.peak)
        level = ~moved & (self.top - values[:2].min() < 5)
        step = self.step * jnp.where(level | (self.iteration == 0), 1, jnp.where(moved, 2, 0.2))
        climbing = ~level & (step > _SHARP * jnp.abs(peak)) & (self.iteration < _MOST_STEPS // 2)
        reach = jnp.where(climbing, np.array([1, 1, 4, 4]), np.sqrt(_LEVELS))
        top = jnp.maximum(self.top, best)
        return _Search(peak + _WAYS * step * reach, peak, top, step, climbing, *self[5:])

    def descend(self, values: Array) -> "_Search":
        """Step each search towards a fall in the log-density of one to two times its level.

        If the density jumps past that range, the search ends just before the jump.
        """
        distance, fallen = jnp.abs(self.trials - self.peak), self.top - values
        near = jnp.where(self.searching & (fallen <= 2 * _LEVELS), distance, self.near)
        far = jnp.where(self.searching & (fallen >= _LEVELS), distance, self.far)
        as_normal = distance * jnp.sqrt(1.3 / jnp.clip(fallen / _LEVELS, 1 / 50, 50))
        following = jnp.where((near < as_normal) & (as_normal < far), as_normal, (near + far) / 2)
        return self._replace(trials=self.peak + _WAYS * following, near=near, far=far)

    @property
    def searching(self) -> Array:
        return self.far - self.near > _SHARP * (jnp.abs(self.peak) + self.near)


def find_axis(
    log_density: Callable[[Array], Array], start: Array, rival: Array, step: Array
) -> Axis:
    """An axis that covers the density about the peak uphill from the better of two starts."""

    def iterate(search: _Search) -> _Search:
        values = jax.vmap(log_density)(search.trials)
        following = select(search.climbing, search.climb(values), search.descend(values))
        return following._replace(iteration=search.iteration + 1)

    def unfinished(search: _Search) -> Array:
        alive = jnp.isfinite(search.top) & search.searching.any()
        return (alive & (search.iteration < _MOST_STEPS)) | (search.iteration == 0)

    trials, zeros = jnp.where(_LAST, rival, start + step * np.array([-1, 1, 0, 0])), jnp.zeros(4)
    first = _Search(trials, start, -jnp.inf, step, np.array(True), zeros, zeros + jnp.inf, 0)
    found = while_loop(unfinished, iterate, first)
    left, right, lowest, highest = _WAYS * found.near
    middle, width = (left + right) / 2, jnp.where(right > left, (right - left) / 2, 1)
    # A hair inside, so that rounding cannot put an end node off the support.
    low, high = (asinh((end - middle) / width) * (1 - 1e-9) for end in (lowest, highest))
    return Axis(found.peak + middle, width, low, high)


def asinh(x: Array) -> Array:
    """The inverse sinh, for |x| below 1e150. Unlike `jnp.arcsinh` it vectorises."""
    return jnp.sign(x) * fastmath.log1p(jnp.abs(x) + x * x / (1 + jnp.sqrt(1 + x * x)))


def log_integral(log_values: Array) -> Array:
    """The log of the integral of exp(`log_values`) along the last axis."""
    top = log_values.max(-1)
    values = jnp.exp(log_values - jnp.where(top > -jnp.inf, top, 0)[..., None])
    return top + jnp.log(values @ simpson(values.shape[-1]))


def _running_simpson(nodes: int) -> Array:
    """The matrix that integrates up to every second node."""
    rule = np.zeros((nodes, nodes // 2 + 1))
    for cell in range(1, nodes // 2 + 1):
        rule[: 2 * cell + 1, cell] = simpson(2 * cell + 1) * 2 * cell / (nodes - 1)
    return rule


def integration_error(values: Array) -> Array:
    """The largest error of the running integral along the last axis, by Richardson's rule."""
    difference = _running_simpson(values.shape[-1])[:, ::2]
    difference[::2] -= _running_simpson(len(difference[::2]))
    return jnp.abs(values @ difference).max(-1) / 15


def share_below(log_values: Array, probability: Array) -> Array:
    """The share of an axis below which each `probability` lies."""
    log_values = jnp.maximum(log_values - log_values.max(), -3 * DEPTH)
    values, cells = jnp.exp(log_values), len(log_values) // 2
    below = values @ _running_simpson(len(values))
    mass, rise = jnp.diff(below), jnp.diff(log_values[::2])
    rise = jnp.where(jnp.abs(rise) < 1e-5, 1e-5, rise)
    # Within a cell, invert an exponential density, then bend the result to the cell's true mass.
    growth = jnp.exp(rise) - 1
    bend = jnp.clip(mass * cells * rise / (values[:-1:2] * growth), 0.2, 2.5) - 1
    target = probability * below[-1]
    cell = (target > below[1:-1, None]).sum(0, np.int32)
    by_cell = jnp.stack([below[:-1], mass, growth, rise, bend], -1)
    chosen = by_cell.at[cell].get(mode="promise_in_bounds").T
    start, mass, growth, rise, bend = fastmath.stored(chosen)
    q = jnp.clip(fastmath.log1p(jnp.clip((target - start) / mass, 0, 1) * growth) / rise, 0, 1)
    return fastmath.stored((cell + q + bend * q * (1 - q) * (1 - 2 * q)) / cells)
