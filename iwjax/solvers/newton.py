"""Newton's method for a few unknowns: a damped minimiser with bounds, and a root in a bracket."""

from collections.abc import Callable
from typing import NamedTuple, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from iwjax.engine.numerics.loops import in_rounds, while_loop
from iwjax.engine.precision import Array, ArrayLike
from iwjax.engine.pytrees import select
from iwjax.solvers.linear import hold, solve_symmetric

USUAL_STEPS = 4  # that nearly every batch needs from a fair start
_PATIENCE = 7  # steps in which a search must get down to `to_beat`


class Expansion(NamedTuple):
    """A function to second order about a point."""

    value: Array
    gradient: Array
    hessian: Array


Expander = Callable[[Array], Expansion]


class Minimum(NamedTuple):
    """Where a search ended, and why."""

    point: Array
    value: Array
    converged: Array
    level: Array  # whether it stopped where the slope and a curvature are below `least_curvature`


class Limits(TypedDict, total=False):
    """Options of `minimize`, for callers that pass them on."""

    bounds: tuple[Array, Array] | None
    max_steps: int
    to_beat: Array | None
    least_curvature: float
    noise: Array | float


class _State(NamedTuple):
    point: Array
    local: Expansion
    step: Array
    radius: Array
    damping: Array
    steps: Array
    converged: Array
    level: Array


def expand(function: Callable[[Array], Array]) -> Expander:
    """Returns a function that gives the value, gradient and Hessian of `function`, by autodiff."""

    def gradient_and_rest(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(function)(point)
        return gradient, (value, gradient)

    def expansion(point: Array) -> Expansion:
        hessian, (value, gradient) = jax.jacfwd(gradient_and_rest, has_aux=True)(point)
        return Expansion(value, gradient, hessian)

    return expansion


def expand_forward(function: Callable[[Array], Array]) -> Expander:
    """Does what `expand` does in forward mode, which for a few unknowns compiles twice as fast."""

    def expansion(point: Array) -> Expansion:
        def along(first: Array, second: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            return jax.jvp(lambda at: jax.jvp(function, (at,), (first,)), (point,), (second,))

        rows, columns = np.triu_indices(len(point))
        unit, pair = np.eye(len(point), dtype=point.dtype), np.zeros((len(point),) * 2, int)
        pair[rows, columns] = pair[columns, rows] = range(len(rows))
        (value, slopes), (_, bends) = jax.vmap(along)(unit[rows], unit[columns])
        return Expansion(value[0], slopes[np.diag(pair)], bends[pair])

    return expansion


def minimize(
    expansion: Expander,
    start: Array,
    *,
    bounds: tuple[Array, Array] | None = None,
    max_steps: int = 200,
    tolerance: Array | float | None = None,
    to_beat: Array | None = None,
    least_curvature: float = 0.0,
    noise: Array | float = 0.0,
    usual: int = USUAL_STEPS,
) -> Minimum:
    """Minimises a function whose values and unknowns are of order one, by damped Newton steps.

    The function is `nan` outside its domain. The search has converged when the Hessian is positive
    definite and a full Newton step is short and would gain less than `tolerance`. That last step is
    taken, which squares the remaining error. A bound that binds is met exactly. A start that is not
    finite, or whose value is not, ends the search at once. Further axes of `start` are independent
    problems, one in each lane.

    The search gives up if a few steps have not brought it down to `to_beat`. `least_curvature`
    keeps a level approach to a limit from passing for a minimum. `noise` is the error of the
    values, where that is more than their own rounding. `usual` is as for `loops.in_rounds`.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    negligible = 16 * eps if tolerance is None else tolerance
    negligible = max(negligible, eps) if isinstance(negligible, float) else negligible
    shape = 2 * start.shape[:1] + (1,) * (start.ndim - 1)
    diagonal = jnp.eye(len(start), dtype=start.dtype).reshape(shape)

    def inside(point: Array) -> Array:
        return point if bounds is None else jnp.clip(point, *bounds)

    def iterate(state: _State) -> _State:
        trial = inside(state.point + state.step)
        found = expansion(trial)
        parts = (trial + found.gradient).sum(0) + found.hessian.sum((0, 1))
        finite = jnp.isfinite(found.value + parts)
        rounding = 256 * eps * (1 + jnp.abs(found.value)) + noise
        better = finite & (found.value <= state.local.value + rounding)
        point, local = select(better, (trial, found), (state.point, state.local))
        taken = jnp.abs(state.step).max(0)
        radius = jnp.where(better, jnp.maximum(state.radius, 2 * taken), taken / 3)
        eased = jnp.where(state.damping > 2e-4, state.damping / 10, 0)
        damping = jnp.where(better, eased, jnp.clip(5 * state.damping, 1e-4, 1))

        gradient, hessian = local.gradient, local.hessian
        if bounds is not None:
            active = jnp.where(gradient > 0, point <= bounds[0], point >= bounds[1])
            gradient, hessian = jnp.where(active, 0, gradient), hold(hessian, active)
        damped = hessian + damping * jnp.abs(hessian) * diagonal
        step, definite = solve_symmetric(damped, -gradient)
        level = state.level
        if least_curvature:
            curved = solve_symmetric(hessian - least_curvature * diagonal, gradient)[1]
            definite &= curved
            level = better & ~curved & (jnp.abs(gradient).max(0) < least_curvature)
        length = jnp.abs(step).max(0)
        short = length <= jnp.maximum(eps**0.25, 10 * negligible**0.5) * (1 + jnp.abs(point).max(0))
        converged = definite & (damping == 0) & short & (-(step * gradient).sum(0) <= negligible)
        step = jnp.where(length > radius, step * (radius / length), step)
        steps = state.steps + 1
        following = _State(point, local, step, radius, damping, steps, converged & better, level)
        return following if start.ndim == 1 else select(unfinished(state), following, state)

    def unfinished(state: _State) -> Array:
        hopeful = to_beat is None or (state.steps < _PATIENCE) | (state.local.value <= to_beat)
        ended = state.converged | state.level
        return ~ended & (state.steps < max_steps) & (state.radius > eps) & hopeful

    zero, one = jnp.zeros_like(start), jnp.ones_like(start[0])
    unknown = Expansion(jnp.inf * one, zero, zero[:, None] * zero)
    steps, no = jnp.zeros(one.shape, jnp.int32), one < 0
    first = _State(start, unknown, zero, 2 * one, 0 * one, steps, no, no)
    last = while_loop(lambda state: unfinished(state).any(), iterate, first, usual)
    point = inside(last.point + jnp.where(last.converged, last.step, 0))
    gain = jnp.where(last.converged, -(last.step * last.local.gradient).sum(0) / 2, 0)
    return Minimum(point, last.local.value - gain, last.converged, last.level)


def clearly_below(value: Array, other: Array) -> Array:
    """Returns whether one minimum is lower than another by more than their errors."""
    return value + jnp.finfo(value.dtype).eps ** 0.5 * (1e-3 + jnp.abs(value)) < other


def flatness(dtype: npt.DTypeLike) -> float:
    """Returns a `least_curvature` well above the rounding error of a Hessian of order one."""
    return 3 * float(jnp.finfo(dtype).eps) ** 0.5


def falling_root(
    function: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, start: Array | None = None
) -> Array:
    """Returns where `function` falls through 0 between `low` and `high`.

    A `nan` counts as below 0. With no crossing, the search ends at the nearer end. Pass the result
    to `implicit` for a derivative.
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
    state = first, low, high, 2 * (high - low), none
    return in_rounds(unfinished, iterate, state, USUAL_STEPS)[0]
