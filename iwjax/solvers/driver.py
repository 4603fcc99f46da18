"""The tuned solvers' search: Newton steps in float32 and then float64, from one start or several.

An objective gives it columns of data, and a function that expands its loss over them. With an extra
last axis on every array, as `engine.numerics.lanes` lays a batch out, each lane is a problem of its
own.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, Unpack

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.loops import in_rounds, while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.solvers.linear import solve_symmetric
from iwjax.solvers.newton import USUAL_STEPS, Expander, Limits, Minimum, clearly_below, minimize

Columns = TypeVar("Columns")
T = TypeVar("T")
Start = Callable[[T, Array], Array]  # gives starting points, from problems and attempt numbers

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
    """Returns the minimum of the loss that `expander(columns)` expands.

    The first unknown is a slope. If `warm` and the first of the `columns` is large, float32 steps
    come first. A lane in which they do not settle goes on from `start` as if there had been none,
    and only full precision decides what converged. Where they have settled, one more step meets the
    default `tolerance`.
    """
    if warmed := warm is not False and lanes.worth_warming(jax.tree.leaves(columns)[0]):
        rough = lanes.single(jnp.where(warm, start, jnp.nan))  # a `nan` ends the steps at once
        point, settled = warm_up(expander(lanes.single(columns)), rough)
        start = jnp.where(settled, point, start)
    usual = 1 if warmed else USUAL_STEPS
    return minimize(expander(columns), start, tolerance=tolerance, usual=usual, **limits)


def warm_up(expansion: Expander, start: Array) -> tuple[Array, Array]:
    """Takes a few undamped Newton steps, and returns the point and whether they settled.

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
    point, settled, _ = in_rounds(unfinished, iterate, first, USUAL_STEPS)
    return point, settled & jnp.isfinite(point).all(0)


class _Best(NamedTuple):
    minimum: Minimum
    least: Array  # the least value seen, whether or not its search converged


_Round = tuple[Array, Array, _Best]  # its number, each lane's further attempts, and the best so far


def lowest_of_attempts(
    problems: T,
    initial: Array,
    start: Start[T],
    search: Callable[[T, Array, Array], Minimum],
    further: Callable[[Minimum], Array],
    strict: Array | bool = True,
) -> Minimum:
    """Returns the lowest minimum from the `initial` points and from further starts.

    Few lanes need more than one start. Their further attempts are shared out over all the lanes, so
    that one more round of the same compiled search usually does them all.

    `further(minimum)` gives each lane's number of further attempts, and `start` gives their points,
    numbered from 1. `search` takes the problems, the points and whether they are the initial ones.
    `start` and `search` get `problems` with its lanes rearranged, so they must not close over an
    array with lanes. If `strict`, a minimum fails if an attempt that did not converge came clearly
    lower.
    """
    size = initial[0].size
    lane = jnp.arange(size).reshape(initial.shape[1:])

    def next_round(state: _Round) -> _Round:
        number, counts, best = state
        first = number == 0
        # Each lane's further attempts take neighbouring places in a queue, which starts this round.
        ends = counts.cumsum().reshape(lane.shape) - (number - 1) * size
        begins = ends - counts

        def share_out() -> tuple[T, Array]:
            method = "compare_all" if size <= 1024 else "scan"  # the first is less code
            owner = jnp.searchsorted(ends, lane, side="right", method=method)
            theirs = _take_lanes(problems, owner)
            points = start(theirs, 1 + lane - _take_lanes(begins, owner))
            return theirs, jnp.where(lane < ends[-1], points, jnp.nan)

        if lane.ndim:
            theirs, points = lax.cond(first, lambda: (problems, initial), share_out)
        else:
            theirs, points = problems, jnp.where(first, initial, start(problems, number))
        found = search(theirs, points, first)

        def with_attempt(which: Array, best: _Best) -> _Best:
            place = begins + which
            here = (place >= 0) & (place < jnp.minimum(ends, size))
            return select(here, _keep_lower(best, _take_lanes(found, place)), best)

        best = lax.fori_loop(0, counts.max(), with_attempt, best)
        counts, best = select(first, (further(found), _Best(found, found.value)), (counts, best))
        return number + 1, counts, best

    def unfinished(state: _Round) -> Array:
        return (state[0] - 1) * size < state[1].sum()

    no, high = lane < 0, jnp.full_like(initial[0], jnp.inf)
    before: _Round = jnp.asarray(0), 0 * lane, _Best(Minimum(initial, high, no, no), high)
    best, least = while_loop(unfinished, next_round, before)[2]
    return best._replace(converged=best.converged & ~(strict & clearly_below(least, best.value)))


def _keep_lower(best: _Best, found: Minimum) -> _Best:
    known = best.minimum
    better = found.converged & (~known.converged | clearly_below(found.value, known.value))
    return _Best(select(better, found, known), jnp.fmin(best.least, found.value))


def _take_lanes(tree: T, lanes: Array) -> T:
    """Returns these `lanes` of each array that has any. What all lanes share stays as it is."""

    def taken(leaf: Array) -> Array:
        if not lanes.ndim or jnp.shape(leaf)[-1:] != lanes.shape:
            return leaf
        # With `take`, XLA would lay the array out by lanes for all its other readers too.
        return jnp.take_along_axis(leaf, jnp.broadcast_to(lanes, leaf.shape), -1, mode="clip")

    return jax.tree.map(taken, tree)
