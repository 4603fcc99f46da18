"""The search for components that are not seen: the best local maximum that is no spike.

Its starts are candidates, of which the most promising takes a few more steps in each round. The
search ends when the most promising has ended.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.distributions.parameters import is_valid
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of, is_ok
from iwjax.estimators.methods.method import Problem
from iwjax.models import unseen_components as unseen
from iwjax.models.model import Params

STEPS, _MOST_ROUNDS = 12, 10  # of one candidate
# In units of log-likelihood: what a search that is under way may yet gain, by how much one that ran
# to a limit must beat a maximum, and the least gain that is worth seeking.
_HOPE, _HANDICAP, _NEGLIGIBLE = 1.0, 3.0, 1e-3


class End(NamedTuple):
    """Where the search from one start ended, with its loss per failure."""

    params: Params
    value: Array
    outcome: Array


class _Candidates(NamedTuple):
    ends: End
    promise: Array  # the least loss to hope for
    rounds: Array  # those left, or 0 if it has ended


def search_components(
    problem: Problem,
    descend: Callable[[Params], End],
    scout: Callable[[Params], End] | None = None,
) -> Estimate:
    """Returns the estimate. `descend` takes `STEPS` steps from one start.

    A `scout` takes rough steps from all the starts at once, so that few need any more.
    """
    model, sample, known = problem
    numbers = jnp.arange(unseen.start_count(model))
    starts = jax.vmap(lambda number: unseen.start(model, sample, known, number))(numbers)
    judged, unit = unseen.degeneracy(model, problem.shifted), 1 / sample.events
    high = jnp.full_like(starts["loc"], jnp.finfo(unit.dtype).max / 4)
    promise: Array
    if scout is None:
        ends, promise = End(starts, high, first_of((numbers >= 0, Outcome.NOT_CONVERGED))), -high
    else:
        ends = scout(starts)
        negligible = jnp.maximum(_NEGLIGIBLE * unit, 1e-6)
        promise = ends.value + jnp.where(is_ok(ends.outcome), negligible, -_HOPE * unit)
        promise = jnp.where(jnp.isfinite(promise), promise, high)

    def advance(state: _Candidates) -> _Candidates:
        best = state.promise.argmin()
        before, _, rounds = jax.tree.map(lambda leaf: leaf[best], state)
        end = descend(before.params)
        spike, _, redundant = judged(end.params)
        found, lost = is_ok(end.outcome), ~jnp.isfinite(end.value)
        redundant |= ~found & ~is_valid(model.predict(end.params))  # it vanished past the floats
        stuck = (end.outcome == Outcome.UNIDENTIFIED) | (rounds == 1)
        outcome = first_of(
            (lost, Outcome.NOT_CONVERGED),
            (redundant, Outcome.INDISTINCT),
            (spike, Outcome.ONLY_SPIKES),
            (~found, Outcome.COMPONENT_RUNS_OFF),
            otherwise=end.outcome,
        )
        cases = [lost, redundant, spike, found, stuck]
        margins = [jnp.inf, 0, jnp.inf, 0, _HANDICAP]
        promise = end.value + unit * jnp.select(cases, margins, -_HOPE).astype(unit.dtype)
        promise = jnp.where(lost, jnp.inf, jnp.minimum(promise, 2 * high[0]))
        left = jnp.where(jnp.stack(cases).any(), 0, rounds - 1)
        new = _Candidates(end._replace(outcome=outcome), promise, left)
        return jax.tree.map(lambda leaf, own: leaf.at[best].set(own), state, new)

    def unfinished(state: _Candidates) -> Array:
        return state.rounds[state.promise.argmin()] > 0

    first = _Candidates(ends, promise, jnp.full_like(numbers, _MOST_ROUNDS))
    last = while_loop(unfinished, advance, first)
    params, _, outcome = jax.tree.map(lambda leaf: leaf[last.promise.argmin()], last.ends)
    return Estimate(model, unseen.ordered(model, sample, params), outcome)
