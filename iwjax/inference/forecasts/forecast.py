"""`forecast`: it checks what is asked, resamples each fit, and warns of what lies far ahead."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import joined_like
from iwjax.data.observations import Observations, has_errors
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch import layouts
from iwjax.engine.batch.batching import extended, map_rows, rows_of, vmap_in_chunks
from iwjax.engine.batch.gathering import rejoined, summary, to_host
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import use_on
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, ArrayLike, Numbers, Seed, as_floats, is_traced
from iwjax.errors import DataError, check_count, check_untraced
from iwjax.estimators import no_failures
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation, estimations_in
from iwjax.estimators.replicates import Replicates, without_steps
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.estimators.results.regression_fit import warn_of_selection
from iwjax.inference.bootstrap import plan_for, report_failures, report_unresolved, tail_of
from iwjax.inference.forecasts import predictive
from iwjax.inference.forecasts.binomial_sums import TERMS
from iwjax.inference.forecasts.fleet import Fleet
from iwjax.inference.forecasts.results import CountForecast, WaitForecast
from iwjax.inference.forecasts.weak_grounds import warn_if_far, warn_of_few_failures
from iwjax.sampling.resampling import Resampling, has_whole_counts

T = TypeVar("T")

_HELD_AT_ONCE = 2**22  # of the resamples' parameters
_MANY_FAILURES = 1_000  # from which resampled cases serve as well as new lifetimes
_MOST_RUNNING = 10**9
_NONE_RUNNING = (
    "No unit is still running, so there are no failures to forecast. Fit the running units too, as "
    "right-censored at their present ages. For new units, use fit.dist."
)

_Reader = Callable[[predictive.Prospect, Array, Array], Array]  # `count_bounds` or `wait_quantiles`


class _Question(NamedTuple):
    """The horizons or the failures, as a vector, and the levels of the quantiles to give."""

    asked: Array
    levels: Array
    levels_with_no_failure: Array  # which leaves a count no lower end, and a wait no other


class _Part(NamedTuple):
    """Samples of like lengths, with their running units and their resampling."""

    source: Estimation
    fleet: Fleet
    plan: Resampling | None
    resamples: int


@progress.announced("Forecasting")
def forecast(
    fit: Fit,
    horizon: Numbers | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 1999,
    seed: Seed = 0,
    *,
    failure: Numbers | None = None,
    alternative: str = "two-sided",
    device: devices.Choice = None,
) -> CountForecast | WaitForecast:
    """Forecasts the failures among the units that are still running.

    These are the fit's right-censored observations, each with its count, age and covariates. All
    run on from now, and none is replaced. The bounds allow for the error of the estimate.

    Args:
        fit: One fit, or a batch.
        horizon: The further time within which to count failures, or an array of such times.
        confidence_level: The chance that the bounds hold what will happen.
        n_resamples, seed: Of the bootstrap. A seed is a whole number or a JAX key.
        failure: In place of a horizon, the failure to wait for: 1 is the next. It may be an array.
        alternative: As in SciPy: "less" gives an upper bound and "greater" a lower one.
        device: As for `fit`; by default, where the fit was made.

    Returns:
        For a horizon the count, as `expected`, `low` and `high`. For a failure the wait, as
        `median`, `low` and `high`. Each has the batch's shape, and then that of what was asked.

    >>> import iwjax
    >>> fit = iwjax.fit([2, 5, 7, 10], event=[1, 1, 1, 0], weights=[3, 4, 5, 88], family="weibull")
    >>> round(float(forecast(fit, horizon=5, n_resamples=99).expected), 1)
    7.7
    """
    asked, tail = _checked_question(horizon, failure), tail_of(confidence_level, alternative)
    low, high = 0 if alternative == "less" else tail, 1 if alternative == "greater" else 1 - tail
    waits = horizon is None
    read: _Reader = predictive.wait_quantiles if waits else predictive.count_bounds
    levels = [[0.5, low, high], [1, low, 1]] if waits else [[low, high], [0, high]]
    with working_on(fit, device) as source:
        _check_units(source)
        if waits:
            source = pytrees.refuse_gradients(source, "A wait has no derivative in its fit.")
        parts = [_Part(x, Fleet.of(x.data), *_plan(x, n_resamples)) for x in estimations_in(source)]
        running = joined_like(source.data, [part.fleet.units.sum(-1) for part in parts])
        _check_running(running, asked if waits else None)
        warn_of_selection(fit)
        (_, _, plan, count), stream = parts[0], Stream.from_seed(seed)
        report_unresolved(count, tail)
        question = _Question(_constant(asked.ravel()), *np.array(levels, float))
        with progress.watching(count * math.prod(fit.batch_shape), "resamples"):
            found = [_in_bounded_memory(read, part, stream, question) for part in parts]
        ends, failed = joined_like(source.data, found)
        report_failures(fit, failed, count)

        def shaped(values: Array) -> Array:
            return values.reshape(fit.batch_shape + asked.shape)[()]

        how = float(confidence_level), alternative, count, plan.description if plan else None
        common = shaped(ends[..., -2]), shaped(ends[..., -1]), running, failed, *how
        if not is_traced((source, asked, ends)) and not layouts.is_sharded(source):
            fleets = [part.fleet for part in parts]
            warn_if_far(source, fleets, to_host(ends), None if waits else to_host(asked))
            warn_of_few_failures(source)
        if waits:
            return WaitForecast(*common, asked[()], shaped(ends[..., 0]))
        expected = joined_like(source.data, [_expected(part, asked.ravel()) for part in parts])
        return CountForecast(*common, asked[()], shaped(expected))


def _checked_question(horizon: Numbers | None, failure: Numbers | None) -> Array:
    """Returns the horizons or the failures, whichever were given."""
    if (horizon is None) == (failure is None):
        raise DataError(
            "Give either a horizon, for the count of failures within it, or a failure such as 3, "
            "for the wait until the third."
        )
    if horizon is None:
        check_untraced("failure", failure)
        asked: Array = np.asarray(as_floats(failure, "failure"))
        for each in np.asarray(failure).ravel().tolist():
            check_count("failure", each, 1, _MOST_RUNNING)
    else:
        asked = as_floats(horizon, "horizon")
        if not is_traced(asked) and not (to_host(asked) >= 0).all():
            raise DataError(f"horizon is a further time, and must be 0 or more, not {horizon}.")
    if not asked.size:
        raise DataError(f"{'failure' if horizon is None else 'horizon'} is empty.")
    return asked


def _check_units(source: Estimation) -> None:
    """Raises unless the data are of units with a known law each, some of which may be running."""
    data = source.data
    if not data.is_random:
        raise DataError("Points given to fit_curve are no units, so none of them can fail next.")
    if not source.model.sampling.has_usual_likelihood:
        raise DataError(
            f"The values of {source.model.sampling} are no independent units that could run on, so "
            "there are no failures to forecast. For new units, use fit.dist."
        )
    if has_errors(data):
        raise DataError(
            "A forecast takes each running unit's covariates to be exact, and these have "
            "measurement errors. To forecast from the readings, fit without measurement_error."
        )
    if data.kind == "complete":
        raise DataError(_NONE_RUNNING)


def _check_running(running: Array, failures: Array | None) -> None:
    """Raises if one concrete sample has too few running units, or any has too many."""
    if is_traced(running):
        return
    if summary(lambda x: ((x > _MOST_RUNNING) & (x < np.inf)).any(), running):
        raise DataError(f"A forecast counts at most {_MOST_RUNNING:,} running units.")
    if not np.ndim(running) and not running:
        raise DataError(_NONE_RUNNING)
    if not np.ndim(running) and failures is not None and failures.max() > running:
        raise DataError(
            f"There can be no failure {failures.max():,.0f} among {running:,.0f} running units."
        )


def _plan(source: Estimation, n_resamples: int) -> tuple[Resampling | None, int]:
    """Returns how to resample, and how often. If nothing was estimated, there are no resamples."""
    data = source.data
    if not source.model.lifetime_names:
        if not is_traced(data.weights) and not has_whole_counts(data):
            raise DataError("A forecast counts whole units, so the weights must be whole counts.")
        return None, 0
    plan, count = plan_for(source, n_resamples)
    if plan.source not in ("kaplan-meier", "cases", "conditional"):
        return plan, count
    # Each new lifetime takes a place, where resampled cases only change the rows' counts.
    many = plan.rows and not is_traced(data) and summary(_have_many_failures, data)
    return replace(plan, source="cases" if many else "conditional"), count


def _have_many_failures(data: Observations) -> ArrayLike:
    return ~(data.events < _MANY_FAILURES).any()


def _constant(tree: T) -> T:
    """Returns the same values with no derivative. Concrete ones stay as they are."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def _in_bounded_memory(
    read: _Reader, part: _Part, seed: Stream, question: _Question
) -> tuple[Array, Array]:
    """Returns each sample's ends and its resamples with no estimate, some samples at a time."""
    source, fleet, plan, count = part
    batch, ends = source.data.batch_shape, partial(_ends, read, plan, count, question)
    whole = *_constant((source, fleet)), seed.for_batch(batch, of=source)
    rows, together = math.prod(batch), _HELD_AT_ONCE // (count * len(source.model.names) or 1) or 1
    if rows <= together or is_traced(whole) or layouts.is_sharded(whole):
        return ends(*whole)
    pieces = np.split(np.arange(rows), range(together, rows, together))
    found = [ends(*rows_of(whole, batch, piece)) for piece in pieces]
    return rejoined(found, np.arange(rows).reshape(batch), None)


def _ends(
    read: _Reader,
    plan: Resampling | None,
    count: int,
    question: _Question,
    source: Estimation,
    fleet: Fleet,
    streams: Stream,
) -> tuple[Array, Array]:
    batch = source.data.batch_shape
    if plan is None:
        truths = extended(source.estimate, batch, (1,))
    else:
        resamples = Replicates(source, plan, streams, count)
        refit = resamples.refit(resamples.drawn())
        bulky = source.model.predictor.by_unit
        truths = resamples.collect(Stage(without_steps, refit) if bulky else refit)
    failed = (~truths.ok).sum(-1) * bool(count)
    asked, levels, one_sided = extended(question, (), batch)
    if no_failures.may_have_scale_bound(source):
        given = truths, levels, one_sided
        truths, levels = source.map(_with_scale_bounds, *given, memory_factor=count)
    width = TERMS * max(count, 1) * fleet.units.shape[-1]
    args = predictive.Prospect(fleet, source.estimate, truths), asked, levels
    return map_rows(read, args, batch, width, use_on(batch)), failed


def _with_scale_bounds(
    source: Estimation, truths: Estimate, levels: Array, one_sided: Array
) -> tuple[Estimate, Array]:
    """Returns the truths and levels; with no failure, the scale's bound at every level instead."""
    count, at_bound = len(truths.outcome), partial(no_failures.at_scale_bound, source)
    chances = (jnp.arange(count, dtype=levels.dtype) + 0.5) / count
    others = vmap_in_chunks(at_bound, (chances,), source.data.size), one_sided
    return pytrees.select(no_failures.has_scale_bound(source), others, (truths, levels))


def _expected(part: _Part, horizons: Array) -> Array:
    source, batch = part.source, part.source.data.batch_shape
    own = part.fleet, without_steps(source.estimate), no_failures.has_scale_bound(source)
    args = *extended(own, batch, horizons.shape), extended(horizons, (), batch)
    return map_rows(_expected_within, args, batch + horizons.shape, part.fleet.units.shape[-1])


def _expected_within(fleet: Fleet, estimate: Estimate, has_bound: Array, horizon: Array) -> Array:
    return jnp.where(has_bound, 0, fleet.expected(estimate, horizon))
