"""The predictive law of a fleet's failures, and the counts and waits that are read from it.

It mixes the law of the count over the resamples' estimates (Harris 1989). Estimates from few
failures are biased, and resamples repeat that bias, so they are weighted as in Efron's
bias-corrected percentiles. All here are pure functions of one sample.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri

from iwjax.distributions.parameters import time_unit
from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.numerics import sorting
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome
from iwjax.inference.forecasts.binomial_sums import TERMS, BinomialSum
from iwjax.inference.forecasts.fleet import Fleet
from iwjax.solvers.secant import rising_root

# Of the resamples, on the rarer side of the estimate. A greater bias would leave all the weight
# on a few of them.
_LEAST_SHARE = 0.2
_COPIES = 16 * TERMS  # of a fleet for each truth: so many that a chunk of them stays in cache
_NEAR_ENOUGH = 1e-3  # a wait's error in normal scores, far below that of resampling


class Prospect(NamedTuple):
    """A fleet, its estimate, and along one axis the plausible truths: the resamples' estimates."""

    fleet: Fleet
    estimate: Estimate
    truths: Estimate


class Predictive(NamedTuple):
    """The law of the count within one horizon, as a mixture."""

    laws: BinomialSum
    weights: Array

    @classmethod
    def within(cls, prospect: Prospect, horizon: Array) -> "Predictive":
        """Returns the mixture over those of the prospect's truths that are ok."""
        fleet, estimate, truths = prospect

        def law(truth: Estimate) -> BinomialSum:
            return BinomialSum.of(fleet.units, fleet.hazards(truth, horizon))

        laws = vmap_in_chunks(law, (truths,), _COPIES * len(fleet.units))
        means = jnp.where(truths.ok, laws.mean, jnp.nan)
        # Resamples can leave a bound on one side only, which shows no bias.
        inside = estimate.outcome == Outcome.OK.value
        expected = jnp.where(inside, fleet.expected(estimate, horizon), jnp.nan)
        return cls(laws, _corrected_weights(means, expected))

    def cdf(self, count: Array) -> Array:
        """Returns the chance of at most `count` failures."""
        return jnp.where(self.weights > 0, self.weights * self.laws.cdf(count), 0).sum()

    def quantile(self, level: Array) -> Array:
        """Returns the least count at which `cdf` reaches the level."""

        def halve(ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (ends[0] + ends[1]) // 2
            reached = self.cdf(middle.astype(level.dtype)) >= level
            return jnp.where(reached, ends[0], middle), jnp.where(reached, middle, ends[1])

        last = jnp.where(self.weights > 0, self.laws.last, 0).max().astype(np.int32)
        ends = lax.while_loop(lambda ends: ends[1] - ends[0] > 1, halve, (0 * last - 1, last))
        return ends[1].astype(level.dtype)


def _corrected_weights(values: Array, estimate: Array) -> Array:
    """Returns weights under which the quantiles of `values` are the bias-corrected percentiles.

    A value of `nan` gets no weight, and an `estimate` of `nan` corrects nothing.
    """
    usable = ~jnp.isnan(values)
    ordered, count = sorting.sort(values), usable.sum().astype(values.dtype)
    ranks = (jnp.searchsorted(ordered, jnp.append(values, estimate), x) for x in ("left", "right"))
    below, up_to = (rank.astype(values.dtype) for rank in ranks)
    share = jnp.clip((below[-1] + up_to[-1]) / (2 * count), _LEAST_SHARE, 1 - _LEAST_SHARE)
    bias = jnp.where(jnp.isnan(estimate), 0, ndtri(share))
    ends = ndtr(ndtri(jnp.minimum(jnp.stack([below, up_to])[:, :-1] / count, 1)) - 2 * bias)
    return jnp.where(usable, (ends[1] - ends[0]) / (up_to - below)[:-1], 0)


def count_bounds(prospect: Prospect, horizons: Array, levels: Array) -> Array:
    """Returns the count's bounds at two `levels`, with a row for each horizon."""
    units = prospect.fleet.units.sum()

    def bounds(horizon: Array) -> Array:
        law = Predictive.within(prospect, horizon)
        low, high = jnp.minimum(lax.map(law.quantile, levels), units)
        # Both quantiles of a count are rounded outwards, so one of them can often be spared.
        at = lax.map(law.cdf, jnp.stack([low - 1, low, high - 1, high]))
        two_sided, level = (levels[0] > 0) & (levels[1] < 1), levels[1] - levels[0]
        spare_low = two_sided & (at[3] - at[1] >= level)
        spare_high = two_sided & (at[2] - at[0] >= level) & ~spare_low
        ends = jnp.stack([low + spare_low, high - spare_high])
        ends = jnp.where(levels == 0, 0, jnp.where(levels == 1, units, ends))
        return jnp.where((law.weights.sum() > 0) & (horizon >= 0), ends, jnp.nan)

    return lax.map(bounds, horizons)


def wait_quantiles(prospect: Prospect, failures: Array, levels: Array) -> Array:
    """Returns the quantiles of the wait for each of `failures`, with a row for each.

    The wait for failure k is at most h exactly when the count within h is at least k.
    """
    fleet, estimate, truths = prospect
    unit = jnp.abs(fleet.ages).max()
    unit = jnp.where(unit > 0, unit, time_unit(estimate.dist))
    finfo = jnp.finfo(unit.dtype)
    least, far = max(1e-7, 100 * finfo.eps), 0.5 * np.log(finfo.max)  # a chance, and a log
    tolerance = _NEAR_ENOUGH if len(truths.outcome) > 1 else 10 * least

    def excess(failure: Array, level: Array, log_wait: Array) -> Array:
        wait = jnp.where(log_wait >= far, jnp.inf, unit * jnp.exp(log_wait))
        chance = 1 - Predictive.within(prospect, wait).cdf(failure - 1)
        scores = ndtri(jnp.clip(jnp.stack([chance, level]), least, 1 - least))
        return scores[0] - scores[1]

    def quantiles(failure: Array) -> Array:
        def quantile(start: jax.Array, level: Array) -> tuple[jax.Array, Array]:
            start = jnp.where((level > 0) & (level < 1) & truths.ok.any(), start, jnp.nan)
            slope = jnp.sqrt(failure)  # if failures came at a known and steady rate
            root = rising_root(partial(excess, failure, level), start, slope, far, tolerance)
            wait = jnp.where(level == 0, 0, jnp.where(level == 1, jnp.inf, unit * jnp.exp(root)))
            return jnp.where(jnp.isfinite(root), root, first), wait

        first = jnp.nan_to_num(jnp.clip(jnp.log(failure / fleet.expected(estimate, unit)), -20, 2))
        return jnp.where(truths.ok.any(), lax.scan(quantile, first, levels)[1], jnp.nan)

    return lax.map(quantiles, failures)
