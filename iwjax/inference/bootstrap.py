"""The bootstrap, and the percentiles and p-values that are read from resamples.

Resamples are drawn and fitted inside the kernel, and only their estimates leave it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.batch.gathering import summary, to_host
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics import sorting
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_jax, is_traced, namespace
from iwjax.errors import DataError, check_choice, check_count, check_probability, warn
from iwjax.estimators import uncertainty
from iwjax.estimators.estimate import Estimate, status_of
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates, without_steps
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.estimators.results.regression_fit import warn_of_selection
from iwjax.inference.quantities import Quantities
from iwjax.sampling.resampling import Resampling

MAX_RESAMPLES = 10**8
_MAX_KEPT = 10**9
_MOST_IN_MATRICES = 2**23  # numbers in the bases or covariances of all the refits


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The estimates of all resamples, along the last axis; `nan` where one has no estimate.

    `resampling` says in words how they were drawn.
    """

    _estimate: Estimate
    resampling: str

    @property
    def params(self) -> dict[str, Array]:
        """Returns the estimated parameters by name; infinite for a resample at a limit."""
        estimate = self._estimate
        if not estimate.model.space.runs_off:
            return estimate.estimated
        quantities = Quantities(estimate.model)
        return quantities.by_name(map_rows(quantities, (estimate,), estimate.outcome.shape, 16))

    @property
    def dist(self) -> Distribution:
        """Returns the fitted distributions, as one batch. A regression's resamples have none."""
        if self._estimate.model.predictor.by_unit:
            raise DataError(
                "A regression has a distribution for each value of the covariates. For intervals "
                "about them, use confint(fit, 'boot-p', of=..., at=...)."
            )
        return self._estimate.dist

    @property
    def status(self) -> Array:
        """Returns an integer array to compare with the members of `Status`."""
        return status_of(self._estimate.outcome)

    @property
    def n_resamples(self) -> int:
        """Returns the number of resamples of each sample."""
        return self._estimate.outcome.shape[-1]

    @property
    def failed(self) -> Array:
        """Returns how many resamples of each sample have no estimate. None is redrawn."""
        return (~self._estimate.ok).sum(-1)

    def __repr__(self) -> str:
        return f"Bootstrap({self.n_resamples:,} resamples, {self.resampling}, failed={self.failed})"


pytrees.register(Bootstrap, static=("resampling",))


@progress.announced("Bootstrapping")
def bootstrap(
    fit: Fit,
    n_resamples: int = 9999,
    kind: str = "parametric",
    seed: Seed = 0,
    *,
    device: devices.Choice = None,
) -> Bootstrap:
    """Refits resamples of each sample by the fit's own method.

    Args:
        fit: One fit, or a batch.
        n_resamples: How many to draw of each sample.
        kind: "parametric" redraws the lifetimes from the fit, and the censoring by the data's
            scheme, the fitted rate, or else the Kaplan-Meier estimate of the censoring times.
            "nonparametric" resamples cases, as interval data and delayed entry always do.
            A regression keeps each unit's covariates, entry and censoring unless it is
            "nonparametric", and with `cluster` always resamples whole clusters.
        seed: A whole number or a JAX key.
        device: As for `fit`; by default, where the fit was made.

    Returns:
        A `Bootstrap`, whose `params` and `dist` hold the resamples along their last axis.

    >>> import iwjax
    >>> bootstrap(iwjax.fit([0.5, 1.2, 2.0, 7.5]), 99).params["shape"].shape
    (99,)
    """
    with working_on(fit, device) as source:
        warn_of_selection(fit)
        plan, count = plan_for(source, n_resamples, kind)
        check_kept(count, fit, _MAX_KEPT, "use confint, which keeps only the intervals")
        streams = Stream.from_seed(seed).for_batch(fit.batch_shape, of=source)
        resamples = Replicates(source, plan, streams, count)
        with progress.watching(count * math.prod(fit.batch_shape), "resamples"):
            refit = resamples.refit(resamples.drawn())
            kept = Stage(without_steps, refit) if _are_bulky(resamples) else refit
            result = Bootstrap(resamples.collect(kept), plan.description)
        report_failures(fit, result.failed, count)
    return result


def plan_for(
    source: Estimation, n_resamples: int, kind: str = "parametric"
) -> tuple[Resampling, int]:
    """Checks a user's arguments, and returns the plan of resampling and the number to draw."""
    count = check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    parametric = check_choice("kind", kind, ("parametric", "nonparametric")) == "parametric"
    return source.plan(count, parametric), count


def tail_of(confidence_level: float, alternative: str) -> float:
    """Checks a user's arguments, and returns the chance that a bound leaves beyond it."""
    level = check_probability("confidence_level", confidence_level)
    sides = check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    return (1 - level) / 2 if sides == "two-sided" else 1 - level


def report_unresolved(count: int, tail: float) -> None:
    """Warns if there are resamples, but too few for a quantile in such a `tail`."""
    if count and tail * (count + 1) < 1 - 1e-9:
        warn(
            f"{count:,} resamples cannot resolve a tail of {tail:g}, so the interval is too short. "
            f"Use at least {math.ceil(1 / tail - 1):,}."
        )


def check_kept(count: int, fit: Fit, most: int, advice: str) -> None:
    """Raises if `count` resamples of each sample are over the `most` that a result may keep."""
    if count * math.prod(fit.batch_shape) > most:
        raise DataError(f"That would keep over {most:,} resamples. Ask for fewer, or {advice}.")


def _of_fits_that_worked(fit: Fit, failed: Array) -> np.ndarray:
    if is_traced(failed) or not summary(np.any, failed):
        return np.zeros(0, int)
    return to_host(failed)[to_host(fit.ok)]


def report_uncalibrated(fit: Fit, failed: Array, count: int) -> None:
    """Warns if so many resamples failed that an end of boot-lr is the plain profile's."""
    if not is_calibrated(_of_fits_that_worked(fit, failed), count).all():
        warn(
            "At an end of an interval most resamples have no estimate, so that end is not "
            "calibrated. The data say very little about it."
        )


def is_calibrated(failed: Array, count: int) -> Array:
    """Returns whether enough of an end's resamples have an estimate to give a critical value."""
    return 4 * failed <= 3 * count


def report_failures(fit: Fit, failed: Array, count: int) -> None:
    """Warns if enough resamples failed to move a 95% interval."""
    failed = _of_fits_that_worked(fit, failed)
    if failed.size and failed.max() > max(count / 100, 2):
        warn(
            f"{failed.sum():,} of {count * failed.size:,} resamples have no estimate. They were "
            "not redrawn, so the result describes only the others."
        )


class Refits(NamedTuple):
    """The quantities at each resample's estimate. Resamples lie on the axis after the batch's."""

    values: Array  # with a last axis of quantities
    stderr: Array | None  # by each one's `asymptotic_covariance`, if asked for
    ok: Array


def refits(resamples: Replicates, quantities: Quantities, studentise: bool) -> Refits:
    """Returns the quantities at each resample's estimate; if `studentise`, with standard errors."""
    drawn = resamples.drawn()
    refit: Stage = resamples.refit(drawn)
    if studentise:
        refit = resamples.of_refit(_with_covariance, drawn, refit)
    measure = bind(_measured, quantities)
    if _are_bulky(resamples):
        return resamples.collect(Stage(measure, refit))
    # Measured afterwards, the resamples need no new program for other quantities.
    shape = (*resamples.source.data.batch_shape, resamples.count)
    return map_rows(measure, (resamples.collect(refit),), shape, 4 * quantities.size, "seldom")


def _are_bulky(resamples: Replicates) -> bool:
    """Returns whether the refits' matrices are too large to keep until all are made."""
    source = resamples.source
    count = resamples.count * math.prod(source.data.batch_shape)
    return count * len(source.model.names) ** 2 > _MOST_IN_MATRICES


def _with_covariance(refit: Estimation) -> tuple[Estimate, Array]:
    return refit.estimate, uncertainty.asymptotic_covariance(refit)


def _measured(quantities: Quantities, refit: Estimate | tuple[Estimate, Array]) -> Refits:
    if isinstance(refit, Estimate):
        return Refits(quantities(refit), None, refit.ok)
    return Refits(*quantities.with_stderr(*refit), refit[0].ok)


def order_statistics(values: Array, levels: Array) -> Array:
    """Returns quantiles along axis -2, ignoring `nan`: the value of rank level·(count + 1).

    With a pivot that rank has exactly the nominal coverage, however few the resamples.
    """
    return between(*neighbours(values, levels))


def neighbours(values: Array, levels: Array) -> tuple[Array, Array, Array]:
    """Returns the sorted values on either side of each quantile, and its place between them."""
    xp = namespace(values)
    ordered = (sorting.sort if is_jax(values) else np.sort)(xp.swapaxes(values, -1, -2))
    count = (~xp.isnan(ordered)).sum(-1, keepdims=True)
    rank = xp.swapaxes(levels, -1, -2) * (count + 1).astype(values.dtype)
    place = xp.maximum(xp.minimum(xp.nan_to_num(rank), count), 1) - 1
    low, high = (xp.take_along_axis(ordered, f(place).astype(int), -1) for f in (xp.floor, xp.ceil))
    part = xp.where(xp.isnan(rank), np.nan, place % 1).astype(values.dtype)
    return xp.swapaxes(low, -1, -2), xp.swapaxes(high, -1, -2), xp.swapaxes(part, -1, -2)


def between(low: Array, high: Array, part: Array) -> Array:
    """Returns the value `part` of the way from `low` to `high`, which may both be infinite."""
    xp = namespace(low, high, part)
    return xp.where((low == high) & ~xp.isnan(part), low, (1 - part) * low + part * high)


def calibrated_pvalue(value: Array, others: Array) -> Array:
    """Returns (1 + the resamples at least as far out)/(1 + the resamples with an estimate)."""
    xp = namespace(value, others)
    usable = (~xp.isnan(others)).sum(-1).astype(value.dtype)
    # With two observations a pivotal statistic is a constant, and rounding must not rank it.
    least = value * (1 - float(np.finfo(value.dtype).eps) ** 0.5)
    beyond = (others >= least[..., None]).sum(-1).astype(value.dtype)
    return xp.where(xp.isnan(value) | (usable == 0), np.nan, (1 + beyond) / (1 + usable))[()]
