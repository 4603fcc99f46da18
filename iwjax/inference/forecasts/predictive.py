"""The predictive law of a fleet's failures, and the counts and waits that are read from it.

It mixes the law of the count over the resamples' estimates (Harris 1989). Estimates from few
failures are biased, and resamples repeat that bias, so they are weighted as in Efron's
bias-corrected percentiles. All here are pure functions of one sample.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri

from iwjax.data.observations import typical_time
from iwjax.data.transforms import sanitise
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.numerics import sorting
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.inference.forecasts.binomial_sums import TERMS, BinomialSum
from iwjax.solvers.secant import rising_root

# Of the resamples, on the rarer side of the estimate. A greater bias would leave all the weight
# on a few of them.
_LEAST_SHARE = 0.2


def running_units(source: Estimation) -> Array:
    """Returns how many units of each observation are still running. It takes a batch too."""
    return source.data.counted((source.data.upper == np.inf).astype(source.data.time.dtype))


def _hazards(source: Estimation, estimate: Estimate, horizon: Array) -> Array:
    """Returns the cumulative hazard that each running unit meets within the horizon."""
    sample = sanitise(source.data)
    running = sample.keep(sample.upper == jnp.inf, False)
    age = jnp.where(running, sample.time, typical_time(sample))
    age = jnp.where(age == -jnp.inf, 0, age)
    dist = source.model.at_units(estimate.params, sample)
    now, then = dist.logsf(age), dist.logsf(age + horizon)
    # A unit that has outlived a resample's support fails at once.
    return jnp.where(running, jnp.where(now == -jnp.inf, jnp.inf, jnp.maximum(now - then, 0)), 0)


def expected_count(source: Estimation, horizon: Array) -> Array:
    """Returns the expected number of failures within the horizon, if the estimate is the truth."""
    source, horizon = pytrees.mask_gradients(source.estimate.ok, (source, horizon))
    chances = -jnp.expm1(-_hazards(source, source.estimate, horizon))
    return jnp.where(source.estimate.ok, source.data.total(chances), jnp.nan)


class Predictive(NamedTuple):
    """The law of the count within one horizon, as a mixture."""

    laws: BinomialSum
    weights: Array

    @classmethod
    def within(cls, source: Estimation, truths: Estimate, horizon: Array) -> "Predictive":
        """Returns the mixture over those `truths` that are ok. They lie along one axis."""
        units = running_units(source)

        def law(truth: Estimate) -> BinomialSum:
            return BinomialSum.of(units, _hazards(source, truth, horizon))

        laws = vmap_in_chunks(law, (truths,), TERMS * len(units))
        means = jnp.where(truths.ok, laws.mean, jnp.nan)
        return cls(laws, _corrected_weights(means, expected_count(source, horizon)))

    def cdf(self, count: Array) -> Array:
        """Returns the chance of at most `count` failures."""
        return jnp.where(self.weights > 0, self.weights * self.laws.cdf(count), 0).sum()

    def quantile(self, level: Array) -> Array:
        """Returns the least count at which `cdf` reaches the level."""

        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            reached = self.cdf((middle := sum(ends) // 2).astype(level.dtype)) >= level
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


def count_bounds(source: Estimation, truths: Estimate, horizons: Array, levels: Array) -> Array:
    """Returns the count's bounds at two `levels`, with a row for each horizon."""
    units = running_units(source).sum()

    def bounds(horizon: Array) -> Array:
        law = Predictive.within(source, truths, horizon)
        low, high = jnp.minimum(lax.map(law.quantile, levels), units)
        # Both quantiles of a count are rounded outwards, so one of them can often be spared.
        at = lax.map(law.cdf, jnp.stack([low - 1, low, high - 1, high]))
        two_sided, level = (levels[0] > 0) & (levels[1] < 1), levels[1] - levels[0]
        spare_low = two_sided & (at[3] - at[1] >= level)
        spare_high = two_sided & (at[2] - at[0] >= level) & ~spare_low
        ends = jnp.stack([low + spare_low, high - spare_high])
        ends = jnp.where(levels == 0, 0, jnp.where(levels == 1, units, ends))
        return jnp.where(law.weights.sum() > 0, ends, jnp.nan)

    return lax.map(bounds, horizons)


def wait_quantiles(source: Estimation, truths: Estimate, failures: Array, levels: Array) -> Array:
    """Returns the quantiles of the wait for each of `failures`, with a row for each.

    The wait for failure k is at most h exactly when the count within h is at least k.
    """
    unit = jnp.abs(typical_time(source.data) - source.known["loc"])
    unit = jnp.where(unit > 0, unit, 1)
    finfo = jnp.finfo(unit.dtype)
    least, far = max(1e-7, 100 * finfo.eps), 0.5 * np.log(finfo.max)  # a chance, and a log

    def excess(failure: Array, level: Array, log_wait: Array) -> Array:
        wait = jnp.where(log_wait >= far, jnp.inf, unit * jnp.exp(log_wait))
        chance = 1 - Predictive.within(source, truths, wait).cdf(failure - 1)
        scores = ndtri(jnp.clip(jnp.stack([chance, level]), least, 1 - least))
        return scores[0] - scores[1]

    def quantiles(failure: Array) -> Array:
        def quantile(start: Array, level: Array) -> tuple[Array, Array]:
            start = jnp.where((level > 0) & (level < 1) & truths.ok.any(), start, jnp.nan)
            slope = jnp.sqrt(failure)  # if failures came at a known and steady rate
            root = rising_root(partial(excess, failure, level), start, slope, far, 10 * least)
            wait = jnp.where(level == 0, 0, jnp.where(level == 1, jnp.inf, unit * jnp.exp(root)))
            return jnp.where(jnp.isfinite(root), root, first), wait

        first = jnp.nan_to_num(jnp.clip(jnp.log(failure / expected_count(source, unit)), -20, 2))
        return jnp.where(truths.ok.any(), lax.scan(quantile, first, levels)[1], jnp.nan)

    return lax.map(quantiles, failures)
