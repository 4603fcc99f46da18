"""Tests of a regression's fit: how far its Cox-Snell residuals lie from the unit exponential."""

import jax.numpy as jnp

from iwjax.data.rounding import Grid
from iwjax.engine import pytrees
from iwjax.engine.batch.stages import Stage
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates
from iwjax.estimators.residuals import cox_snell
from iwjax.inference.trials import step_curve
from iwjax.objectives import edf
from iwjax.objectives.edf import LogTails, Statistics


def residual_statistics(source: Estimation) -> Statistics:
    """Those of one sample; `nan` if it has no estimate."""
    return _with_height(source)[0]


def residual_trials(resamples: Replicates, grid: Grid | None) -> Statistics:
    """Each resample's statistics against its own fit. Given a `grid`, it is rounded to it first."""
    drawn = resamples.drawn()
    if grid is not None:
        drawn = Stage(Grid.rounded, grid, drawn)
    height = resamples.source.map(_with_height)[1]
    return resamples.collect(resamples.of_refit(_scaled, drawn, resamples.refit(drawn), height))


def _with_height(source: Estimation) -> tuple[Statistics, Array]:
    """The statistics, and the height that the residuals' Kaplan-Meier curve reaches."""
    steps, hazard = step_curve(False, cox_snell(source))
    tails = LogTails(fastmath.log1mexp(fastmath.log(jnp.maximum(hazard, 0))), -hazard)
    return pytrees.nan_unless(source.estimate.ok, edf.statistics(tails, steps)), steps.rise.sum()


def _scaled(refit: Estimation, height: Array) -> Statistics:
    found, own = _with_height(refit)
    return edf.rescaled(found, height / own)
