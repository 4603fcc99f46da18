"""Distances from a sample's step function, the Kaplan-Meier curve, to a distribution function."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.data.ranks import product_limit
from iwjax.data.rounding import Grid
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array


class Steps(NamedTuple):
    """A Kaplan-Meier curve's steps in order of time: each one's rise, and the level halfway up."""

    time: Array
    rise: Array
    middle: Array
    n: Array
    end: Array | None = None  # the last time at which the curve is used; None or inf for all


class Statistics(NamedTuple):
    ks: Array
    cvm: Array
    ad: Array


class LogTails(NamedTuple):
    """A distribution's log F and log S at some times, which is all that a statistic needs of it."""

    logcdf: Array
    logsf: Array

    @classmethod
    def of(cls, dist: Distribution, times: Array) -> "LogTails":
        return cls(dist.logcdf(times), dist.logsf(times))


def steps_of(ordered: Sample) -> Steps:
    """Returns the Kaplan-Meier steps of a sample that `in_order` has sorted."""
    n = ordered.n
    if ordered.kind == "complete":
        rise = ordered.weights / n
        return Steps(ordered.time, rise, jnp.cumsum(ordered.weights) / n - rise / 2, n)
    failures, end = jnp.where(ordered.event, ordered.weights, 0), _last_trusted(ordered)
    level = 1 - product_limit(failures, ordered.weights)
    rise = jnp.where((failures > 0) & (ordered.time <= end), jnp.diff(level, prepend=0), 0)
    return Steps(ordered.time, rise, level - rise / 2, n, end)


def _last_trusted(ordered: Sample) -> Array:
    """Returns the time when so few units are left that the curve's steps would swamp any misfit.

    A step is 1/(n·K), with K the chance of being still uncensored, and a misfit of the order of
    1/√n can be seen. Half of the failures are always kept.
    """
    time, censored = ordered.time, jnp.where(ordered.event, 0, ordered.weights)
    least = 0.9999 * jnp.minimum(0.5, 3 / jnp.sqrt(ordered.n))  # so that rounding decides no tie
    thin = product_limit(censored, ordered.weights) < least
    counted = jnp.cumsum(ordered.weights - censored)
    untrusted = thin & (2 * counted >= counted[-1])
    return ordered.keep(jnp.where(untrusted, time, jnp.inf), jnp.inf).min()


def step_times(steps: Steps) -> Array:
    """Returns the times of the steps, followed by the time of the curve's end if it has one."""
    return steps.time if steps.end is None else jnp.append(steps.time, steps.end)


def statistics(tails: LogTails, steps: Steps) -> Statistics:
    """Returns sup|G - F|, n∫(G - F)² dF and n∫(G - F)²/(F(1 - F)) dF for the curve G.

    `tails` are those of F at the `step_times`. Integration by parts leaves a term for each step and
    one for the end.
    """
    (logcdf, logsf), (_, rise, middle, n, end) = tails, steps
    ks: Array | float = 0.0
    cvm: Array | float = 0.0
    ad: Array | float = -1.0
    if end is not None:
        level, cdf, open_end = rise.sum(), jnp.exp(logcdf[-1]), end < jnp.inf
        last = level**2 * logcdf[-1] - (1 - level) ** 2 * jnp.where(open_end, logsf[-1], 0)
        ks, cvm, ad = jnp.abs(cdf - level), (cdf - level) ** 3 / 3, last - cdf
        logcdf, logsf = logcdf[:-1], logsf[:-1]
    gap, stepped = jnp.exp(logcdf) - middle, rise > 0
    logs = jnp.where(stepped, middle * logcdf + (1 - middle) * logsf, 0)
    return Statistics(
        jnp.maximum(ks, jnp.where(stepped, jnp.abs(gap) + rise / 2, 0).max()),
        n * (cvm + (rise * (gap * gap + rise * rise / 12)).sum()),
        n * (ad - 2 * (rise * logs).sum()),
    )


def cell_edges(steps: Steps, grid: Grid) -> Array:
    """Returns both edges of each of the `step_times`' cells; with no grid, the times themselves."""
    times = step_times(steps)
    lower, upper = grid.cell(times)
    if steps.end is not None:  # the cell in which the curve ends was seen only in part
        upper = jnp.append(upper[:-1], lower[-1])
    return jnp.where(grid.step > 0, jnp.stack([lower, upper]), times)


def grouped_statistics(tails: LogTails, steps: Steps, grid: Grid) -> Statistics:
    """Returns the statistics of rounded data, less the part that comes of their ties alone.

    G is known only at the `cell_edges`, at which `tails` are taken. So a cell's step is set against
    the mean of F at its two edges, and what a perfect fit would score is taken off.
    """
    (lower, upper), rise, end = grid.cell(steps.time), steps.rise, steps.end
    if end is not None:
        end = grid.cell(end)[0]
        rise = jnp.where(lower < end, rise, 0)
    level, changes = jnp.cumsum(rise), upper[1:] != upper[:-1]
    before = lax.cummax(jnp.where(jnp.append(True, changes), level - rise, 0))
    after = lax.cummin(jnp.where(jnp.append(changes, True), level, 1), reverse=True)
    cells = Steps(steps.time, rise, (before + after) / 2, steps.n, end)

    counted, bounds = rise > 0, jnp.stack([before, after])
    if end is not None:
        counted = jnp.append(counted, True)
        bounds = jnp.append(bounds, jnp.full((2, 1), level[-1]), 1)
    gaps = jnp.where(counted, jnp.abs(jnp.exp(tails.logcdf) - bounds), 0)
    logcdf, logsf = (jnp.logaddexp(*edges) - math.log(2) for edges in tails)
    limits = jnp.finfo(bounds.dtype)
    perfect = jnp.clip((bounds[0] + bounds[1]) / 2, limits.tiny, 1 - limits.epsneg)
    found = statistics(LogTails(jnp.maximum(logcdf, limits.min), logsf), cells)
    least = statistics(LogTails(jnp.log(perfect), jnp.log1p(-perfect)), cells)
    return Statistics(gaps.max(), found.cvm - least.cvm, found.ad - least.ad)


def rescaled(found: Statistics, ratio: Array) -> Statistics:
    """Returns the statistics for a curve that climbs `ratio` times as high (Brownian scaling)."""
    return Statistics(found.ks * jnp.sqrt(ratio), found.cvm * ratio**2, found.ad * ratio)
