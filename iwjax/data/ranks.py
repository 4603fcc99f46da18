"""One right-censored sample in order, with its Kaplan-Meier ranks. Smooth in the counts.

The observations are along the first axis, so that these functions also serve `numerics.lanes`.
"""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.observations import Observations, typical_time
from iwjax.data.sample import Sample
from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array

_MOST_FOLDED = 2**14


class Ranked(NamedTuple):
    """A sample in order, in which each failure and its ties fill the ranks from `below` to `above`.

    A rank is n times the Kaplan-Meier distribution function: for complete data, the usual count. In
    lanes, a column that is the same for all samples has only one lane.
    """

    time: Array
    failures: Array  # the count of each observation that failed, else 0
    censored: Array | None  # the count of each that did not fail; None for complete data
    below: Array
    above: Array
    ties: Array  # the failures that share these ranks; 1 if there are none, so that it can divide
    latest: Array  # the time of the last failure up to this place, or -inf
    n: Array

    @property
    def rank(self) -> Array:
        """Returns the mean rank of the tied failures, counting from 1."""
        return (self.below + self.above + 1) / 2


def in_order(sample: Observations) -> Sample:
    """Returns the sample sorted by time, with failures first in a tie and dropped values last."""
    time, censored = sample.keep(sample.time, jnp.inf), sample.kind == "right"
    if sample.weighted:
        # A count's sign says whether its units failed, so that there is one column less to move.
        time, count = lanes.sort(time, jnp.where(sample.event, -sample.weights, sample.weights))
        time = jnp.where(count == 0, typical_time(sample), time)
        return Sample(time, count < 0 if censored else None).with_weights(jnp.abs(count))
    time, *running = lanes.sort(time, *[~sample.event] * censored)
    first = time if time.ndim == 1 else time[:, :1]
    ones = jnp.ones_like(first)
    if len(time) > _MOST_FOLDED:  # XLA would take minutes over the running sums of constants
        ones = jnp.where(first == first, ones, 0)
    return Sample(time, ~running[0] if censored else None).with_weights(ones)


def product_limit(leaving: Array, weights: Array) -> Array:
    """Returns the Kaplan-Meier survival after each ordered row, whose events number `leaving`."""
    at_risk = lanes.running_sum(weights, reverse=True)
    return lanes.running_product(1 - leaving / jnp.where(at_risk > 0, at_risk, 1))


def ranked(sample: Observations, ties: bool = True) -> Ranked:
    """Returns the sample in order with its ranks. Without `ties`, equal times rank one by one."""
    ordered = in_order(sample)
    time, weights = ordered.time, ordered.weights
    failures, censored, n = weights, None, weights.sum(0)
    if sample.kind == "right":
        failures, censored = (jnp.where(x, weights, 0) for x in (ordered.event, ~ordered.event))
    counted = lanes.running_sum(failures)
    ranks = counted if censored is None else n * (1 - product_limit(failures, weights))
    below, above, tied = lanes.shifted(ranks, 0), ranks, failures
    if ties:
        first = time != lanes.shifted(time, jnp.nan)
        last = jnp.roll(first, -1, 0)
        below = lanes.carried(below, first, 0)
        above, tied = (lanes.carried(x, last, 0, reverse=True) for x in (ranks, counted))
        tied -= lanes.carried(lanes.shifted(counted, 0), first, 0)
    plain = censored is None and not sample.weighted
    latest = time if plain else lanes.carried(time, failures > 0, -jnp.inf)
    return Ranked(time, failures, censored, below, above, jnp.where(tied > 0, tied, 1), latest, n)
