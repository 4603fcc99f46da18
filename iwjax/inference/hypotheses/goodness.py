"""Tests of fit, with p-values calibrated by refitting samples drawn from the fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from iwjax.data.batches import joined_like
from iwjax.data.curve import Curve
from iwjax.data.observations import Observations, with_design
from iwjax.data.rounding import Grid, Resolution, check_resolution, grid_for
from iwjax.data.sample import Sample
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import rows_of
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced, namespace
from iwjax.errors import DataError, check_count, warn
from iwjax.estimators.estimation import Estimation, estimations_in
from iwjax.estimators.replicates import Replicates
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.inference.bootstrap import MAX_RESAMPLES, calibrated_pvalue, check_kept, report_failures
from iwjax.inference.hypotheses import ties
from iwjax.inference.hypotheses.trials import observed, residual_trials, trials
from iwjax.inference.intervals.exact import at_standard_member, designs
from iwjax.inference.intervals.interval_choice import why_no_ratios, why_not
from iwjax.models.model import Model
from iwjax.objectives.edf import Statistics
from iwjax.sampling.resampling import Resampling

_MAX_KEPT = 2 * 10**8
NAMES = {"ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises", "ad": "Anderson-Darling"}


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """The result of `gof`. Each mapping has the keys "ks", "cvm" and "ad", and arrays for a batch.

    `resampling` says in words how the resamples were drawn, and `resolution` is the step that each
    sample's were rounded to, or 0.
    """

    _observed: Statistics
    _null: Statistics
    _data: Sample
    resampling: str
    resolution: Array

    @property
    def statistic(self) -> dict[str, Array]:
        """Returns the statistics of the data."""
        return self._observed._asdict()

    @property
    def null_distribution(self) -> dict[str, Array]:
        """Returns the resamples' statistics, along the last axis; `nan` if one has no estimate."""
        return self._null._asdict()

    @property
    def n_resamples(self) -> int:
        """Returns the number of resamples of each sample."""
        return self._null.ks.shape[-1]

    @property
    def failed(self) -> Array:
        """Returns how many resamples of each sample have no estimate. None is redrawn."""
        return namespace(self._null).isnan(self._null.ks).sum(-1)

    @cached_property
    def pvalue(self) -> dict[str, Array]:
        """Returns the calibrated p-values: the ones to report."""
        return Statistics(*map(calibrated_pvalue, self._observed, self._null))._asdict()

    @cached_property
    def pvalue_known(self) -> dict[str, Array]:
        """Returns the p-values that treat the parameters as known, as papers print them.

        They are far too large unless every parameter was fixed. They are computed by SciPy, so not
        under a JAX transform, and are `nan` under censoring.
        """
        from iwjax.inference.hypotheses.known_pvalues import known_pvalues

        if is_traced(self):
            raise DataError("pvalue_known comes from SciPy: read it outside the JAX transform.")
        xp, dtype = namespace(self._observed), self._observed.ks.dtype
        known = known_pvalues(self._data, self._observed)._asdict()
        return {name: xp.asarray(p, dtype)[()] for name, p in known.items()}

    def __repr__(self) -> str:
        if is_traced(self) or self._data.batch_shape:
            return f"GoodnessOfFit(batch_shape={self._data.batch_shape}, {self.resampling})"
        lines = [
            f"{self.n_resamples:,} resamples ({self.resampling}); failed: {self.failed}",
            f"{'':20}{'statistic':>10}{'p-value':>10}{'if known':>10}",
        ]
        columns = (self.statistic, self.pvalue, self.pvalue_known)
        for key, name in NAMES.items():
            lines.append(f"{name:20}" + "".join(f"{column[key]:>10.4g}" for column in columns))
        return "\n".join(lines)


pytrees.register(GoodnessOfFit, static=("resampling",))


@progress.announced("Testing the fit")
def gof(
    fit: Fit,
    n_resamples: int = 9999,
    seed: Seed = 0,
    *,
    resolution: Resolution = "auto",
    device: devices.Choice = None,
) -> GoodnessOfFit:
    """Tests each sample's fit by Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling.

    Every resample is drawn from the fit and refitted by the fit's own method. Right-censored data
    are measured against their Kaplan-Meier curve, and the censoring is redrawn as in `bootstrap`.
    Of a regression or of records, the residuals are measured against the unit exponential.

    Args:
        fit: One fit, or a batch. If all its parameters are fixed, that one distribution is tested.
        n_resamples, seed, device: As for `bootstrap`.
        resolution: The step that the data were rounded to; the resamples are rounded alike. "auto"
            looks for it in each sample that has tied failures, and 0 says that there is none.

    Returns:
        A `GoodnessOfFit`, with a `statistic` and a `pvalue` for each test.

    >>> import iwjax
    >>> round(float(gof(iwjax.fit([0.5, 1.2, 2.0, 7.5]), 99).statistic["ks"]), 3)
    0.172
    """
    source, resolution = estimation_of(fit), check_resolution("resolution", resolution)
    if reason := _why_not_right_censored(fit.data):
        how = "with fit.aic" if _by_residuals(source.model) else "with iwjax.compare"
        raise DataError(
            f"gof needs complete or right-censored data, and {reason}. Compare families by AIC "
            f"{how} instead."
        )
    if reason := why_no_ratios(source.method, source.data):
        advice = " Look at fit.residuals() instead." * source.method.has_likelihood
        raise DataError(f"gof {reason}.{advice}")
    count = check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    check_kept(count, fit, _MAX_KEPT, "test the batch in parts")
    with on_devices(fit, device):
        stream = Stream.from_seed(seed)
        tests = [_test_part(part, count, stream, resolution) for part in estimations_in(source)]
        seen, null, step = joined_like(source.data, [each[:3] for each in tests])
        resampling = tests[0].plan.description + ties.described(step)
        step = namespace(seen).asarray(step, seen.ks.dtype)[()]
        result = GoodnessOfFit(seen, null, with_design(source.sample, None), resampling, step)
        report_failures(fit, result.failed, count)
    for caution in dict.fromkeys(caution for each in tests for caution in each.cautions):
        warn(caution)
    return result


class _PartResult(NamedTuple):
    seen: Statistics
    null: Statistics
    step: Array  # to which each sample's resamples were rounded, or 0
    plan: Resampling
    cautions: list[str]


def _test_part(source: Estimation, count: int, seed: Stream, resolution: Resolution) -> _PartResult:
    """Returns the statistics of each sample of an even batch, and those of its resamples."""
    plan = source.plan(count)
    grid = grid_for(source.sample, resolution, source.model.space.floor(source.known))
    batch = source.data.batch_shape
    resamples = Replicates(source, plan, seed.for_batch(batch, of=source), count)
    if _by_residuals(source.model):
        with progress.watching(count * math.prod(batch), "resamples"):
            seen, null = residual_trials(resamples, grid)
    else:
        null, seen = _null_statistics(resamples, seed.for_batch(()), grid), source.map(observed)
    step = np.zeros(batch) if grid is None else grid.step
    return _PartResult(seen, null, step, plan, ties.cautions(source.sample, grid, resolution))


def _null_statistics(resamples: Replicates, alone: Stream, grid: Grid | None) -> Statistics:
    """Returns the resamples' statistics. If they are pivots, a batch gives what one sample does."""
    source, batch = resamples.source, resamples.source.data.batch_shape
    pivotal = not why_not("exact", source.estimator, source.data)
    if pivotal and grid is None:  # they are drawn once for each design
        (first, design), shared = designs(source.sample), replace(resamples, streams=alone)
        with progress.watching(resamples.count * len(first), "resamples"):
            null = trials(at_standard_member(shared, rows_of(source, batch, first))).statistics
        xp, ok = namespace(null), source.estimate.ok[..., None]
        return Statistics(*(xp.where(ok, each[design.reshape(batch)], np.nan) for each in null))
    if pivotal and grid is not None:
        choose = partial(namespace(grid, alone).where, grid.step > 0)
        resamples = replace(resamples, streams=Stream(*map(choose, resamples.streams, alone)))
    with progress.watching(resamples.count * math.prod(batch), "resamples"):
        return trials(resamples, grid).statistics


def _by_residuals(model: Model) -> bool:
    """Returns whether the values are no independent draws from one distribution."""
    return model.predictor.by_unit or not model.sampling.has_usual_likelihood


def why_no_step_curve(sample: Sample | Curve) -> str | None:
    """Returns why the sample has no Kaplan-Meier curve to test against, or None if it has."""
    if sample.scheme and not sample.scheme.has_usual_likelihood:
        return f"the values of {sample.scheme.text} are not independent draws from one distribution"
    return _why_not_right_censored(sample)


def _why_not_right_censored(sample: Observations) -> str | None:
    if sample.truncated:
        return "these have delayed entry"
    return "these are left- or interval-censored" if sample.kind == "interval" else None
