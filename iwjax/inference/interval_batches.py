"""Running interval methods over a batch: in bounded memory, and each on the rows that take it."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import progress
from iwjax.engine.batch import memory
from iwjax.engine.batch.batching import map_rows, rows_of
from iwjax.engine.compile.kernels import bind, use_on
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.inference.exact import designs
from iwjax.inference.interval_methods import METHODS, IntervalMethod, Request, Resamples
from iwjax.inference.quantities import Quantities, Range
from iwjax.models.base import Params

_VALUES_AT_ONCE = 2**21  # resampled values held before they are reduced to ends
_COPIED_AT_ONCE = 2**28  # bytes of data


class Found(NamedTuple):
    """Each has the shape of the batch, and the first three then an axis of quantities."""

    value: Array
    low: Array
    high: Array
    failed: Array  # resamples with no estimate
    unfound: Array  # ends that a search gave up on


def interval_ends(
    methods: tuple[str, ...],
    request: Request,
    alternative: str,
    source: Estimation,
    streams: Stream,
) -> list[Found]:
    """The intervals by each method. Pure when `source` is traced."""
    xp, batch, quantities = namespace(source), source.data.batch_shape, request.quantities
    kernel, args = bind(_value_and_range, quantities), (source.estimate, source.known)
    value, span, active = map_rows(kernel, args, batch, 64 * quantities.size, use_on(batch))
    studentise = any(METHODS[name].studentises for name in methods)
    resamples, none_failed = Resamples(request, source, streams, studentise), xp.zeros(batch, int)

    def by(method: IntervalMethod) -> Found:
        ends, failed = xp.stack([value, value], -2), None  # if every parameter is known
        if source.model.parameters:
            with np.errstate(all="ignore"):
                ends, failed = method.ends(request, source, span, resamples)
        low, high = ends[..., 0, :], ends[..., 1, :]
        no_low = xp.isnan(low) & (value > span.floor) & (alternative != "less")
        no_high = xp.isnan(high) & (value < span.ceiling) & (alternative != "greater")
        unfound = (method.searches & (no_low | no_high) & ~active).sum(-1)
        # A parameter on its bound has no standard error, and a rate of 0 never varies in resamples.
        unknown = active & (method.needs_errors | ~quantities.irregular)
        low = xp.where(xp.isnan(low) | (alternative == "less"), span.floor, low)
        high = xp.where(xp.isnan(high) | unknown | (alternative == "greater"), span.ceiling, high)
        low, high = (xp.where(xp.isnan(value), np.nan, end) for end in (low, high))
        return Found(value, low, high, none_failed[()] if failed is None else failed, unfound)

    return [by(METHODS[name]) for name in methods]


def _value_and_range(
    quantities: Quantities, estimate: Estimate, known: Params
) -> tuple[Array, Range, Array]:
    active = estimate.active(known)
    active = jnp.pad(active, (0, quantities.size - len(active)))
    return quantities(estimate), quantities.range(estimate, known), active


class Group(NamedTuple):
    """Rows of the flattened batch that take one method."""

    method: str
    rows: np.ndarray
    request: Request
    source: Estimation  # the whole batch, as that method sees it


def ends_of_batch(groups: list[Group], alternative: str, seed: Stream) -> Found:
    """The intervals of a batch whose rows are divided among `groups`."""
    batch = groups[0].source.data.batch_shape
    parts = [part for group in groups for part in _parts(group, seed)]
    streams = seed.for_batch(batch)

    def ends(part: Group) -> Found:
        source, own = part.source, streams
        if len(parts) > 1:
            source, own = rows_of((source, own), batch, part.rows)
        own = seed.for_batch(()) if METHODS[part.method].pivotal else own
        return interval_ends((part.method,), part.request, alternative, source, own)[0]

    work = sum(METHODS[each.method].resamples_for(each.request, len(each.rows)) for each in parts)
    with progress.watching(work, "resamples"):
        found = list(map(ends, parts))
    if len(parts) == 1:
        return found[0]
    order = np.argsort(np.concatenate([part.rows for part in parts])).reshape(batch)
    return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves)[order], *found)


def _parts(group: Group, seed: Stream) -> list[Group]:
    """The group cut by design, if its method has pivots, and into parts that fit in memory."""
    method, rows, request, source = group
    if not request.count or not len(rows):
        return [group]
    parts, held = [rows], request.count * request.quantities.size
    if METHODS[method].pivotal:
        design = designs(source.sample)[1][rows]
        parts = [rows[design == each] for each in np.unique(design)]
        held = held if request.quantities.functions or source.model.capabilities.regresses else 1
    together = len(rows)
    if not is_traced((source, seed)):
        together = max(_VALUES_AT_ONCE // held, 1)
        if METHODS[method].at_each_end:  # each has a copy of its sample
            one = memory.size_of(source.data) / math.prod(source.data.batch_shape)
            ends = len(request.levels) * request.quantities.size
            together = min(together, math.ceil(_COPIED_AT_ONCE / max(ends * one, 1)))
        memory.require(
            held * METHODS[method].copies * source.data.time.dtype.itemsize,
            f"{request.count:,} resamples of {request.quantities.size:,} quantities",
            "Ask for fewer resamples, or fewer quantities at a time; or use the method 'wald'.",
        )
    cut = (part[i : i + together] for part in parts for i in range(0, len(part), together))
    return [group._replace(rows=each) for each in cut]
