"""Exact intervals from simulated pivots. Samples of one design share one set of pivots."""

import math
from dataclasses import replace

import numpy as np

from iwjax.data.design import is_alike
from iwjax.data.observations import design_or_none
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, extended, map_rows, rows_of
from iwjax.engine.batch.gathering import summary
from iwjax.engine.batch.sharding import on_every_device
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, namespace
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates, without_steps
from iwjax.inference.bootstrap import between, neighbours, order_statistics
from iwjax.inference.quantities import Quantities
from iwjax.models.pivots import implied_truth, pivots_of, standard_member


def designs(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Returns the first row of each design in the flattened batch, and the design of each row.

    A batch has one scheme, so its designs differ only in the number of units; and in any
    covariates, which are left to `exact_ends`. A scheme with pivots and rows of its own fixes both.
    """
    rows = math.prod(sample.batch_shape)
    may_differ = sample.weighted and not (sample.scheme and sample.scheme.own_rows)
    units = summary(lambda x: x.sum(-1), sample.weights) if may_differ else np.zeros(rows)
    _, first, design = np.unique(np.ravel(units), return_index=True, return_inverse=True)
    return first, design


def at_standard_member(resamples: Replicates, like: Estimation) -> Replicates:
    """Returns resamples from the family's standard member, for each design in `like`."""
    params, batch = standard_member(like.model, like.estimate.params), like.data.batch_shape
    outcome = broadcast(Estimate.given(like.model, params).outcome, batch)
    estimate, known = Estimate(like.model, params, outcome), {k: params[k] for k in like.known}
    standard = pytrees.replace(like, estimate=estimate, known=known)
    return replace(resamples, source=standard, streams=broadcast(resamples.streams, batch))


def exact_ends(resamples: Replicates, quantities: Quantities, levels: Array) -> tuple[Array, Array]:
    """Returns the ends for samples of one design, and the number of resamples that failed."""
    source, stream, count = resamples.source, resamples.streams, resamples.count
    xp, batch = namespace(source, stream), source.data.batch_shape
    if not math.prod(batch):
        return xp.zeros((*batch, len(levels), quantities.size), levels.dtype), xp.zeros(batch, int)

    def simulated(like: Estimation) -> Array:
        standard = at_standard_member(resamples, like)
        return standard.collect(Stage(_pivots, standard.refit(standard.drawn())))

    shared = batch and not _covariates_differ(source)
    pivots = on_every_device(simulated, rows_of(source, batch, 0)) if shared else simulated(source)
    failed = xp.where(source.estimate.ok, xp.isnan(pivots[..., 0]).sum(-1), count)[()]
    bare = without_steps(source.estimate)  # it is repeated for each set of pivots
    kernel = bind(_implied_values, quantities)

    def values(chosen: Array) -> Array:
        *_, many, size = chosen.shape
        shape = (*batch, many)
        args = extended(bare, batch, (many,)), broadcast(chosen, (*shape, size))
        return map_rows(kernel, args, shape, 4 * quantities.size, "seldom")

    if needs_every_pivot(quantities):
        return order_statistics(values(pivots), levels), failed
    low, high, part = neighbours(pivots, levels)  # both pivots have the same ranks, and so one part
    return between(values(low), values(high), part[:, :1]), failed


def needs_every_pivot(quantities: Quantities) -> bool:
    """Returns False for a family's own parameters alone, which keep the order of their pivots."""
    return bool(quantities.functions or quantities.model.predictor.by_unit)


def _covariates_differ(source: Estimation) -> bool:
    sample, axes = source.data, len(source.data.batch_shape)
    design, weights = design_or_none(sample), sample.weights if sample.weighted else np.zeros(0)
    return design is not None and not (is_alike(design.matrix, axes) and is_alike(weights, axes))


def _pivots(standard: Estimate) -> Array:
    return pivots_of(standard.model, standard.params)


def _implied_values(quantities: Quantities, estimate: Estimate, pivots: Array) -> Array:
    model = estimate.model  # users' functions take all of its parameters, but read no blank one
    params = model.blank(estimate.params) | implied_truth(model, estimate.params, pivots)
    found = quantities(pytrees.replace(estimate, params=params))
    return pytrees.nan_unless(pivots[0] > 0, found)
