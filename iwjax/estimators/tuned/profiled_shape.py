"""The tuned path: the inverse Weibull or Gumbel on complete data, as one root in the shape."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations, given_weights
from iwjax.data.standardising import within_range
from iwjax.distributions import Gumbel, InverseWeibull
from iwjax.distributions.log_location_scale import LinearPredictor
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.numerics.loops import in_rounds
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select, unchecked
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.objectives.shape_equation import logs_above_least


class _Search(NamedTuple):
    shape: Array
    low: Array
    high: Array
    mean_tilt: Array  # mean(exp(-shape·logs)), which gives the scale
    variance: Array  # of the tilted logs
    done: Array


def solve_shape(sample: Observations, c: Array) -> FittedDist:
    """Returns the inverse Weibull whose shape is the root of `muv`. It notices invalid values."""
    shape, offset, least, outcome = _solve(sample.time, given_weights(sample), sample.n, c)
    return FittedDist(LinearPredictor(InverseWeibull, shape, offset, least).dist(), outcome)


def solve_gumbel(sample: Observations) -> FittedDist:
    """Returns the likeliest Gumbel by the same root, as the logs of inverse Weibull values."""
    loc, scale, outcome = _solve_gumbel(sample.time, given_weights(sample), sample.n)
    return FittedDist(unchecked(Gumbel, loc=loc, scale=scale), outcome)


@lanes.lanewise
def _solve(time: Array, weights: Array | None, n: Array, c: Array) -> tuple[Array, ...]:
    logs, least = logs_above_least(time)
    shape, offset, outcome = _root(logs, weights, n, c)
    return shape, offset, least, outcome


@lanes.lanewise
def _solve_gumbel(time: Array, weights: Array | None, n: Array) -> tuple[Array, Array, Array]:
    u, least, width = within_range(time)
    slope, offset, outcome = _root(u, weights, n, jnp.ones_like(n))
    return least + width * (offset / slope), width / slope, outcome


def _root(logs: Array, weights: Array | None, n: Array, c: Array) -> tuple[Array, Array, Array]:
    """Returns (shape, offset, outcome) at the root of `muv`, for log times whose least is 0."""
    mean = lanes.total(logs, weights) / n
    if lanes.worth_warming(logs):
        rough = _halley(*lanes.single((logs, weights, n, c, mean)))
        found = _polish(logs, weights, n, c, mean, rough)
        resume = functools.partial(_halley, logs, weights, n, c, mean)
        found = lax.cond(found.done.all(), lambda found: found, resume, found)
    else:
        found = _halley(logs, weights, n, c, mean)
    outcome = first_of(
        (~jnp.isfinite(mean), Outcome.INVALID),
        (mean == 0, Outcome.ALL_EQUAL),
        (c <= 0, Outcome.TOO_FEW),
        (~found.done, Outcome.NOT_CONVERGED),
    )
    return found.shape, -fastmath.log(found.mean_tilt), outcome


def _halley(
    logs: Array,
    weights: Array | None,
    n: Array,
    c: Array,
    mean: Array,
    start: _Search | None = None,
) -> _Search:
    """Returns the root by Halley's method inside a bracket. Each step about cubes the error.

    `muv`'s derivatives are cumulants of the tilted logs, so one `exp` for each value serves a whole
    step, and a Taylor series moves the scale to the final shape without another pass.
    """
    tolerance = 5e-5 if logs.dtype == jnp.float64 else 8e-3

    def iterate(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search, steps = state
        shape = search.shape
        tilt = jnp.exp(-shape * logs)
        total = lanes.total(tilt, weights)
        m1, m2, m3 = (lanes.total(tilt, weights, logs**k) / total for k in (1, 2, 3))
        variance, third = m2 - m1 * m1, m3 - m1 * (3 * m2 - 2 * m1 * m1)
        value = c / shape + m1 - mean
        fall, bend = c / shape**2 + variance, 2 * c / shape**3 + third
        step = value / (fall - value * bend / (2 * fall))

        low = jnp.where(value > 0, shape, search.low)
        high = jnp.where(value > 0, search.high, shape)
        done = jnp.abs(value) <= tolerance * shape * fall
        trusted = done | ((shape + step > low) & (shape + step < high))
        shape = jnp.where(trusted, shape + step, jnp.sqrt(low * jnp.minimum(high, 16 * low)))
        moved = 1 - step * (m1 - step * (m2 / 2 - step * m3 / 6))
        following = _Search(shape, low, high, total / n * moved, variance - step * third, done)
        return select(search.done, search, following), steps + 1

    def unfinished(state: tuple[_Search, Array]) -> Array:
        search, steps = state
        return (~search.done & (search.low > 0) & (search.low < jnp.inf)).any() & (steps < 60)

    if start is None:
        sd = jnp.sqrt(lanes.total(logs * logs, weights) / n - mean * mean)
        start = _bracketed(InverseWeibull.law.sd / sd, c, mean)
    first: tuple[_Search, Array] = start, jnp.asarray(0)
    return in_rounds(unfinished, iterate, first, usual=3)[0]


def _bracketed(guess: Array, c: Array, mean: Array) -> _Search:
    low = c / mean  # at which `muv` is the tilted mean, and so positive
    shape = jnp.where((guess > low) & (guess < jnp.inf), guess, low)
    return _Search(shape, low, jnp.full_like(low, jnp.inf), low, low, jnp.zeros(low.shape, bool))


def _polish(
    logs: Array, weights: Array | None, n: Array, c: Array, mean: Array, rough: _Search
) -> _Search:
    """Returns the `rough` root after one Newton step in full precision, which takes two sums."""
    search = _bracketed(rough.shape.astype(logs.dtype), c, mean)
    shape = search.shape
    tilt = jnp.exp(-shape * logs)
    total = lanes.total(tilt, weights)
    m1 = lanes.total(tilt, weights, logs) / total
    step = (c / shape + m1 - mean) / (c / shape**2 + rough.variance)
    done = rough.done & (jnp.abs(step) <= 3e-6 * shape)
    moved = 1 - step * (m1 - step * (rough.variance + m1 * m1) / 2)
    shape = jnp.where(done, shape + step, shape)
    return search._replace(shape=shape, mean_tilt=total / n * moved, done=done)
