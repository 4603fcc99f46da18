"""One right-censored sample in order, with its Kaplan-Meier ranks. Smooth in the counts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.data.transforms import typical_time
from iwjax.engine.precision import Array


class Ranked(NamedTuple):
    """Each failure occupies the ranks from `below` to `above`, together with those tied to it.

    A rank is n times the Kaplan-Meier distribution function: for complete data, the usual count.
    """

    time: Array
    failures: Array  # the count of each observation that failed, else 0
    censored: Array | None  # and of each that did not, unless the data are complete
    below: Array
    above: Array
    ties: Array  # the failures at this time in all; 1 where there are none, so that it can divide
    latest: Array  # the time of the last failure up to this place, or -inf
    n: Array

    @property
    def rank(self) -> Array:
        """The mean rank of the tied failures, counting from 1."""
        return (self.below + self.above + 1) / 2


def in_order(sample: Observations) -> Sample:
    """Sorted by time, failures before censorings at the same time, and dropped values last."""
    keys = [jnp.asarray(lax.stop_gradient(sample.keep(sample.time, jnp.inf)))]
    if sample.kind == "right":
        keys.append(jnp.logical_not(sample.event))
    *_, order = lax.sort((*keys, lax.iota(jnp.int32, sample.size)), num_keys=len(keys))
    time = sample.keep(sample.time, typical_time(sample))[order]
    event = sample.event[order] if sample.kind == "right" else None
    return Sample(time, event).with_weights(sample.weights[order])


def product_limit(leaving: Array, weights: Array) -> Array:
    """The Kaplan-Meier survival after each ordered observation, of which `leaving` count."""
    at_risk = jnp.cumsum(weights[::-1])[::-1]
    return jnp.cumprod(1 - leaving / jnp.where(at_risk > 0, at_risk, 1))


def ranked(sample: Observations) -> Ranked:
    ordered, n = in_order(sample), sample.n
    time, failures = ordered.time, jnp.where(ordered.event, ordered.weights, 0)
    counted = jnp.cumsum(failures)
    ranks: Array = counted
    if sample.kind == "right":
        ranks = n * (1 - product_limit(failures, ordered.weights))

    place, changes = jnp.arange(len(time)), time[1:] != time[:-1]
    first = lax.cummax(jnp.where(jnp.append(True, changes), place, 0))
    last = lax.cummin(jnp.where(jnp.append(changes, True), place, len(time)), reverse=True)

    def before(values: Array) -> Array:
        return jnp.where(first > 0, values[first - 1], 0)

    ties = counted[last] - before(counted)
    ties = jnp.where(ties > 0, ties, 1)
    failure = lax.cummax(jnp.where(failures > 0, place, -1))
    latest = jnp.where(failure >= 0, time[failure], -jnp.inf)
    censored = ordered.weights - failures if sample.kind == "right" else None
    return Ranked(time, failures, censored, before(ranks), ranks[last], ties, latest, n)
