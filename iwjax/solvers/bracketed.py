"""The root of a falling function of one unknown, by Newton steps kept inside a bracket."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array, ArrayLike


def falling_root(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    start: Array | None = None,
) -> Array:
    """Where `function` falls through 0 between `low` and `high`; `nan` counts as below 0.

    With no crossing it ends at the nearer end. Pass the result to `implicit` for a derivative.
    """
    low, high = jnp.broadcast_arrays(low, high)
    eps = jnp.finfo(low.dtype).eps

    def iterate(state: tuple) -> tuple:
        x, low, high, previous, steps = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        newton = x - value / slope
        # A step that does not halve the last one is crawling down an exponential: bisect instead.
        trusted = (low <= newton) & (newton <= high) & (2 * jnp.abs(newton - x) <= previous)
        following = jnp.where(trusted & jnp.isfinite(slope), newton, (low + high) / 2)
        return following, low, high, jnp.abs(following - x), steps + 1

    def unfinished(state: tuple) -> Array:
        x, _, _, previous, steps = state
        return (previous > eps**0.7 * (1 + jnp.abs(x))).any() & (steps < 100)

    first = (low + high) / 2 if start is None else start
    none = jnp.sum(first < -jnp.inf)  # a 0 that is batched with the rest, which saves a trace
    return lax.while_loop(unfinished, iterate, (first, low, high, 2 * (high - low), none))[0]
