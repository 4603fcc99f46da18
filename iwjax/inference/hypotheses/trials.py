"""The statistics of fit of a sample and of its resamples, for calibrated tests and selection."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.ranks import in_order
from iwjax.data.rounding import Grid
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation, residuals
from iwjax.estimators.replicates import Replicates
from iwjax.models.model import Model
from iwjax.objectives import edf
from iwjax.objectives.edf import LogTails, Statistics, Steps, steps_of
from iwjax.sampling.cause_draws import with_causes_like
from iwjax.sampling.censoring import ordered_lifetimes
from iwjax.sampling.drawing import first_units
from iwjax.sampling.resampling import Resampling

_INSIDE = 0.49  # of a step from a grid point: what still rounds to it


class Trial(NamedTuple):
    """A resample's statistics and log-likelihood, which are all `nan` if it has no estimate."""

    statistics: Statistics
    loglik: Array  # also `nan` unless it was asked for


class StepCurve(NamedTuple):
    """A sample's empirical or Kaplan-Meier curve, which is the same for every family."""

    steps: Steps
    times: Array  # at which the statistics need the fitted distribution


class FittedTails(NamedTuple):
    """A fitted distribution's tails at the times of a `StepCurve`."""

    tails: LogTails
    ok: Array
    at_loc: Array  # whether there is a failure there


def fitted_tails(source: Estimation, curve: StepCurve) -> FittedTails:
    sample, estimate, dist = source.data, source.estimate, source.estimate.dist
    at_loc = jnp.any(sample.keep(sample.event & (sample.time == dist.loc), False))
    return FittedTails(LogTails.of(dist, curve.times), estimate.ok, at_loc & dist.includes_loc)


def distances(curve: StepCurve, fitted: FittedTails) -> Statistics:
    """Returns the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling statistics."""
    found = edf.statistics(fitted.tails, curve.steps)
    # A failure at loc is a rounded one. It makes A² infinite, which says nothing of the fit.
    found = found._replace(ad=jnp.where(fitted.at_loc, jnp.nan, found.ad))
    return pytrees.nan_unless(fitted.ok, found)


def observed(source: Estimation) -> Statistics:
    """Returns the statistics of a sample against its own fit."""
    curve = step_curve(False, source.data)
    return distances(curve, fitted_tails(source, curve))


def trials(resamples: Replicates, grid: Grid | None = None, with_loglik: bool = False) -> Trial:
    """Returns each resample's statistics against its own fit, after rounding to any `grid`.

    Only the draw, the fit and the tails depend on the family, so the other stages serve them all.
    """
    truth, plan, data, ties = resamples.source, resamples.plan, resamples.data, None
    ordered = plan.source == "scheme" and plan.scheme is None
    if grid is not None:
        like, ties = truth.map(bind(_ties, plan.source == "kaplan-meier"), grid)
        resamples = replace(resamples, like=like)
    drawn = resamples.from_the_model(_draw_sorted, plan, data) if ordered else resamples.drawn()
    if grid is not None:
        drawn = Stage(Grid.rounded, grid, drawn)  # which keeps the order
    curve, refit = Stage(bind(step_curve, ordered), drawn, grid), resamples.refit(drawn)
    fitted = resamples.of_refit(bind(_refit_tails, with_loglik), drawn, refit, curve)
    last = Stage(_trial, curve, fitted, None if ordered else data, grid, ties)
    return resamples.collect(last)


def _draw_sorted(
    model: Model, plan: Resampling, truth: Estimate, like: Sample, stream: Stream, number: Array
) -> Sample:
    """Returns a complete resample that needs no sort; all `nan` if `truth` is a failed fit."""
    n = like.n if plan.padded else None
    at_risk = (plan.size if n is None else n) - jnp.arange(plan.size)
    dist, stream = model.predict(truth.params), stream.at(number)
    time = jnp.where(truth.ok, ordered_lifetimes(dist, stream, at_risk), jnp.nan)
    return with_causes_like(like, first_units(Sample(time), n), dist, stream, None)


def step_curve(ordered: bool, drawn: Observations, grid: Grid | None = None) -> StepCurve:
    """Returns one sample's step curve, with no sort if the sample is complete and `ordered`."""
    if ordered:
        middles = (jnp.arange(drawn.size, dtype=drawn.time.dtype) + 0.5) / drawn.n
        steps = Steps(drawn.time, drawn.weights / drawn.n, middles, drawn.n)
    else:
        steps = steps_of(in_order(drawn))
    return StepCurve(steps, edf.step_times(steps) if grid is None else edf.cell_edges(steps, grid))


class _RefitTails(NamedTuple):
    tails: LogTails
    loglik: Array
    ok: Array


def _refit_tails(with_loglik: bool, refit: Estimation, curve: StepCurve) -> _RefitTails:
    tails = LogTails.of(refit.estimate.dist, curve.times)
    loglik = refit.loglik() if with_loglik else jnp.full((), jnp.nan, curve.times.dtype)
    return _RefitTails(tails, loglik, refit.estimate.ok)


def _trial(
    curve: StepCurve,
    fitted: _RefitTails,
    data: Sample | None,
    grid: Grid | None,
    ties: Statistics | None,
) -> Trial:
    """Returns one resample's statistics. `data` is None if every curve climbs to 1."""
    steps, tails = curve.steps, fitted.tails

    def scaled(found: Statistics) -> Statistics:
        # A statistic grows with the height that its curve reaches, which varies by sample. Left in,
        # that would make the tests reject too seldom.
        if data is None:
            return found
        return edf.rescaled(found, steps_of(in_order(data)).rise.sum() / steps.rise.sum())

    if grid is None:
        found = scaled(edf.statistics(tails, steps))
    else:
        # The part that comes of ties varies by sample too, and would swamp the misfit. So each
        # resample has the data's part in place of its own.
        rounded = jax.tree.map(jnp.add, scaled(edf.grouped_statistics(tails, steps, grid)), ties)
        plain = scaled(edf.statistics(LogTails(tails.logcdf[0], tails.logsf[0]), steps))
        found = pytrees.select(grid.step > 0, rounded, plain)
    return pytrees.nan_unless(fitted.ok, Trial(found, fitted.loglik))


def _ties(redraws_censoring: bool, source: Estimation, grid: Grid) -> tuple[Sample, Statistics]:
    """Returns the data to resample like, and the part of their statistics that ties cause."""
    steps, times = step_curve(False, grid.rounded(source.sample), grid)
    misfit = edf.grouped_statistics(LogTails.of(source.estimate.dist, times), steps, grid)
    part = jax.tree.map(jnp.subtract, observed(source), misfit)
    return _with_exact_end(source, grid) if redraws_censoring else source.sample, part


def _with_exact_end(source: Estimation, grid: Grid) -> Sample:
    """Returns the data with their last time moved to where in its cell the test likely stopped.

    That decides how many fail in the cell, and so how the rounding biases the fit.
    """
    sample, dist = grid.rounded(source.sample), source.estimate.dist
    last, steps = sample.keep(sample.time, -jnp.inf).max(), steps_of(in_order(sample))
    rise = jnp.where(steps.time == last, steps.rise, 0).sum()
    end = dist.ppf(jnp.minimum(dist.cdf(grid.cell(last)[0]) + rise, 1))
    end = jnp.clip(end, last - _INSIDE * grid.step, last + _INSIDE * grid.step)
    moved = (sample.time == last) & grid.holds_censored & (grid.step > 0)
    return pytrees.replace(sample, time=jnp.where(moved, end, source.sample.time))


def residual_trials(resamples: Replicates, grid: Grid | None) -> tuple[Statistics, Statistics]:
    """Returns the statistics of the data's residuals, and of each resample's, rounded to `grid`."""
    drawn = resamples.drawn()
    if grid is not None:
        drawn = Stage(Grid.rounded, grid, drawn)
    seen, height = resamples.source.map(_with_height)
    scaled = resamples.of_refit(_at_height, drawn, resamples.refit(drawn), height)
    return seen, resamples.collect(scaled)


def _with_height(source: Estimation) -> tuple[Statistics, Array]:
    """Returns the residuals' statistics, and the height that their Kaplan-Meier curve reaches."""
    steps, hazard = step_curve(False, residuals(source))
    tails = LogTails(fastmath.log1mexp(fastmath.log(jnp.maximum(hazard, 0))), -hazard)
    return pytrees.nan_unless(source.estimate.ok, edf.statistics(tails, steps)), steps.rise.sum()


def _at_height(refit: Estimation, height: Array) -> Statistics:
    """Returns the residuals' statistics, scaled to a curve that reaches the data's `height`."""
    found, own = _with_height(refit)
    return edf.rescaled(found, height / own)
