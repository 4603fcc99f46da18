"""`confint`: checking what is asked, and naming the ends."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.transforms import as_complete
from iwjax.data.uneven import joined_like
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import rows_of
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced
from iwjax.errors import check_choice, check_probability, warn
from iwjax.estimators.parts import estimations_in
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.inference.bootstrap import plan_for, report_failures, report_uncalibrated
from iwjax.inference.interval_batches import Group, ends_of_batch
from iwjax.inference.interval_choice import applicable, caution
from iwjax.inference.interval_methods import METHODS, Request
from iwjax.inference.predictions import quantities_at
from iwjax.inference.quantities import Of


class Interval(NamedTuple):
    """The ends `low` and `high`, each with the shape of the batch and then of the quantity."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Mapping[str, Interval]):
    """(low, high) by name, for each parameter and each function in `of`.

    Attributes:
        failed: The resamples with no estimate, for each sample; for "boot-lr", at its worst end.
        method, confidence_level, n_resamples: As they were used; "auto" is resolved. A batch of
            unlike samples may take several methods, as in "boot-lr or exact".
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
            rows = [row for name in self for row in self._rows(name)]
        return "\n".join([title, *rows])

    def _rows(self, name: str) -> list[str]:
        estimate, ends = self.estimate[name], self[name]
        if np.ndim(self.failed) or np.ndim(estimate) != 1 or len(estimate) > 8 or is_traced(ends):
            return [f"  {name}: {_show(estimate, ends)}"]
        each = enumerate(zip(estimate, map(Interval, *ends), strict=True))
        return [f"  {name}[{i}]: {_show(*pair)}" for i, pair in each]


pytrees.register(
    Intervals, static=("_names", "method", "confidence_level", "n_resamples", "resampling")
)


def _show(estimate: Array, ends: Interval) -> str:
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
    """Confidence intervals for the parameters and for functions of the distribution.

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
    level = check_probability("confidence_level", confidence_level)
    alternative = check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    check_choice("interval method", method, ("auto", *METHODS))
    parametric = check_choice("kind", kind, ("parametric", "nonparametric")) == "parametric"
    choices = {
        part: applicable(method, part.estimator, part.data, parametric)
        for part in estimations_in(source)
    }
    if method == "auto":
        for reason in dict.fromkeys(filter(None, map(caution, choices, choices.values()))):
            warn(reason)
    tail = (1 - level) / 2 if alternative == "two-sided" else 1 - level
    quantities = quantities_at(fit, of, at)
    in_range = check_choice("transform", transform, ("auto", "none")) == "auto"
    request = Request(quantities, (tail, 1 - tail), in_range)
    by_part = [
        [_planned(Group(*each, request, part), n_resamples, kind) for each in chosen.items()]
        for part, chosen in choices.items()
    ]
    groups = [group for own in by_part for group in own]
    used = sorted({group.method for group in groups})
    count = max(group.request.count for group in groups)
    if count and tail * (count + 1) < 1 - 1e-9:
        warn(
            f"{count:,} resamples cannot resolve a tail of {tail:g}, so the interval is too short. "
            f"Use at least {math.ceil(1 / tail - 1):,}."
        )
    with on_devices(fit, device):
        stream = Stream.from_seed(seed)
        found = [ends_of_batch(own, alternative, stream) for own in by_part]
        value, low, high, failed, unfound = joined_like(source.data, found)
        ends = map(Interval, quantities.by_name(low).values(), quantities.by_name(high).values())
        values, names = tuple(quantities.by_name(value).values()), tuple(quantities.shapes)
        _report_unfound(unfound)
        # boot-lr compares the sample with the resamples that, like it, have an estimate.
        if count:
            (report_uncalibrated if "boot-lr" in used else report_failures)(fit, failed, count)
    plans = (group.request.plan for group in groups)
    method, resampling = " or ".join(used), next((p.description for p in plans if p), None)
    return Intervals(tuple(ends), values, failed, names, method, level, count, resampling)


def _planned(group: Group, n_resamples: int, kind: str) -> Group:
    """With how to resample its rows and how often, if its method does."""
    method, source, batch = METHODS[group.method], group.source, group.source.data.batch_shape
    if not method.resamples or not source.model.parameters:
        return group
    if method.pivotal and not source.sample.scheme:  # other rows may be censored
        source = pytrees.replace(source, data=as_complete(source.sample))
    own = source if len(group.rows) == math.prod(batch) else rows_of(source, batch, group.rows)
    plan, count = plan_for(own, n_resamples, kind)
    plan = plan.from_the_model() if method.at_each_end else plan  # for its description
    return group._replace(request=replace(group.request, plan=plan, count=count), source=source)


def _report_unfound(unfound: Array) -> None:
    if not is_traced(unfound) and (count := int(np.sum(unfound))):
        warn(
            f"The search along the likelihood failed for {count:,} of the intervals. The missing "
            "ends are given as the ends of the range, so those intervals may be too wide."
        )
