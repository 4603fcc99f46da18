"""Trials of a family on simulated samples, for calibrated tests and for selection."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.censoring import ordered_lifetimes
from iwjax.data.drawing import first_units
from iwjax.data.observations import Observations
from iwjax.data.ranks import in_order
from iwjax.data.resampling import Resampling
from iwjax.data.rounding import Grid
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.replicates import replicates, resample
from iwjax.models.base import Params
from iwjax.objectives.edf import (
    Statistics,
    Steps,
    grouped_statistics,
    rescaled,
    statistics,
    steps_of,
)

_INSIDE = 0.49  # of a step from a grid point: what still rounds to it
_GRID = tuple(f"grid.{name}" for name in Grid._fields)  # which no parameter can be called


class Trial(NamedTuple):
    """All `nan` if the sample has no estimate."""

    statistics: Statistics
    loglik: Array | None


def observed(sample: Observations, estimate: Estimate) -> Statistics:
    """The statistics of a sample against its own fit."""
    found = statistics(estimate.dist, steps_of(in_order(sample)))
    if estimate.dist.includes_loc:
        # A failure at loc is a rounded one. It makes A² infinite, which says nothing of the fit.
        at_loc = sample.keep(sample.event & (sample.time == estimate.dist.loc), False).any()
        found = found._replace(ad=jnp.where(at_loc, jnp.nan, found.ad))
    return pytrees.nan_unless(estimate.ok, found)


def trials(
    truth: Estimation,
    plan: Resampling,
    streams: Stream,
    count: int,
    estimator: Estimator | None = None,
    grid: Grid | None = None,
) -> Trial:
    """Draw samples like the data from `truth`, and fit them by its own estimator.

    Given an `estimator`, which may be of any family, they are fitted by that and have `loglik`.
    Given a `grid`, they are rounded to it first.
    """
    ordered = plan.source == "scheme" and plan.scheme is None
    statistic, draw = bind(_trial, ordered, estimator is not None), bind(_draw, ordered)
    if grid is not None:
        # Each sample has its own grid, which reaches the kernel among its known values.
        truth = pytrees.replace(truth, known=truth.known | dict(zip(_GRID, grid, strict=True)))
    return replicates(statistic, truth, plan, streams, count, draw=draw, estimator=estimator)


def _ordered(plan: Resampling, truth: Estimation, stream: Stream) -> tuple[Sample, Params]:
    """A complete resample that needs no sort."""
    n = truth.data.n if plan.padded else None
    at_risk = (plan.size if n is None else n) - jnp.arange(plan.size)
    time = ordered_lifetimes(truth.estimate.dist, stream, at_risk)
    return first_units(Sample(time), n), truth.known


def _parted(truth: Estimation) -> tuple[Estimation, Grid | None]:
    """The truth as it was given to `trials`, and the grid."""
    if not truth.known.keys() >= set(_GRID):
        return truth, None
    known = dict(truth.known)
    grid = Grid(*(known.pop(name) for name in _GRID))
    return pytrees.replace(truth, known=known), grid


def _draw(
    ordered: bool, plan: Resampling, truth: Estimation, stream: Stream
) -> tuple[Sample, Params]:
    truth, grid = _parted(truth)
    if grid is not None and plan.source == "kaplan-meier":
        truth = pytrees.replace(truth, data=_with_exact_end(truth, grid))
    drawn, known = (_ordered if ordered else resample)(plan, truth, stream)
    return drawn if grid is None else grid.rounded(drawn), known  # which keeps the order


def _with_exact_end(source: Estimation, grid: Grid) -> Sample:
    """The data with their last time moved to where in its cell the test seems to have stopped.

    That decides how many fail in the cell, and so how the rounding biases the fit.
    """
    sample, dist = grid.rounded(source.sample), source.estimate.dist
    last, steps = sample.keep(sample.time, -jnp.inf).max(), steps_of(in_order(sample))
    rise = jnp.where(steps.time == last, steps.rise, 0).sum()
    end = dist.ppf(jnp.minimum(dist.cdf(grid.cell(last)[0]) + rise, 1))
    end = jnp.clip(end, last - _INSIDE * grid.step, last + _INSIDE * grid.step)
    moved = (sample.time == last) & grid.holds_censored & (grid.step > 0)
    return pytrees.replace(sample, time=jnp.where(moved, end, source.sample.time))


def _trial(ordered: bool, with_loglik: bool, truth: Estimation, refit: Estimation) -> Trial:
    truth, grid = _parted(truth)
    drawn, dist = refit.data, refit.estimate.dist
    if ordered:
        middles = (jnp.arange(drawn.size, dtype=drawn.time.dtype) + 0.5) / drawn.n
        steps = Steps(drawn.time, drawn.weights / drawn.n, middles, drawn.n)
    else:
        steps = steps_of(in_order(drawn))

    def scaled(found: Statistics) -> Statistics:
        # A statistic grows with the height that its curve reaches, which varies by sample. Left in,
        # that would make the tests reject too seldom.
        if ordered:
            return found
        return rescaled(found, steps_of(in_order(truth.data)).rise.sum() / steps.rise.sum())

    distances = scaled(statistics(dist, steps))
    if grid is not None:
        # The part that comes of ties varies by sample too, and would swamp the misfit. So each
        # resample has the data's part in place of its own.
        misfit = scaled(grouped_statistics(dist, steps, grid))
        with_ties = jax.tree.map(jnp.add, misfit, _part_of_ties(truth, grid))
        distances = pytrees.select(grid.step > 0, with_ties, distances)
    found = Trial(distances, refit.loglik() if with_loglik else None)
    return pytrees.nan_unless(refit.estimate.ok & truth.estimate.ok, found)


def _part_of_ties(source: Estimation, grid: Grid) -> Statistics:
    steps = steps_of(in_order(grid.rounded(source.sample)))
    misfit = grouped_statistics(source.estimate.dist, steps, grid)
    return jax.tree.map(jnp.subtract, observed(source.data, source.estimate), misfit)
