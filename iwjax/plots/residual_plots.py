"""A fit's residuals: their distribution, and a regression's trend along a covariate."""

from __future__ import annotations

import jax
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from iwjax.data.formulas.covariates import read
from iwjax.data.sample import Sample
from iwjax.distributions import Exponential
from iwjax.errors import DataError, untraced
from iwjax.estimators import estimation
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.plots import canvas
from iwjax.plots.canvas import documented
from iwjax.plots.fitted import check_single, name_of
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.empirical import Empirical, is_independent
from iwjax.plots.fitted.paper import Paper
from iwjax.plots.fitted.regressed import UnitCovariate, Units, in_use, one_regression, rows

_MOST_STRETCHES = 12


@documented
@untraced
def residuals(fit: Fit, *, against: str | ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The cumulative hazard of a regression's Cox-Snell residuals, which should be the diagonal.

    Both axes are spaced as on the family's probability paper, so it is the probability plot of all
    the units brought to one condition. For maxima, both are those of a standard Gumbel.

    Args:
        fit: One result of `iwjax.regress`, or one fit to values that are not independent draws.
        against: A covariate's name, or a value for each observation, such as a column that the
            formulas left out. The plot is then of normal scores against it, with their local
            means. A score is positive for a long life; a censored unit has its expected score.
    """
    source = estimation_of(fit)
    if against is None and not is_independent(source.data):
        check_single(fit)
        sample = source.map(estimation.residuals)
    else:
        fit = one_regression(fit)
        sample = rows(fit.residuals(), in_use(fit))
        if against is not None:
            return _trend(fit, sample, _covariate(fit, against), ax)
    data = Empirical.of(sample).beside(Exponential())
    time, height = data.points()
    if Conventions.of(fit.dist).gumbel_residuals:
        x, y = -np.log(-np.log(height)), -np.log(-np.log1p(-np.exp(-time.clip(1e-16, 700))))
        ax = canvas.axes(ax, "standard Gumbel quantile", "residual, on the Gumbel scale")
        for which in "xy":
            ends = canvas.fit_axis(ax, which, np.r_[0, x, y], False, True)[[0, -1]]
    else:
        x, y, paper = time, -np.log1p(-height), Paper.of([jax.tree.map(np.median, fit.dist)])
        kind = "Cox-Snell residual" if is_independent(source.data) else "residual"
        ax = paper.labelled(ax, kind, "estimated cumulative hazard")
        ends = paper.fit_hazards(ax, np.append(x, y))
    ax.plot(ends, ends, color=canvas.MODEL, label=name_of(fit))
    canvas.dots(ax, x, y, data.name, clip_on=False)
    canvas.legend(ax, "upper left")
    return ax


def _covariate(fit: RegressionFit, against: str | ArrayLike) -> UnitCovariate:
    if isinstance(against, str):
        if against not in (known := Units.of(fit).covariates):
            raise DataError(
                f"The formulas read no {against!r}, only {list(known)}. For another column, pass "
                "its values as against."
            )
        return known[against]
    name = str(getattr(against, "name", None) or "covariate")
    values = read({name: against}, name)
    if values.shape != (fit.data.size,):
        raise DataError(
            f"against must be a name, or a value for each of the {fit.data.size:,} observations."
        )
    return UnitCovariate.of(name, values, in_use(fit))


def _trend(fit: RegressionFit, sample: Sample, along: UnitCovariate, ax: Axes | None) -> Axes:
    if not (known := np.isfinite(along.places)).any():
        raise DataError("against has only missing values.")
    sample, x = rows(sample, known), along.places[known]
    # Given survival to its entry, the hazard that a unit meets after it is a unit exponential.
    lower, upper = np.maximum(np.array([sample.lower, sample.upper], float) - sample.entry, 0)
    score, information = _normal_scores(lower, upper)
    weights = np.asarray(sample.weights, float)
    stretch = _stretches(x, weights, bool(along.levels))
    count = np.bincount(stretch, weights)
    centre, mean, variance = (
        np.bincount(stretch, weights * each) / count for each in (x, score, information)
    )
    error = np.sqrt(variance / count)

    ax = canvas.axes(ax, along.name, "normal score of the residual")
    along.fit_axis(ax, x, along.skewed)
    canvas.fit_axis(ax, "y", np.r_[score, mean - 2 * error, mean + 2 * error], log=False)
    ax.axhline(0, color=canvas.MODEL, linewidth=1)
    remarks = ["units without a value are left out"] * (not known.all())
    lower, names = np.where(lower > 0, lower, -np.inf), Conventions.of(fit.dist).unit_names
    for name, marker, part in canvas.censoring_marks(lower, upper, names):
        heights, mark = np.tile(score[part], (2, 1)), marker.replace("_", "s")
        remarks += canvas.draw_marks(ax, x[part], heights, weights[part], mark, name, "#707070")
    centre = centre + 0.15 * bool(along.levels)
    ax.vlines(centre, mean - 2 * error, mean + 2 * error, canvas.ACCENT, linewidth=1.5, zorder=3)
    look, name = "D" if along.levels else "D-", "mean ± 2 standard errors"
    ax.plot(centre, mean, look, color=canvas.ACCENT, markersize=4, lw=1, label=name, zorder=3)
    remarks += ["the bars ignore the clusters"] * (not estimation_of(fit).method.independent)
    canvas.remark(ax, *remarks, wrap=True)
    canvas.legend(ax)
    return ax


def _normal_scores(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a standard normal's mean between two cumulative hazards, and 1 less its variance.

    Under the model and any independent censoring, the first has a mean of 0, and its variance is
    the mean of the second.
    """
    from scipy.special import ndtri_exp

    with np.errstate(all="ignore"):
        z = -ndtri_exp(-np.maximum([lower, upper], np.finfo(float).tiny))
        log_chance = np.log(-np.expm1(lower - upper)) - lower
        density = np.exp(-(z**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        density[0, lower == 0] = 0
        moment = np.where(density > 0, z * density, 0)
        mean = density[0] - density[1]
        information = (mean**2 - moment[0] + moment[1]).clip(0, 1)
    exact = upper <= lower * (1 + 1e-6)  # where the differences would lose their digits
    return np.where(exact, z[0], mean), np.where(exact, 1, information)


def _stretches(x: np.ndarray, weights: np.ndarray, category: bool) -> np.ndarray:
    """Returns each unit's stretch: one for each value if there are few, or else even shares."""
    distinct, index = np.unique(x, return_inverse=True)
    if category or len(distinct) <= _MOST_STRETCHES:
        return index
    counts = np.bincount(index, weights)
    runs = int(np.clip(np.sqrt(counts.sum() / 2), 3, _MOST_STRETCHES))
    run = (runs * (counts.cumsum() - counts / 2) / counts.sum()).astype(int)
    return np.unique(run, return_inverse=True)[1][index]
