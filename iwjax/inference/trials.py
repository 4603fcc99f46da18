"""Trials of a family on simulated samples, for calibrated tests and for selection."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.censoring import ordered_lifetimes
from iwjax.data.drawing import first_units
from iwjax.data.observations import Observations
from iwjax.data.ranks import in_order
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.replicates import replicates, resample
from iwjax.models.base import Params
from iwjax.objectives.edf import Statistics, Steps, rescaled, statistics, steps_of


class Trial(NamedTuple):
    """All `nan` if the sample has no estimate."""

    statistics: Statistics
    loglik: Array | None


def observed(sample: Observations, estimate: Estimate) -> Statistics:
    """The statistics of a sample against its own fit."""
    found = statistics(estimate.dist, steps_of(in_order(sample)))
    if estimate.dist.includes_loc:
        # A failure at loc is a rounded one. It makes A² infinite, which says nothing of the fit.
        at_loc = sample.keep(sample.event & (sample.time == estimate.dist.loc), False).any()
        found = found._replace(ad=jnp.where(at_loc, jnp.nan, found.ad))
    return pytrees.nan_unless(estimate.ok, found)


def trials(
    truth: Estimation,
    plan: Resampling,
    streams: Stream,
    count: int,
    estimator: Estimator | None = None,
) -> Trial:
    """Draw samples like the data from `truth`, and fit them by its own estimator.

    Given an `estimator`, which may be of any family, they are fitted by that and have `loglik`.
    """
    ordered = plan.source == "scheme" and plan.scheme is None
    statistic, draw = (
        bind(_trial, ordered, estimator is not None),
        _ordered if ordered else resample,
    )
    return replicates(statistic, truth, plan, streams, count, draw=draw, estimator=estimator)


def _ordered(plan: Resampling, truth: Estimation, stream: Stream) -> tuple[Sample, Params]:
    """A complete resample that needs no sort."""
    n = truth.data.n if plan.padded else None
    at_risk = (plan.size if n is None else n) - jnp.arange(plan.size)
    time = ordered_lifetimes(truth.estimate.dist, stream, at_risk)
    return first_units(Sample(time), n), truth.known


def _trial(ordered: bool, with_loglik: bool, truth: Estimation, refit: Estimation) -> Trial:
    drawn, dist = refit.data, refit.estimate.dist
    if ordered:
        middles = (jnp.arange(drawn.size, dtype=drawn.time.dtype) + 0.5) / drawn.n
        distances = statistics(dist, Steps(drawn.time, drawn.weights / drawn.n, middles, drawn.n))
    else:
        # A statistic grows with the height that its curve reaches, which varies by sample. Left in,
        # that would make the tests reject too seldom.
        steps, seen = steps_of(in_order(drawn)), steps_of(in_order(truth.data))
        distances = rescaled(statistics(dist, steps), seen.rise.sum() / steps.rise.sum())
    found = Trial(distances, refit.loglik() if with_loglik else None)
    return pytrees.nan_unless(refit.estimate.ok & truth.estimate.ok, found)
