"""Simulated pivots, whose law depends on a sample's design alone. So a batch needs few sets."""

import math

import numpy as np

from iwjax.data.design import is_alike
from iwjax.data.observations import design_of
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, extended, map_rows, rows_of
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, namespace
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates, without_steps
from iwjax.inference.bootstrap import between, neighbours, order_statistics
from iwjax.inference.hypotheses.trials import trials
from iwjax.inference.quantities import Quantities
from iwjax.models.pivots import implied_truth, pivots_of, standard_member
from iwjax.objectives.edf import Statistics


def designs(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each design in the flattened batch, and the design of each row.

    A batch has one scheme, so its designs differ only in the number of units; and in any
    covariates, which are left to `exact_ends`.
    """
    rows = math.prod(sample.batch_shape)
    units = np.asarray(sample.weights).sum(-1) if sample.weighted else np.zeros(rows)
    _, first, design = np.unique(np.ravel(units), return_index=True, return_inverse=True)
    return first, design


def _standard(source: Estimation) -> Estimation:
    """The same designs, as if each sample had given the standard member."""
    params = standard_member(source.model, source.estimate.params)
    outcome = broadcast(Estimate.given(source.model, params).outcome, source.data.batch_shape)
    estimate, known = Estimate(source.model, params, outcome), {k: params[k] for k in source.known}
    return pytrees.replace(source, estimate=estimate, known=known)


def exact_ends(
    source: Estimation,
    quantities: Quantities,
    levels: Array,
    plan: Resampling,
    stream: Stream,
    count: int,
) -> tuple[Array, Array]:
    """The ends for samples of one design, from one set of pivots; and how many of those failed."""
    xp, batch = namespace(source, stream), source.data.batch_shape
    if not math.prod(batch):
        return xp.zeros((*batch, len(levels), quantities.size), levels.dtype), xp.zeros(batch, int)
    regresses = source.model.capabilities.regresses
    like = source if regresses and _covariates_differ(source) else rows_of(source, batch, 0)
    resamples = Replicates(_standard(like), plan, broadcast(stream, like.data.batch_shape), count)
    pivots = resamples.collect(Stage(_pivots, resamples.refit(resamples.drawn())))
    failed = xp.where(source.estimate.ok, xp.isnan(pivots[..., 0]).sum(-1), count)[()]
    bare = without_steps(source.estimate)  # it is repeated for each set of pivots

    def values(chosen: Array) -> Array:
        *_, many, size = chosen.shape
        shape = (*batch, many)
        args = extended(bare, batch, (many,)), broadcast(chosen, (*shape, size))
        return map_rows(bind(_implied, quantities), args, shape, 4 * quantities.size, "seldom")

    if quantities.functions or regresses:
        return order_statistics(values(pivots), levels), failed
    # The parameters keep the order of their pivots, so only those that set an end are needed.
    low, high, part = neighbours(pivots, levels)
    return between(
        values(low), values(high), part[:, :1]
    ), failed  # both pivots have the same ranks


def _covariates_differ(source: Estimation) -> bool:
    sample, axes = source.data, len(source.data.batch_shape)
    weights = sample.weights if sample.weighted else np.zeros(0)
    return not (is_alike(design_of(sample).matrix, axes) and is_alike(weights, axes))


def _pivots(standard: Estimate) -> Array:
    return pivots_of(standard.model, standard.params)


def _implied(quantities: Quantities, estimate: Estimate, pivots: Array) -> Array:
    model = estimate.model  # users' functions take all of its parameters, but read no blank one
    params = model.blank(estimate.params) | implied_truth(model, estimate.params, pivots)
    found = quantities(pytrees.replace(estimate, params=params))
    return pytrees.nan_unless(pivots[0] > 0, found)


def exact_null(source: Estimation, plan: Resampling, stream: Stream, count: int) -> Statistics:
    """The statistics of each sample's resamples, which are those of its design."""
    batch, (first, design) = source.data.batch_shape, designs(source.sample)
    standard = _standard(rows_of(source, batch, first))
    null = trials(Replicates(standard, plan, broadcast(stream, first.shape), count)).statistics
    xp, ok = namespace(null), source.estimate.ok[..., None]
    return Statistics(*(xp.where(ok, each[design.reshape(batch)], np.nan) for each in null))
