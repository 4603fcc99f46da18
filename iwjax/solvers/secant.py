"""The root of a function that is costly, and has no derivative to offer."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array

_MOST_STEPS = 80


class _Search(NamedTuple):
    point: Array  # to try next
    last: Array
    value: Array  # at the last point
    low: Array
    high: Array
    steps: Array
    done: Array


def rising_root(
    function: Callable[[Array], Array], start: Array, slope: Array, far: float, tolerance: float
) -> Array:
    """Returns where `function` rises through 0, by secants that are kept within a bracket.

    The search begins at `start`, with a guess at the `slope` there, and ends when the function is
    within `tolerance` of 0. With no crossing between -`far` and `far` it returns -inf or inf. A
    start of `nan` is returned at once.
    """
    eps = jnp.finfo(start.dtype).eps

    def iterate(search: _Search) -> _Search:
        x, value = search.point, function(search.point)
        low, high = jnp.where(value < 0, x, search.low), jnp.where(value < 0, search.high, x)
        moved, bracketed = x - search.last, jnp.isfinite(high - low)
        step = -value / jnp.where(search.steps > 0, (value - search.value) / moved, slope)
        # With no bracket yet, steps may grow only so fast. Within one, they must shrink.
        longest = jnp.where(bracketed, jnp.abs(moved), jnp.maximum(4 * jnp.abs(moved), 1))
        trusted = (low < x + step) & (x + step < high) & (jnp.abs(step) < longest)
        otherwise = jnp.where(bracketed, (low + high) / 2, x - jnp.sign(value) * longest)
        found = ~(jnp.abs(value) > tolerance) | (high - low < 8 * eps * (1 + jnp.abs(x)))
        point = jnp.where(found, x, jnp.where(trusted, x + step, otherwise).clip(-far, far))
        beyond = (low >= far) | (high <= -far)
        done = found | beyond | (search.steps == _MOST_STEPS)
        point = jnp.where(beyond, x * jnp.inf, point)
        return _Search(point, x, value, low, high, search.steps + 1, done)

    never = jnp.full_like(start, jnp.inf)
    first = _Search(start, start, start, -never, never, jnp.int32(0), jnp.isnan(start))
    return while_loop(lambda search: ~search.done, iterate, first).point
