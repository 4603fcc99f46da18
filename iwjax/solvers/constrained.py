"""Newton's method on a surface h = 0, by solving for one unknown and searching over the others."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expander, Expansion

_MOST_CORRECTIONS = 12


def expand_by_differences(function: Callable[[Array], Array]) -> Expander:
    """Returns an expander with a rough Hessian, from differences of the function's gradient.

    Unlike `newton.expand`, it serves a function that has no second derivative.
    """

    def expansion(point: Array) -> Expansion:
        width, unit = jnp.finfo(point.dtype).eps ** 0.45, jnp.eye(len(point), dtype=point.dtype)
        points = jnp.concatenate([point[None], point + width * unit])
        slope_and_value = jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)
        slopes, values = vmap_in_chunks(slope_and_value, (points,), unit.size)
        bend = (slopes[1:] - slopes[0]) / width
        return Expansion(values[0], slopes[0], jnp.where(jnp.isfinite(bend), bend + bend.T, 0) / 2)

    return expansion


class Surface(NamedTuple):
    """The set of points at which `height` is 0. The origin is one of them."""

    height: Callable[[Array], Array]
    normal: Array  # at the origin, scaled to 1 along `axis`
    axis: Array  # 1 for the unknown that is solved for, and 0 for the others

    @classmethod
    def through_origin(cls, height: Callable[[Array], Array], lows: Array) -> "Surface":
        """Returns the surface, with the unknown that changes `height` most as its axis.

        An unknown with no lower bound in `lows` is preferred.
        """
        normal = jax.jacfwd(height)(jnp.zeros_like(lows))
        place = jnp.argmax(jnp.abs(normal) * jnp.where(jnp.isfinite(lows), 1e-6, 1))
        axis = (jnp.arange(len(lows)) == place).astype(lows.dtype)
        return cls(height, normal / normal[place], axis)

    def project(self, point: Array) -> Array:
        """Returns the point of the surface that lies along the axis from `point`, or `nan`."""
        tolerance = jnp.finfo(point.dtype).eps ** 0.4

        def correct(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            at, _, count = state
            value, slope = jax.jvp(self.height, (at,), (self.axis,))
            return at - jnp.clip(value / slope, -1, 1) * self.axis, value / slope, count + 1

        def unfinished(state: tuple[Array, Array, Array]) -> Array:
            return (jnp.abs(state[1]) > tolerance) & (state[2] < _MOST_CORRECTIONS)

        on_tangent = point - (self.normal * point).sum() * self.axis
        first: tuple[Array, Array, Array] = on_tangent, jnp.ones_like(point[0]), jnp.asarray(0)
        found, last, _ = while_loop(unfinished, correct, first)
        return jnp.where(jnp.abs(last) <= tolerance, found, jnp.nan)

    def restrict(self, local: Expansion, point: Array) -> Expansion:
        """Returns the expansion of f∘`project` about a `point` of the surface, given f's own."""
        _, normal, bend = expand_by_differences(self.height)(point)
        rise = (normal * self.axis).sum()
        normal, multiplier = normal / rise, (local.gradient * self.axis).sum()
        hessian = local.hessian - multiplier / rise * bend
        across = (hessian * self.axis).sum(1)
        hessian += (across * self.axis).sum() * normal[:, None] * normal
        hessian += jnp.diag(self.axis) - across[:, None] * normal - normal[:, None] * across
        return Expansion(local.value, local.gradient - multiplier * normal, hessian)
