"""`confint`: choosing a method, keeping memory bounded, and naming the ends."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.resampling import has_whole_counts
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import pytrees
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_probability, warn
from iwjax.estimators.estimator import Estimate
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.inference.bootstrap import check_fit, plan_for, report_failures
from iwjax.inference.interval_methods import METHODS, RESAMPLING, Request, Resamples
from iwjax.inference.quantities import Quantities, Range

_VALUES_AT_ONCE = 2**21  # resampled values held before they are reduced to ends
_LARGE_SAMPLE = 10_000  # from here on, resampling buys no coverage that could be measured


class Interval(NamedTuple):
    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Mapping[str, Interval]):
    """(low, high) by name, for each parameter and each function in `of`."""

    _ends: tuple[Interval, ...]
    _estimates: tuple[Array, ...]
    failed: Array  # resamples with no estimate, for each sample
    _names: tuple[str, ...]
    method: str
    confidence_level: float
    n_resamples: int
    resampling: str | None  # how they were drawn, in words

    @property
    def estimate(self) -> dict[str, Array]:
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
    seed: Any = 0,
    *,
    of: Any = None,
    alternative: str = "two-sided",
    transform: str = "auto",
    kind: str = "parametric",
    device: Any = None,
) -> Intervals:
    """Confidence intervals for the parameters and for functions of the distribution.

    Args:
        method: "exact", "wald", "profile", "boot-p", "boot-t" or "bca". "auto" takes "exact" where
            it applies and else the best measured coverage; the result names its choice.
        of: JAX functions of the distribution, by name. One that returns an array gives a
            pointwise band.
        alternative: As in SciPy: "less" gives an upper bound and "greater" a lower one, with the
            other end at the end of the quantity's range.
        transform: "auto" keeps "wald" and "boot-t" in range, on a log or logit scale; "none" is
            the plain form.
        kind: Of the bootstrap: "parametric" or "nonparametric".
    """
    check_fit(fit)
    level = check_probability("confidence_level", confidence_level)
    alternative = check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    method = choose_method(fit, method, kind)
    plan, count = plan_for(fit, n_resamples, kind) if method in RESAMPLING else (None, 0)
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    if plan and tail * (count + 1) < 1 - 1e-9:
        warn(
            f"{count:,} resamples cannot resolve a tail of {tail:g}, so the interval is too short. "
            f"Use at least {math.ceil(1 / tail - 1):,}."
        )
    quantities = Quantities.of(fit._estimator, fit._estimate, of)
    in_range = check_choice("transform", transform, ("auto", "none")) == "auto"
    request = Request(quantities, (tail, 1 - tail), in_range, plan, count)
    with fit._on(device):
        streams = Stream.from_seed(seed).for_batch(fit.batch_shape)
        value, low, high, failed = _in_groups(method, request, alternative, fit, streams)
        ends = map(Interval, quantities.by_name(low).values(), quantities.by_name(high).values())
        values, names = tuple(quantities.by_name(value).values()), tuple(quantities.shapes)
        if plan:
            report_failures(fit, failed, count)
    resampling = plan.description if plan else None
    return Intervals(tuple(ends), values, failed, names, method, level, count, resampling)


def interval_ends(
    methods: tuple[str, ...], request: Request, alternative: str, fit: Fit, streams: Stream
) -> list[tuple[Array, Array, Array, Array]]:
    """(estimate, low, high, failed resamples) for each method. Pure when `fit` is traced."""
    xp, args = namespace(fit), (fit._estimate, fit._loc)
    kernel = bind(_value_and_range, request.quantities)
    value, span, held = map_rows(kernel, args, fit.batch_shape, 64 * request.quantities.size)
    resamples = Resamples(request, fit, streams, studentise="boot-t" in methods)

    def by(method: str) -> tuple[Array, Array, Array, Array]:
        with np.errstate(all="ignore"):
            ends, failed = METHODS[method](request, fit, span, resamples)
        low, high = ends[..., 0, :], ends[..., 1, :]
        # A parameter on its bound has no standard error, and a rate of 0 never varies in resamples.
        unknown = held & (method in ("wald", "profile", "boot-t") or fit._estimator.fits_rate)
        low = xp.where(xp.isnan(low) | (alternative == "less"), span.floor, low)
        high = xp.where(xp.isnan(high) | unknown | (alternative == "greater"), span.ceiling, high)
        low, high = (xp.where(xp.isnan(value), np.nan, end) for end in (low, high))
        return value, low, high, xp.zeros(fit.batch_shape, int)[()] if failed is None else failed

    return list(map(by, methods))


def _value_and_range(
    quantities: Quantities, estimate: Estimate, loc: Array
) -> tuple[Array, Range, Array]:
    held = quantities.estimator.held(estimate)
    held = jax.numpy.pad(held, (0, quantities.size - len(held)))
    return quantities(estimate), quantities.range(estimate, loc), held


def _in_groups(method: str, request: Request, alternative: str, fit: Fit, streams: Stream) -> tuple:
    batch = fit.batch_shape
    rows, together = (
        math.prod(batch),
        _VALUES_AT_ONCE // max(request.count * request.quantities.size, 1),
    )
    if not request.count or rows <= max(together, 1) or is_traced((fit, streams)):
        return interval_ends((method,), request, alternative, fit, streams)[0]
    fit._unchanged_data()
    flat = jax.tree.map(lambda leaf: leaf.reshape(rows, *leaf.shape[len(batch) :]), (fit, streams))
    groups = []
    for start in range(0, rows, together := max(together, 1)):
        group = jax.tree.map(lambda leaf, at=slice(start, start + together): leaf[at], flat)
        groups += interval_ends((method,), request, alternative, *group)
    joined = map(namespace(fit).concatenate, zip(*groups, strict=True))
    return tuple(part.reshape(batch + part.shape[1:]) for part in joined)


def choose_method(fit: Fit, method: str, kind: str = "parametric") -> str:
    """Resolve "auto", and raise if the method does not apply to this fit."""
    check_choice("interval method", method, ("auto", *METHODS))
    check_choice("kind", kind, ("parametric", "nonparametric"))
    no_pivots = "it draws from the model" if kind != "parametric" else _why_no_pivots(fit)
    no_profile = None
    if fit.method != "mle" or fit._estimator.location != "known":
        no_profile = "it needs method='mle' and a known loc"
    elif fit._estimator.family._active_bounds is not Distribution._active_bounds:
        no_profile = f"the {fit.family} family's parameters can rest on a bound"
    for name, reason in (("exact", no_pivots), ("profile", no_profile)):
        if method == name and reason:
            raise DataError(f"The {name} interval does not apply here: {reason}. Use 'auto'.")
    if method != "auto":
        return method

    sample, asymptotic = fit.data, "wald" if no_profile else "profile"
    if isinstance(sample, Curve) or (sample.weighted and is_traced(sample.weights)):
        return asymptotic
    units = np.asarray(sample.weights).sum(-1) if sample.weighted else sample.size
    if not has_whole_counts(sample) or np.any((units > _LARGE_SAMPLE) & (units < np.inf)):
        return asymptotic
    if fit._estimator.location != "known":
        return "boot-p"
    if not no_pivots:
        return "exact"
    redrawn = sample.kind != "interval" and not sample.truncated
    if no_profile or kind != "parametric":
        return "boot-t"
    return "boot-t" if redrawn and not _mostly_censored(sample) else "profile"


def _mostly_censored(sample: Sample) -> bool:
    """Then the scale lies beyond the data, and its boot-t interval covers far too seldom."""
    return not is_traced(sample) and bool(3 * np.nansum(sample.events) < np.nansum(sample.n))


def _why_no_pivots(fit: Fit) -> str | None:
    estimator, sample = fit._estimator, fit.data
    if not issubclass(estimator.family, LogLocationScale):
        return f"the {fit.family} family has no pivots"
    if estimator.location != "known":
        return "its pivots need a known loc"
    if not estimator.method.equivariant:
        return f"its pivots need an estimator that follows x → c·x^p, and {fit.method!r} may not"
    pivotal = sample.scheme.pivotal if sample.scheme else sample.kind == "complete"
    if not pivotal or sample.truncated or estimator.fits_rate:
        return (
            "its pivots hold for complete data, and for Type II or progressive Type II censoring "
            "named with fit(..., censoring=scheme)"
        )
    return None
