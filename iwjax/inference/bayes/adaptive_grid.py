"""One sample's posterior on a grid that adapts to it: rows of offsets, one for each slope.

Each axis is found without derivatives, so a density may have corners or end abruptly.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data import validity
from iwjax.data.sample import Sample
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators.estimate import Outcome, first_of
from iwjax.inference.bayes.base_prior import Prior
from iwjax.inference.bayes.integrands import Frame, LogPosterior
from iwjax.inference.bayes.tails import TailMasses, probe

DEPTH = 28.0  # an axis ends where the log-density has fallen by at least this
_SHOULDER = 1.5  # and its nodes are densest down to about this
_SHARP = 1e-11  # the relative precision to which the end of a support is found
_MOST_STEPS = 300
_WAYS, _LEVELS = np.array([-1, 1, -1, 1]), np.repeat([_SHOULDER, DEPTH], 2)
_LAST = np.arange(4) == 3


class Axis(NamedTuple):
    """The nodes x = centre + width·sinh(t), for evenly spaced t from `low` to `high`."""

    centre: Array
    width: Array
    low: Array
    high: Array

    def at(self, share: Array) -> Array:
        """Returns x at each share of the way from `low` to `high`, along a new last axis."""
        rising = self._exp_t(share)
        return self.centre[..., None] + self.width[..., None] * ((rising - 1 / rising) / 2)

    def log_jacobian(self, share: Array) -> Array:
        """Returns the log of the derivative of x in the share."""
        rising, length = self._exp_t(share), self.width * (self.high - self.low)
        return fastmath.log(length[..., None] * ((rising + 1 / rising) / 2))

    def _exp_t(self, share: Array) -> Array:
        return jnp.exp(self.low[..., None] + (self.high - self.low)[..., None] * share)


def even_shares(nodes: int) -> Array:
    return np.linspace(0, 1, nodes)


def simpson(nodes: int) -> Array:
    """Returns Simpson's weights on `even_shares(nodes)`."""
    weights = np.full(nodes, 2.0)
    weights[1::2], weights[[0, -1]] = 4, 1
    return weights / weights.sum()


class _Search(NamedTuple):
    """The search for an axis: a climb to the peak, then four descents to its shoulders and ends.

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
        """Steps each descent towards a fall in the log-density of one to two times its level.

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
    """Returns an axis that covers the density about the peak uphill from the better start."""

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
    """Returns the inverse sinh, for |x| below 1e150. Unlike `jnp.arcsinh` it vectorises."""
    return jnp.sign(x) * fastmath.log1p(jnp.abs(x) + x * x / (1 + jnp.sqrt(1 + x * x)))


def log_integral(log_values: Array) -> Array:
    """Returns the log of the integral of exp(`log_values`) along the last axis."""
    top = log_values.max(-1)
    values = jnp.exp(log_values - jnp.where(top > -jnp.inf, top, 0)[..., None])
    return top + jnp.log(values @ simpson(values.shape[-1]))


def _running_simpson(nodes: int) -> Array:
    """Returns the matrix that integrates up to every second node."""
    rule = np.zeros((nodes, nodes // 2 + 1))
    for cell in range(1, nodes // 2 + 1):
        rule[: 2 * cell + 1, cell] = simpson(2 * cell + 1) * 2 * cell / (nodes - 1)
    return rule


def integration_error(values: Array) -> Array:
    """Returns the largest error of the running integral on the last axis, by Richardson's rule."""
    difference = _running_simpson(values.shape[-1])[:, ::2]
    difference[::2] -= _running_simpson(len(difference[::2]))
    return jnp.abs(values @ difference).max(-1) / 15


def share_below(log_values: Array, probability: Array) -> Array:
    """Returns the share of an axis below which each `probability` lies."""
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


_FURTHEST = 300.0  # log slope; a posterior that reaches this far is too diffuse for floats
_SURVEY_NODES = 17  # enough in a row to find where the rows should lie
_SCANNED = np.outer([-1, 1], 0.1 * 2.5 ** (np.arange(8) * 0.55)).ravel()


class PosteriorGrid(NamedTuple):
    """The normalised posterior at the nodes of a grid, with the error of its integrals."""

    frame: Frame
    slopes: Axis  # of the log slope
    rows: Axis  # of the offset, for each node of `slopes`
    log_density: Array  # by row and node, on the unit square of shares
    log_total: Array  # of the density before it was normalised
    error: Array  # estimated, in a probability

    @property
    def nodes(self) -> tuple[Array, Array]:
        """Returns the nodes' (log slope, offset), which broadcast to the grid."""
        rows, columns = map(even_shares, self.log_density.shape)
        return self.slopes.at(rows)[:, None], self.rows.at(columns)


class SmallShapes(NamedTuple):
    """A sparse scan of shapes below the grid's, where a finite moment can have its weight."""

    log_slope: Array
    log_density: Array  # by row and `_SCANNED` offset

    def logs(self, frame: Frame) -> tuple[Array, Array]:
        return frame.logs(self.log_slope[:, None], _SCANNED)


class Integral(NamedTuple):
    """One sample's integrated posterior, from which all its summaries are computed."""

    grid: PosteriorGrid
    tails: TailMasses
    small_shapes: SmallShapes
    outcome: Array  # never UNRESOLVED: how large an error to accept is the caller's choice


def total(values: Array) -> Array:
    """Returns the integral over the unit square, along the last two axes."""
    return values @ simpson(values.shape[-1]) @ simpson(values.shape[-2])


def total_error(values: Array) -> Array:
    """Returns the estimated error of `total`."""
    across = integration_error(values @ simpson(values.shape[-1]))
    return across + integration_error(values) @ simpson(values.shape[-2])


def integrate(objective: str, level: int, sample: Sample, loc: Array, prior: Prior) -> Integral:
    """Integrates one sample's posterior. Each `level` has four times the nodes on each axis."""
    posterior = LogPosterior.of(objective, sample, loc, prior)
    tails, valid = probe(posterior), validity.is_valid(sample, loc)
    if sample.scheme and not sample.scheme.has_usual_likelihood:
        valid &= sample.scheme.explains(sample)
    outcome = first_of((~valid, Outcome.INVALID), (tails.improper, Outcome.IMPROPER))
    # A density of 0 ends every search at once, so a bad sample does not hold up its batch.
    nothing = jnp.where(outcome == Outcome.OK, 0, -jnp.inf)
    log_shape = prior.likely_log_shape()
    grid = build_grid(posterior, level, lambda *_: nothing, log_shape, prior.likely_log_scale)
    beyond = grid.slopes.at(np.zeros(1)) - np.log(2) * np.arange(1, 13)
    scanned = jax.vmap(lambda row: jax.vmap(posterior.row(row)[0])(_SCANNED))(beyond)
    return Integral(grid, tails, SmallShapes(beyond, scanned - grid.log_total), outcome)


def build_grid(
    posterior: LogPosterior,
    level: int,
    log_factor: Callable[[Array, Array], Array],
    log_shape: Array,
    log_scale: Callable[[Array], Array],
) -> PosteriorGrid:
    """Returns the grid of the posterior times a factor, a function of (log shape, log scale).

    The search starts from the data, or from `log_shape` and `log_scale(log_shape)` if better.
    """
    frame, step = posterior.frame, 1.5 / jnp.sqrt(posterior.sample.events + 1)
    log_spread = jnp.log(frame.spread)

    def row(log_slope: Array, nodes: int) -> tuple[Axis, Array]:
        along_row, peak = posterior.row(log_slope)

        def log_density(offset: Array) -> Array:
            value = along_row(offset) + log_factor(*frame.logs(log_slope, offset))
            return jnp.where(jnp.isnan(value) | (jnp.abs(log_slope) > _FURTHEST), -jnp.inf, value)

        hint = frame.offset(log_slope, log_scale(log_slope - log_spread))
        found, shares = find_axis(log_density, peak, hint, step), even_shares(nodes)
        return found, jax.vmap(log_density)(found.at(shares)) + found.log_jacobian(shares)

    def log_marginal(log_slope: Array) -> Array:
        return log_integral(row(log_slope, _SURVEY_NODES)[1])

    slopes = find_axis(log_marginal, jnp.array(0.2), log_shape + log_spread, step)
    shares = even_shares(96 * 4**level + 1)
    rows, log_density = jax.vmap(lambda at: row(at, 48 * 4**level + 1))(slopes.at(shares))
    log_density += slopes.log_jacobian(shares)[:, None]
    values = jnp.exp(log_density - log_density.max())
    log_total = log_density.max() + jnp.log(total(values))
    contained = jnp.abs(slopes.at(shares)).max() < 0.99 * _FURTHEST
    error = jnp.where(contained, total_error(values) / total(values), jnp.nan)
    return PosteriorGrid(frame, slopes, rows, log_density - log_total, log_total, error)
