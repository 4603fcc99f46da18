"""`confint`: it checks what is asked, runs each method on its rows, and names the ends."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import joined_like, split_like
from iwjax.data.formulas import Covariates
from iwjax.data.transforms import as_complete
from iwjax.distributions.parameters import remarks
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch import gathering, layouts, memory
from iwjax.engine.batch.batching import map_rows, rows_of
from iwjax.engine.compile.kernels import bind, use_on
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced, namespace
from iwjax.errors import check_choice, collecting_warnings, warn
from iwjax.estimators.centring import report_leanings
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation, estimations_in
from iwjax.estimators.no_failures import has_scale_bound, may_have_scale_bound
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.estimators.results.regression_fit import formulas_of, warn_of_selection
from iwjax.inference.bootstrap import (
    plan_for,
    report_failures,
    report_uncalibrated,
    report_unresolved,
    tail_of,
)
from iwjax.inference.intervals.exact import designs, needs_every_pivot
from iwjax.inference.intervals.interval_choice import applicable, coverage_warning
from iwjax.inference.intervals.interval_methods import (
    METHODS,
    IntervalMethod,
    MethodEnds,
    Request,
    Task,
)
from iwjax.inference.intervals.unfailed import with_scale_bound
from iwjax.inference.quantities import Of, Quantities, Range, quantities_at
from iwjax.models.model import Params

_VALUES_AT_ONCE = 2**21  # resampled values held before they are reduced to ends
_COPIED_AT_ONCE = 2**28  # bytes of data
_MOST_REMARKS = 5


class BatchIntervals(NamedTuple):
    """A batch's intervals. Each field has the batch's axes, and the first three one more."""

    value: Array
    low: Array
    high: Array
    failed: Array  # resamples with no estimate
    not_found: Array  # ends that a search gave up on
    leanings: Array  # of the resamples, with an axis of parameters


def interval_ends(
    methods: Sequence[str], request: Request, alternative: str, source: Estimation, streams: Stream
) -> list[list[BatchIntervals]]:
    """Returns the intervals by method and by pair of levels. It is pure when `source` is traced."""
    xp, batch, quantities = namespace(source), source.data.batch_shape, request.quantities
    kernel, args = bind(_value_and_range, quantities), (source.estimate, source.known)
    value, span, active = map_rows(kernel, args, batch, 64 * quantities.size, use_on(batch))
    studentise = any(METHODS[name].studentises for name in methods)
    task = Task(request, source, value, span, streams, studentise)
    none_failed = xp.minimum(source.estimate.outcome, 0).astype(int)  # zeros, sharded as the batch
    shares = [i for i, each in enumerate(source.model.parameters) if each.role == "probability"]

    def by(method: IntervalMethod) -> list[BatchIntervals]:
        found = MethodEnds(xp.stack([value] * len(request.levels), -2))  # if nothing is estimated
        if source.model.parameters:
            with np.errstate(all="ignore"):
                found = method.ends(task)
        return [pair(method, found, first) for first in range(0, len(request.levels), 2)]

    def pair(method: IntervalMethod, found: MethodEnds, first: int) -> BatchIntervals:
        ends, failed, leanings = found
        low, high = ends[..., first, :], ends[..., first + 1, :]
        if method.at_each_end and failed is not None:
            failed = failed[..., first : first + 2].max(-1)
        if method.searches and shares:
            # A value such as a mean can be finite only at a share of 0, which no search can see.
            reaches_0 = (low <= span.floor)[..., np.array(shares)].any(-1, keepdims=True)
            low = xp.where(reaches_0 & (low == np.inf), np.nan, low)
        no_low = xp.isnan(low) & (value > span.floor) & (alternative != "less")
        no_high = xp.isnan(high) & (value < span.ceiling) & (alternative != "greater")
        not_found = (method.searches & (no_low | no_high) & ~active).sum(-1)
        # A parameter on its bound has no standard error, and a rate of 0 never varies in resamples.
        unknown = active & (method.needs_stderr | ~quantities.irregular)
        low = xp.where(xp.isnan(low) | (alternative == "less"), span.floor, low)
        high = xp.where(xp.isnan(high) | unknown | (alternative == "greater"), span.ceiling, high)
        low, high = (xp.where(xp.isnan(value), np.nan, end) for end in (low, high))
        failed = none_failed[()] if failed is None else failed
        if leanings is None:
            leanings = xp.zeros_like(value[..., : len(source.model.names)], np.int32)
        return BatchIntervals(value, low, high, failed, not_found, leanings)

    return [by(METHODS[name]) for name in methods]


def _value_and_range(
    quantities: Quantities, estimate: Estimate, known: Params
) -> tuple[Array, Range, Array]:
    active = estimate.active(known)
    active = jnp.pad(active, (0, quantities.size - len(active)))
    return quantities(estimate), quantities.range(estimate, known), active


class MethodRows(NamedTuple):
    """The rows of the flattened batch that take one interval method."""

    method: str
    rows: np.ndarray
    request: Request
    source: Estimation  # the whole batch, as that method sees it


def ends_of_batch(groups: list[MethodRows], alternative: str, seed: Stream) -> BatchIntervals:
    """Returns the intervals of a batch whose rows are divided among `groups`."""
    whole = groups[0].source
    batch = whole.data.batch_shape
    parts = [part for group in groups for part in _parts(group, seed)]
    layout, streams = layouts.layout_of(whole, batch), seed.for_batch(batch, of=whole)
    if layout and len(parts) > 1:  # rows are repeated so that every device gets as many
        padded = (np.resize(x.rows, len(x.rows) + -len(x.rows) % layout.shards) for x in parts)
        parts = [part._replace(rows=rows) for part, rows in zip(parts, padded, strict=True)]

    def ends(part: MethodRows) -> BatchIntervals:
        source, own = part.source, streams
        if len(parts) > 1:
            source, own = rows_of((source, own), batch, part.rows)
        own = seed.for_batch(()) if METHODS[part.method].pivotal else own
        return interval_ends((part.method,), part.request, alternative, source, own)[0][0]

    work = sum(METHODS[each.method].resamples_for(each.request, len(each.rows)) for each in parts)
    with progress.watching(work, "resamples"):
        found = list(map(ends, parts))
    if len(parts) == 1:
        return found[0]
    order = np.unique(np.concatenate([part.rows for part in parts]), return_index=True)[1]
    return gathering.rejoined(found, order.reshape(batch), layout)


def _parts(group: MethodRows, seed: Stream) -> list[MethodRows]:
    """Returns the group in parts that fit in memory; for pivots, each part has one design."""
    method, rows, request, source = group
    if not request.count or not len(rows):
        return [group]
    parts, held = [rows], request.count * request.quantities.size
    if METHODS[method].pivotal:
        design = designs(source.sample)[1][rows]
        parts = [rows[design == each] for each in np.unique(design)]
        held = held if needs_every_pivot(request.quantities) else 1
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
    layout = layouts.layout_of(source, source.data.batch_shape)
    cut = (each for part in parts for each in _cut(part, together, layout.shards if layout else 1))
    return [group._replace(rows=each) for each in cut]


def _cut(rows: np.ndarray, most: int, shards: int) -> list[np.ndarray]:
    """Returns the rows in parts, each with at `most` so many from each of a number of `shards`."""
    by_shard = rows.reshape(1 if len(rows) % shards else shards, -1)
    return [by_shard[:, i : i + most].ravel() for i in range(0, by_shard.shape[1], most)]


class Interval(NamedTuple):
    """The ends `low` and `high`, each with the shape of the batch and then of the quantity."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Mapping[str, Interval]):
    """The interval (low, high) of each parameter and each function in `of`, by name.

    Attributes:
        failed: The resamples with no estimate, for each sample; for "boot-lr", at its worst end.
        method, confidence_level, n_resamples: As they were used; "auto" is resolved. A batch of
            unlike samples may take several methods, as in "boot-lr or exact". "no-failure" is the
            bound of a sample that has no failure, and whose only unknown is the scale.
        resampling: How the resamples were drawn, in words; None if there are none.
        alternative: "two-sided", or else "greater" for lower bounds and "less" for upper ones.
    """

    _ends: tuple[Interval, ...]
    _estimates: tuple[Array, ...]
    failed: Array
    _names: tuple[str, ...]
    method: str
    confidence_level: float
    n_resamples: int
    resampling: str | None
    alternative: str

    @property
    def estimate(self) -> dict[str, Array]:
        """Returns each quantity's value at the fit, by name."""
        return dict(zip(self._names, self._estimates, strict=True))

    def __getitem__(self, name: str) -> Interval:
        return dict(zip(self._names, self._ends, strict=True))[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        title = f"{100 * self.confidence_level:g}% {self.method} intervals"
        if self.resampling:
            title += f" ({self.n_resamples:,} resamples, {self.resampling}; failed: {self.failed})"
        with np.printoptions(precision=4, threshold=8):
            rows = [row for name in self for row in self._rows(name)]
        return "\n".join([title, *rows])

    def _rows(self, name: str) -> list[str]:
        estimate, ends = self.estimate[name], self[name]
        if np.ndim(self.failed) or np.ndim(estimate) != 1 or len(estimate) > 8 or is_traced(ends):
            return [f"  {name}: {_as_text(estimate, ends)}"]
        each = enumerate(zip(estimate, map(Interval, *ends), strict=True))
        return [f"  {name}[{i}]: {_as_text(*pair)}" for i, pair in each]


pytrees.register(
    Intervals,
    static=("_names", "method", "confidence_level", "n_resamples", "resampling", "alternative"),
)


def _as_text(estimate: Array, ends: Interval) -> str:
    if np.ndim(estimate) or is_traced(ends):
        return f"{ends.low} to {ends.high}"
    return " to ".join(format_rows([Row(estimate, ends=ends)])[0].ends)


@progress.announced("Finding intervals")
def confint(
    fit: Fit,
    method: str = "auto",
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    seed: Seed = 0,
    *,
    of: Of = None,
    at: Covariates | None = None,
    alternative: str = "two-sided",
    transform: str = "auto",
    kind: str = "parametric",
    device: devices.Choice = None,
) -> Intervals:
    """Returns confidence intervals for the parameters and for functions of the distribution.

    Args:
        fit: One fit, or a batch.
        method: "exact", "boot-lr", "profile", "wald", "boot-p", "boot-t" or "bca". "auto" takes
            "exact" where it applies and else the best measured coverage; the result names it.
        confidence_level: Between 0 and 1.
        n_resamples, seed: For "exact" and the bootstraps. A seed is a whole number or a JAX key.
            With "exact", a batch's samples of one size share their pivots.
        of: JAX functions of the distribution, by name. One that returns an array gives a
            pointwise band.
        at: For a regression, new covariates: the functions in `of` get `fit.predict(at)`. Without
            `of`, the parameters that have formulas are given there.
        alternative: As in SciPy: "less" gives an upper bound and "greater" a lower one, with the
            other end at the end of the quantity's range.
        transform: "auto" keeps "wald" and "boot-t" in range, on a log or logit scale; "none" is
            the plain form.
        kind: Of the bootstrap: "parametric" or "nonparametric".
        device: As for `fit`; by default, where the fit was made.

    Returns:
        `Intervals`: a mapping from each name to its (low, high).

    >>> import iwjax
    >>> low, high = confint(iwjax.fit([0.5, 1.2, 2.0, 7.5]), "wald")["shape"]
    >>> print(f"{low:.2f} to {high:.2f}")
    0.56 to 2.65
    """
    source = estimation_of(fit)
    tail = tail_of(confidence_level, alternative)
    check_choice("interval method", method, ("auto", *METHODS))
    parametric = check_choice("kind", kind, ("parametric", "nonparametric")) == "parametric"
    unfailed = has_scale_bound(source) if may_have_scale_bound(source) else np.False_
    some, every = (
        not is_traced(unfailed) and gathering.summary(x, unfailed) for x in (np.any, np.all)
    )
    method = "wald" if every else method  # none is needed, and this one costs least
    choices = {
        part: applicable(method, part.estimator, part.data, parametric)
        for part in estimations_in(source)
    }
    warn_of_selection(fit)
    if method == "auto":
        for reason in dict.fromkeys(filter(None, map(coverage_warning, choices, choices.values()))):
            warn(reason)
    quantities = quantities_at(fit, of, at)
    in_range = check_choice("transform", transform, ("auto", "none")) == "auto"
    request = Request(quantities, (tail, 1 - tail), in_range)
    by_part = [
        [_with_plan(MethodRows(*each, request, part), n_resamples, kind) for each in chosen.items()]
        for part, chosen in choices.items()
    ]
    groups = [group for own in by_part for group in own]
    used = sorted({group.method for group in groups})
    count = max(group.request.count for group in groups)
    report_unresolved(count, tail)
    with on_devices(fit, device):
        stream = Stream.from_seed(seed)
        found = [ends_of_batch(own, alternative, stream) for own in by_part]
        value, low, high, failed, not_found, leanings = joined_like(source.data, found)
        if some or is_traced(unfailed):
            kernel = bind(with_scale_bound, quantities, tail, alternative)
            bounded = zip(choices, split_like(source.data, (low, high)), strict=True)
            low, high = joined_like(source.data, [part.map(kernel, *x) for part, x in bounded])
            used = [*([] if every else used), *(["no-failure"] if some else [])]
        ends = map(Interval, quantities.by_name(low).values(), quantities.by_name(high).values())
        values, names = tuple(quantities.by_name(value).values()), tuple(quantities.shapes)
        if not is_traced(not_found) and (missing := int(np.sum(not_found))):
            warn(
                f"The search along the likelihood failed for {missing:,} of the intervals. The "
                "missing ends are given as the ends of the range, so those intervals may be too "
                "wide."
            )
        _explain_infinite(fit, quantities, value, at)
        report_leanings(source, leanings)
        # boot-lr compares the sample with the resamples that, like it, have an estimate.
        if count:
            (report_uncalibrated if "boot-lr" in used else report_failures)(fit, failed, count)
    plans = (group.request.plan for group in groups)
    method, resampling = " or ".join(used), next((p.description for p in plans if p), None)
    settings = method, float(confidence_level), count, resampling, alternative
    return Intervals(tuple(ends), values, failed, names, *settings)


def _with_plan(group: MethodRows, n_resamples: int, kind: str) -> MethodRows:
    """Returns the group with its plan and number of resamples, if its method resamples."""
    method, source, batch = METHODS[group.method], group.source, group.source.data.batch_shape
    if not method.resamples or not source.model.parameters:
        return group
    if method.pivotal and not source.sample.scheme:  # other rows may be censored
        source = pytrees.replace(source, data=as_complete(source.sample))
    own = source if len(group.rows) == math.prod(batch) else rows_of(source, batch, group.rows)
    plan, count = plan_for(own, n_resamples, kind)
    plan = plan.from_the_model() if method.at_each_end else plan  # for its description
    return group._replace(request=replace(group.request, plan=plan, count=count), source=source)


def _explain_infinite(fit: Fit, asked: Quantities, value: Array, at: Covariates | None) -> None:
    """Warns with the family's own remarks on the first fit that has an infinite quantity."""
    if is_traced(value) or not gathering.summary(lambda x: namespace(x).isinf(x).any(), value):
        return
    infinite = np.isinf(gathering.to_host(value))
    found, first_fit = (estimation_of(fit).estimate, infinite), int(infinite.any(-1).argmax())
    estimate, infinite = gathering.summary(lambda x: rows_of(x, fit.batch_shape, first_fit), found)
    if (formulas := formulas_of(fit)) is None:
        for remark in remarks(estimate.dist):
            warn(remark)
    elif at is not None:
        with collecting_warnings():  # those about `at` have been given
            matrix = np.asarray(formulas.matrix_at(at))
        # A value's last axis is taken for the rows of `at`. Without one, any row may be the cause.
        first = next(each for each in asked.by_name(infinite).values() if each.any())
        by_row = first.shape[-1:] == (len(matrix),)
        for row in np.nonzero(first)[-1][:1] if by_row else range(min(len(matrix), _MOST_REMARKS)):
            dist = jax.tree.map(np.squeeze, estimate.model.at(estimate.params, matrix[[row]]))
            for remark in remarks(dist):
                warn(f"For row {row} of at: " * (len(matrix) > 1) + remark)
