"""Searching from several starts, in the lanes whose first minimum may not be the lowest.

Few lanes need more than one start. Their further attempts are dealt out over all the lanes, so that
one more round of the same compiled search usually does them all.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.solvers.newton import Minimum, clearly_below

T = TypeVar("T")
Start = Callable[[T, Array], Array]  # from some lanes' problems and attempts' numbers to points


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
    """Returns the lowest minimum from the `initial` points, and from further attempts.

    `further` tells from the first minimum how many those are, and `start` gives their points, by
    numbers from 1. `search` takes the problems, the points and whether they are the initial ones.
    The two get `problems` with its lanes rearranged, so they may close over no lanes.
    If `strict`, a minimum fails if an attempt that did not converge came clearly lower.
    """
    size = initial[0].size
    lane = jnp.arange(size).reshape(initial.shape[1:])

    def next_round(state: _Round) -> _Round:
        number, counts, best = state
        first = number == 0
        # Each lane's further attempts take neighbouring places in a queue, which starts this round.
        ends = counts.cumsum().reshape(lane.shape) - (number - 1) * size
        begins = ends - counts

        def dealt() -> tuple[T, Array]:
            method = "compare_all" if size <= 1024 else "scan"  # the first is less code
            owner = jnp.searchsorted(ends, lane, side="right", method=method)
            theirs = _at(problems, owner)
            points = start(theirs, 1 + lane - _at(begins, owner))
            return theirs, jnp.where(lane < ends[-1], points, jnp.nan)

        if lane.ndim:
            theirs, points = lax.cond(first, lambda: (problems, initial), dealt)
        else:
            theirs, points = problems, jnp.where(first, initial, start(problems, number))
        found = search(theirs, points, first)

        def with_attempt(which: Array, best: _Best) -> _Best:
            place = begins + which
            here = (place >= 0) & (place < jnp.minimum(ends, size))
            return select(here, _lower(best, _at(found, place)), best)

        best = lax.fori_loop(0, counts.max(), with_attempt, best)
        counts, best = select(first, (further(found), _Best(found, found.value)), (counts, best))
        return number + 1, counts, best

    def unfinished(state: _Round) -> Array:
        return (state[0] - 1) * size < state[1].sum()

    no, high = lane < 0, jnp.full_like(initial[0], jnp.inf)
    before: _Round = jnp.asarray(0), 0 * lane, _Best(Minimum(initial, high, no, no), high)
    best, least = while_loop(unfinished, next_round, before)[2]
    return best._replace(converged=best.converged & ~(strict & clearly_below(least, best.value)))


def _lower(best: _Best, found: Minimum) -> _Best:
    known = best.minimum
    better = found.converged & (~known.converged | clearly_below(found.value, known.value))
    return _Best(select(better, found, known), jnp.fmin(best.least, found.value))


def _at(tree: T, lanes: Array) -> T:
    """Returns these `lanes` of each array that has any. What all lanes share stays as it is."""

    def taken(leaf: Array) -> Array:
        if not lanes.ndim or jnp.shape(leaf)[-1:] != lanes.shape:
            return leaf
        # With `take`, XLA would lay the array out by lanes for all its other readers too.
        return jnp.take_along_axis(leaf, jnp.broadcast_to(lanes, leaf.shape), -1, mode="clip")

    return jax.tree.map(taken, tree)
