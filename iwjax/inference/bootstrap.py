"""The bootstrap: resamples are drawn and fitted inside the kernel, and only estimates leave it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from iwjax.data.batches import padded
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batching import map_replicates
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, is_traced
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_count, warn
from iwjax.estimators import uncertainty
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.status import status_of

MAX_RESAMPLES = 10**8
_MAX_KEPT = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The estimates of all resamples, along the last axis; `nan` where one has no estimate."""

    _estimate: Estimate
    _estimator: Estimator
    resampling: str  # how the resamples were drawn, in words

    @property
    def params(self) -> dict[str, Array]:
        return self._estimator.params(self._estimate)

    @property
    def dist(self) -> Any:
        return self._estimate.dist

    @property
    def status(self) -> Array:
        return status_of(self._estimate.outcome)

    @property
    def n_resamples(self) -> int:
        return self._estimate.outcome.shape[-1]

    @property
    def failed(self) -> Array:
        """How many resamples of each sample have no estimate. None is redrawn."""
        return (~self._estimate.ok).sum(-1)

    def __repr__(self) -> str:
        return f"Bootstrap({self.n_resamples:,} resamples, {self.resampling}, failed={self.failed})"


pytrees.register(Bootstrap, static=("_estimator", "resampling"))


def bootstrap(
    fit: Fit,
    n_resamples: int = 9999,
    kind: str = "parametric",
    seed: Any = 0,
    *,
    device: Any = None,
) -> Bootstrap:
    """Refit resamples of each sample by the fit's own method.

    A "parametric" resample redraws the lifetimes from the fit, and the censoring by the data's
    scheme, the fitted rate, or else the Kaplan-Meier estimate of the censoring times. Interval data
    and delayed entry cannot be redrawn: there, as for "nonparametric", cases are resampled.
    """
    plan, count = plan_for(fit, n_resamples, kind)
    if count * np.prod(fit.batch_shape, dtype=float) > _MAX_KEPT:
        raise DataError(
            f"That would keep more than {_MAX_KEPT:,} estimates. Ask for fewer resamples, or use "
            "confint, which keeps only the intervals."
        )
    with fit._on(device):
        streams = Stream.from_seed(seed).for_batch(fit.batch_shape)
        estimate = replicates(fit, plan, streams, count).estimate
        result = Bootstrap(estimate, fit._estimator, plan.description)
        report_failures(fit, result.failed, count)
    return result


def check_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise DataError(f"Pass the result of iwjax.fit, not a {type(fit).__name__}.")


def plan_for(fit: Fit, n_resamples: Any, kind: str = "parametric") -> tuple[Resampling, int]:
    """Check users' arguments; return how to resample, and how often."""
    check_fit(fit)
    count = check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    parametric = check_choice("kind", kind, ("parametric", "nonparametric")) == "parametric"
    return fit._plan(count, parametric), count


def report_failures(fit: Fit, failed: Array, count: int) -> None:
    """Warn if enough resamples failed to move a 95% interval; the result has the exact number."""
    if is_traced(failed):
        return
    failed = np.asarray(failed)[np.asarray(fit.ok)]
    if failed.size and failed.max() > max(count / 100, 2):
        warn(
            f"{failed.sum():,} of {count * failed.size:,} resamples have no estimate. They were "
            "not redrawn, so the result describes only the others."
        )


class Replicates(NamedTuple):
    estimate: Estimate
    spread: Array  # each one's `uncertainty.spread`, or None if not asked for


def replicates(
    fit: Fit, plan: Resampling, streams: Stream, count: int, *, studentise: bool = False
) -> Replicates:
    kernel = bind(_replicate, fit._estimator, plan, studentise)
    return map_resamples(kernel, fit, plan, streams, count)


def map_resamples(kernel: Any, fit: Fit, plan: Resampling, streams: Stream, count: int) -> Any:
    """`kernel(sample, estimate, loc, stream, index)` for each sample and each of its resamples."""
    args = (padded(fit._unchanged_data()), fit._estimate, fit._loc, streams)
    return map_replicates(
        kernel, args, fit.batch_shape, plan.size * fit._estimator.memory_factor, count
    )


def _replicate(
    estimator: Estimator,
    plan: Resampling,
    studentise: bool,
    sample: Sample,
    truth: Estimate,
    loc: Array,
    stream: Stream,
    index: Array,
) -> Replicates:
    resample, found = uncertainty.refit(estimator, plan, sample, truth, loc, stream.at(index))
    spread = uncertainty.quick_spread(estimator, resample, found, loc) if studentise else None
    return Replicates(found, spread)
