"""The Newton driver of the tuned solvers: cheap steps in float32, then safe ones in full precision.

An objective gives it columns of data, and a function that expands its loss over them. With an extra
last axis on every array, as `engine.lanes` lays a batch out, each lane is a problem of its own.
"""

from collections.abc import Callable
from typing import TypeVar, Unpack

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine import lanes
from iwjax.engine.precision import Array
from iwjax.solvers.linear import solve_symmetric
from iwjax.solvers.newton import Expander, Limits, Minimum, minimize

Columns = TypeVar("Columns")

_SETTLED, _MOST_ROUGH_STEPS = 1e-6, 8


def drive(
    expander: Callable[[Columns], Expander],
    columns: Columns,
    start: Array,
    *,
    warm: Array | bool = True,
    tolerance: float = 1e-11,
    **limits: Unpack[Limits],
) -> Minimum:
    """The minimum of the loss that `expander(columns)` expands. Its first unknown is a slope.

    If `warm` and the first of the `columns` is large, float32 steps come first. A lane in which
    they do not settle goes on from `start` as if there had been none, and only full precision
    decides what converged. Where they have settled, one more step meets the default `tolerance`.
    """
    if warm is not False and lanes.worth_warming(jax.tree.leaves(columns)[0]):
        rough = lanes.single(jnp.where(warm, start, jnp.nan))  # from which the steps end at once
        point, settled = warm_up(expander(lanes.single(columns)), rough)
        start = jnp.where(settled, point, start)
    return minimize(expander(columns), start, tolerance=tolerance, **limits)


def warm_up(expansion: Expander, start: Array) -> tuple[Array, Array]:
    """A few bare Newton steps, which need no values: (point, whether they settled).

    The first unknown is kept positive. Where the loss is not convex, such steps could end in any
    valley, so they give up.
    """

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        point, settled, steps = state
        local = expansion(point)
        step, convex = solve_symmetric(local.hessian, -local.gradient)
        step = jnp.where(convex, step, jnp.nan) / jnp.maximum(1, -step[0] / (0.7 * point[0]))
        short = ~(-(step * local.gradient).sum(0) > _SETTLED)
        return jnp.where(settled, point, point + step), settled | short, steps + 1

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return ~state[1].all() & (state[2] < _MOST_ROUGH_STEPS)

    first: tuple[Array, Array, Array] = start, jnp.zeros(start.shape[1:], bool), jnp.asarray(0)
    point, settled, _ = lax.while_loop(unfinished, iterate, first)
    return point, settled & jnp.isfinite(point).all(0)
