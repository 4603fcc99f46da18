"""The likelihood-ratio test of two nested fits, calibrated by resampling from the smaller."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from jax.scipy.special import gammaincc

from iwjax.data.batches import padded
from iwjax.data.cells import Places
from iwjax.data.conditional import rows_at, units_of
from iwjax.data.observations import design_or_none, with_design
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import map_elements
from iwjax.engine.batch.stages import NUMBER, Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced, namespace
from iwjax.errors import DataError, check_count, warn
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates, unless_failed
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.inference.bootstrap import MAX_RESAMPLES, plan_for, report_failures
from iwjax.inference.nesting import check_nested
from iwjax.inference.percentiles import calibrated_pvalue
from iwjax.models.base import Model
from iwjax.models.regression import Regression

_MAX_KEPT = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest:
    """Arrays have the batch's shape, and are `nan` where either fit failed.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        null_distribution: The resamples' statistics, along the last axis; `nan` with no estimate.
        df: How many more parameters the larger model has.
        resampling: How the resamples were drawn, in words; None if there are none.
    """

    statistic: Array
    null_distribution: Array
    df: int
    resampling: str | None

    @property
    def n_resamples(self) -> int:
        """Returns the number of resamples of each sample."""
        return self.null_distribution.shape[-1]

    @property
    def failed(self) -> Array:
        """Returns how many resamples of each sample have no estimate. None is redrawn."""
        return namespace(self).isnan(self.null_distribution).sum(-1)

    @property
    def pvalue(self) -> Array:
        """Returns the calibrated p-value: the one to report. It is `nan` with no resamples."""
        return calibrated_pvalue(self.statistic, self.null_distribution)

    @property
    def pvalue_asymptotic(self) -> Array:
        """Returns that of the chi-squared law, which is too small in small samples."""
        return map_elements(gammaincc, self.df / 2, self.statistic / 2)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.statistic):
            return f"LikelihoodRatioTest(batch_shape={np.shape(self.statistic)}, df={self.df})"
        lines = [
            f"likelihood ratio statistic {self.statistic:.4g}, df = {self.df}",
            f"p-value {self.pvalue:.4g}; by the chi-squared law {self.pvalue_asymptotic:.4g}",
        ]
        if self.resampling:
            lines += [f"{self.n_resamples:,} resamples ({self.resampling}); failed: {self.failed}"]
        return "\n".join(lines)


pytrees.register(LikelihoodRatioTest, static=("df", "resampling"))


@progress.announced("Testing the smaller model")
def lr_test(
    smaller: Fit,
    larger: Fit,
    n_resamples: int = 999,
    seed: Seed = 0,
    *,
    device: devices.Choice = None,
) -> LikelihoodRatioTest:
    """Test whether a model fits better than a special case of it does.

    Resamples are drawn from the smaller fit, with the data's design, and both models are refitted.

    Args:
        smaller, larger: Fits of the same data by "mle", from `fit` or `regress`. The smaller model
            has fewer terms, a fixed parameter, or a family that is a special case of the other's.
        n_resamples: How many to draw of each sample. With 0 there is only the asymptotic p-value.
        seed, device: As for `bootstrap`.

    Returns:
        A `LikelihoodRatioTest`, with `statistic`, `df`, `pvalue` and `pvalue_asymptotic`.

    >>> import iwjax
    >>> x = iwjax.datasets.load("flood")
    >>> test = lr_test(iwjax.fit(x, fixed={"shape": 2}), iwjax.fit(x), 99)
    >>> print(test.df, round(test.statistic, 2), test.pvalue)
    1 13.87 0.01
    """
    null, wider = estimation_of(smaller), estimation_of(larger)
    count = check_count("n_resamples", n_resamples, 0, MAX_RESAMPLES)
    rows = math.prod(larger.batch_shape)
    if count * rows > _MAX_KEPT:
        raise DataError(f"That would keep more than {_MAX_KEPT:,} resamples. Ask for fewer.")
    with on_devices(larger, device):
        check_nested(null, wider)
        statistic = _statistic(smaller.loglik, larger.loglik)
        _warn_if_worse(smaller.loglik, larger.loglik)
        df = len(wider.model.names) - len(null.model.names)
        if not count:
            none = namespace(statistic).zeros((*larger.batch_shape, 0), statistic.dtype)
            return LikelihoodRatioTest(statistic, none, df, None)
        plan = plan_for(wider, count)[0].from_the_model()
        with progress.watching(count * rows, "resamples"):
            streams = Stream.from_seed(seed).for_batch(larger.batch_shape)
            drawn = _null_statistics(null, wider, plan, streams, count)
        result = LikelihoodRatioTest(statistic, drawn, df, plan.description)
        report_failures(smaller, result.failed, count)
    return result


def _statistic(smaller: Array, larger: Array) -> Array:
    return namespace(smaller, larger).maximum(2 * (larger - smaller), 0)


def _warn_if_worse(smaller: Array, larger: Array) -> None:
    if is_traced((smaller, larger)):
        return
    if np.any(smaller - larger > np.finfo(larger.dtype).eps ** 0.4 * (1 + np.abs(larger))):
        warn(
            "The larger model fits worse than the smaller, so its estimate is only a local "
            "maximum. The statistic is given as 0."
        )


def _null_statistics(
    null: Estimation, wider: Estimation, plan: Resampling, streams: Stream, count: int
) -> Array:
    fewer, more = (Replicates(each, plan, streams, count) for each in (null, wider))
    likes = padded(null.sample), padded(wider.sample)
    both = Replicates(null, plan, streams, count, wider.estimator, like=likes[1])
    if both.places is None:
        drawn = Stage(bind(_resample, null.model, plan), null.estimate, *likes, streams, NUMBER)
    else:
        drawn = both.drawn()
    own = Stage(bind(_at_design, plan), drawn, likes[0], both.places)
    pairs = ((fewer, own), (more, drawn))
    logliks = (each.of_refit(Estimation.loglik, data, each.refit(data)) for each, data in pairs)
    return both.collect(Stage(_statistic, *logliks))


def _resample(
    model: Model,
    plan: Resampling,
    truth: Estimate,
    own: Sample,
    wider: Sample,
    stream: Stream,
    number: Array,
) -> Sample:
    """One from the smaller model, with the design of the larger: its censoring may depend on it."""
    if isinstance(model, Regression):
        dist = model.at_units(truth.params, units_of(own, plan.size))
        drawn = plan.draw(wider, dist, None, stream.at(number))
    else:
        drawn = model.simulate(truth.params, wider, plan, stream.at(number))
    return unless_failed(truth, drawn)


def _at_design(plan: Resampling, drawn: Sample, own: Sample, places: Places | None) -> Sample:
    units = units_of(own, plan.size) if places is None else rows_at(own, places.cohort)
    return with_design(drawn, design_or_none(units))
