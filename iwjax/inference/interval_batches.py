"""Running interval methods over a batch: in bounded memory, and each on the rows that take it."""

import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import progress
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.engine.random import Stream
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.inference.interval_methods import METHODS, IntervalMethod, Request, Resamples
from iwjax.inference.quantities import Quantities, Range
from iwjax.models.base import Params

T = TypeVar("T")

_VALUES_AT_ONCE = 2**21  # resampled values held before they are reduced to ends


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
    value, span, active = map_rows(kernel, args, batch, 64 * quantities.size)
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


def ends_of_batch(groups: list[Group], alternative: str, streams: Stream) -> Found:
    """The intervals of a batch whose rows are divided among `groups`."""
    batch = groups[0].source.data.batch_shape
    parts = [part for group in groups for part in _parts(group, streams)]

    def ends(part: Group) -> Found:
        args = part.source, streams
        args = args if len(parts) == 1 else rows_of(args, batch, part.rows)
        return interval_ends((part.method,), part.request, alternative, *args)[0]

    work = sum(len(each.rows) * METHODS[each.method].resamples_for(each.request) for each in parts)
    with progress.watching(work, "resamples"):
        found = list(map(ends, parts))
    if len(parts) == 1:
        return found[0]
    order = np.argsort(np.concatenate([part.rows for part in parts])).reshape(batch)
    return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves)[order], *found)


def rows_of(tree: T, batch: tuple[int, ...], rows: np.ndarray) -> T:
    """Some rows of a batch, counted as if it had one axis."""
    size = math.prod(batch)
    return jax.tree.map(lambda leaf: leaf.reshape(size, *leaf.shape[len(batch) :])[rows], tree)


def _parts(group: Group, streams: Stream) -> list[Group]:
    _, rows, request, source = group
    if not request.count or not len(rows) or is_traced((source, streams)):
        return [group]
    together = max(_VALUES_AT_ONCE // max(request.count * request.quantities.size, 1), 1)
    return [group._replace(rows=rows[i : i + together]) for i in range(0, len(rows), together)]
