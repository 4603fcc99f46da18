"""One trial of a family on a simulated sample: the loop behind calibrated tests and selection."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.drawing import first_units
from iwjax.data.ranks import in_order
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.objectives.edf import Statistics, Steps, rescaled, statistics, steps_of


class Trial(NamedTuple):
    """All `nan` if the sample has no estimate."""

    statistics: Statistics
    loglik: Array


def observed(sample: Sample, estimate: Estimate) -> Statistics:
    """The statistics of a sample against its own fit."""
    found = statistics(estimate.dist, steps_of(in_order(sample)))
    if estimate.dist.includes_loc:
        # A failure at loc is a rounded one. It makes A² infinite, which says nothing of the fit.
        at_loc = sample.keep(sample.event & (sample.time == estimate.dist.loc), False).any()
        found = found._replace(ad=jnp.where(at_loc, jnp.nan, found.ad))
    return pytrees.nan_unless(estimate.ok, found)


def trial(
    estimator: Estimator,
    plan: Resampling,
    with_loglik: bool,
    sample: Sample,
    truth: Estimate,
    loc: Array,
    stream: Stream,
    index: Array,
) -> Trial:
    """Draw a sample like `sample` from `truth`, which may be of any family, and fit it."""
    stream, complete = stream.at(index), plan.source == "scheme" and plan.scheme is None
    n = sample.n if plan.padded else plan.size
    if complete:
        drawn = first_units(
            Sample(_in_order(truth, stream, plan.size, n)), n if plan.padded else None
        )
    else:
        drawn = pytrees.replace(plan.draw(sample, truth.dist, truth.rate, stream), scheme=None)
    found = estimator.estimate(drawn, loc)
    if complete:
        place = jnp.arange(plan.size, dtype=loc.dtype)
        steps = Steps(drawn.time, (place < n).astype(loc.dtype) / n, (place + 0.5) / n, n)
        distances = statistics(found.dist, steps)
    else:
        # A statistic grows with the height that its curve reaches, which varies by sample. Left in,
        # that would make the tests reject too seldom.
        steps, seen = steps_of(in_order(drawn)), steps_of(in_order(sample))
        distances = rescaled(statistics(found.dist, steps), seen.rise.sum() / steps.rise.sum())
    loglik = estimator.loglik(drawn, found) if with_loglik else None
    return pytrees.nan_unless(found.ok & truth.ok, Trial(distances, loglik))


def _in_order(truth: Estimate, stream: Stream, size: int, n: Array) -> Array:
    """n lifetimes with no sort: between failures the cumulative hazard grows by Exp(1)/at risk."""
    dtype = truth.dist.loc.dtype
    at_risk = n - jnp.arange(size, dtype=dtype)
    waits = jnp.where(at_risk > 0, -fastmath.log(stream.uniform(size, dtype)) / at_risk, 0)
    survival = jnp.exp(-jnp.cumsum(waits))
    return truth.dist.isf(jnp.minimum(survival, 1 - jnp.finfo(dtype).epsneg))
