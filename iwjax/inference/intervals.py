"""`confint`: choosing a method, keeping memory bounded, and naming the ends."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.sample import Sample
from iwjax.engine import devices, pytrees
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, Seed, is_traced, namespace
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_probability, warn
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.inference.bootstrap import plan_for, report_failures
from iwjax.inference.interval_choice import default_method
from iwjax.inference.interval_methods import METHODS, IntervalMethod, Request, Resamples
from iwjax.inference.quantities import Of, Quantities, Range
from iwjax.models.base import Params

_VALUES_AT_ONCE = 2**21  # resampled values held before they are reduced to ends


class Interval(NamedTuple):
    """The ends `low` and `high`, each with the shape of the batch and then of the quantity."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Mapping[str, Interval]):
    """(low, high) by name, for each parameter and each function in `of`.

    Attributes:
        failed: The resamples with no estimate, for each sample.
        method, confidence_level, n_resamples: As they were used; "auto" is resolved.
        resampling: How the resamples were drawn, in words; None if there are none.
    """

    _ends: tuple[Interval, ...]
    _estimates: tuple[Array, ...]
    failed: Array
    _names: tuple[str, ...]
    method: str
    confidence_level: float
    n_resamples: int
    resampling: str | None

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
            rows = [f"  {name}: {_show(self.estimate[name], self[name])}" for name in self]
        return "\n".join([title, *rows])


pytrees.register(
    Intervals, static=("_names", "method", "confidence_level", "n_resamples", "resampling")
)


def _show(estimate: Array, ends: Interval) -> str:
    if np.ndim(estimate) or is_traced(ends):
        return f"{ends.low} to {ends.high}"
    return " to ".join(format_rows([Row(estimate, ends=ends)])[0].ends)


def confint(
    fit: Fit,
    method: str = "auto",
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    seed: Seed = 0,
    *,
    of: Of = None,
    alternative: str = "two-sided",
    transform: str = "auto",
    kind: str = "parametric",
    device: devices.Choice = None,
) -> Intervals:
    """Confidence intervals for the parameters and for functions of the distribution.

    Args:
        fit: One fit, or a batch.
        method: "exact", "wald", "profile", "boot-p", "boot-t" or "bca". "auto" takes "exact" where
            it applies and else the best measured coverage; the result names its choice.
        confidence_level: Between 0 and 1.
        n_resamples, seed: For "exact" and the bootstraps. A seed is a whole number or a JAX key.
        of: JAX functions of the distribution, by name. One that returns an array gives a
            pointwise band.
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
    level = check_probability("confidence_level", confidence_level)
    alternative = check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    method = choose_method(fit, method, kind)
    resamples = METHODS[method].resamples and source.model.parameters
    plan, count = plan_for(source, n_resamples, kind) if resamples else (None, 0)
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    if plan and tail * (count + 1) < 1 - 1e-9:
        warn(
            f"{count:,} resamples cannot resolve a tail of {tail:g}, so the interval is too short. "
            f"Use at least {math.ceil(1 / tail - 1):,}."
        )
    quantities = Quantities.of(source.estimate, of)
    in_range = check_choice("transform", transform, ("auto", "none")) == "auto"
    request = Request(quantities, (tail, 1 - tail), in_range, plan, count)
    with on_devices(fit, device):
        streams = Stream.from_seed(seed).for_batch(fit.batch_shape)
        value, low, high, failed = _in_groups(method, request, alternative, source, streams)
        ends = map(Interval, quantities.by_name(low).values(), quantities.by_name(high).values())
        values, names = tuple(quantities.by_name(value).values()), tuple(quantities.shapes)
        if plan:
            report_failures(fit, failed, count)
    resampling = plan.description if plan else None
    return Intervals(tuple(ends), values, failed, names, method, level, count, resampling)


def choose_method(fit: Fit, method: str, kind: str = "parametric") -> str:
    """`applicable` for a fit, from users' arguments."""
    check_choice("interval method", method, ("auto", *METHODS))
    parametric = check_choice("kind", kind, ("parametric", "nonparametric")) == "parametric"
    source = estimation_of(fit)
    return applicable(method, source.estimator, source.data, parametric)


def applicable(
    method: str, estimator: Estimator, sample: Sample | Curve, parametric: bool = True
) -> str:
    """The method, with "auto" resolved. Raises if it does not apply."""
    if method == "auto":
        return default_method(estimator, sample, parametric)
    if reason := METHODS[method].why_not(estimator, sample, parametric):
        raise DataError(f"The {method} interval does not apply here: {reason}. Use 'auto'.")
    return method


def interval_ends(
    methods: tuple[str, ...],
    request: Request,
    alternative: str,
    source: Estimation,
    streams: Stream,
) -> list[tuple[Array, ...]]:
    """(estimate, low, high, failed resamples) for each method. Pure when `source` is traced."""
    xp, batch, quantities = namespace(source), source.data.batch_shape, request.quantities
    kernel, args = bind(_value_and_range, quantities), (source.estimate, source.known)
    value, span, active = map_rows(kernel, args, batch, 64 * quantities.size)
    studentise = any(METHODS[name].studentises for name in methods)
    resamples, none_failed = Resamples(request, source, streams, studentise), xp.zeros(batch, int)

    def by(method: IntervalMethod) -> tuple[Array, ...]:
        ends, failed = xp.stack([value, value], -2), None  # if every parameter is known
        if source.model.parameters:
            with np.errstate(all="ignore"):
                ends, failed = method.ends(request, source, span, resamples)
        low, high = ends[..., 0, :], ends[..., 1, :]
        # A parameter on its bound has no standard error, and a rate of 0 never varies in resamples.
        unknown = active & (method.needs_errors | ~quantities.irregular)
        low = xp.where(xp.isnan(low) | (alternative == "less"), span.floor, low)
        high = xp.where(xp.isnan(high) | unknown | (alternative == "greater"), span.ceiling, high)
        low, high = (xp.where(xp.isnan(value), np.nan, end) for end in (low, high))
        return value, low, high, none_failed[()] if failed is None else failed

    return [by(METHODS[name]) for name in methods]


def _value_and_range(
    quantities: Quantities, estimate: Estimate, known: Params
) -> tuple[Array, Range, Array]:
    active = estimate.model.active(estimate.params, known)
    active = jax.numpy.pad(active, (0, quantities.size - len(active)))
    return quantities(estimate), quantities.range(estimate, known), active


def _in_groups(
    method: str, request: Request, alternative: str, source: Estimation, streams: Stream
) -> tuple[Array, ...]:
    batch, args = source.data.batch_shape, (source, streams)
    rows = math.prod(batch)
    together = max(_VALUES_AT_ONCE // max(request.count * request.quantities.size, 1), 1)
    if not request.count or rows <= together or is_traced(args):
        return interval_ends((method,), request, alternative, *args)[0]
    flat = jax.tree.map(lambda leaf: leaf.reshape(rows, *leaf.shape[len(batch) :]), args)
    groups = []
    for start in range(0, rows, together):
        group = jax.tree.map(lambda leaf, at=slice(start, start + together): leaf[at], flat)
        groups += interval_ends((method,), request, alternative, *group)
    joined = map(namespace(source).concatenate, zip(*groups, strict=True))
    return tuple(part.reshape(batch + part.shape[1:]) for part in joined)
