"""A fit's quantiles against the data's: the Q-Q plot, probability paper and return levels."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.labels import Label, place_of
from iwjax.engine.precision import Array
from iwjax.errors import DataError, untraced
from iwjax.estimators.results.digits import format_levels
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.plots import canvas, fitted
from iwjax.plots.canvas import MODEL, POINTS, documented
from iwjax.plots.fitted import (
    Band,
    band_of,
    by_mode,
    longest_period,
    model_and_data,
    name_of,
    regressed,
)
from iwjax.plots.fitted.conventions import Conventions, as_regression
from iwjax.plots.fitted.empirical import Empirical
from iwjax.plots.fitted.paper import Paper
from iwjax.plots.fitted.regressed import Conditions, Units, described, one_regression, rows

_MOST_LEVELS, _MOST_BANDS, _MOST_IN_FULL = 12, 4, 4
_PAPER_NODES, _PERIOD_NODES = 21, 41  # of a regression's bands


@documented
@untraced
def qq(
    fit: Fit,
    *,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The data's quantiles against the fit's. The band is for the truth, not for the points."""
    dist, data = model_and_data(fit)
    found, (time, height) = band_of(fit, band, confidence_level), data.points()
    expected = fitted.at_points(dist.ppf, height)
    ax = canvas.axes(ax, "fitted quantile", label)
    for which in "xy":
        values = np.append(time, expected) if len(time) else data.span
        grid = canvas.fit_axis(ax, which, values, signed=Conventions.of(dist).signed)
    ax.plot(grid[[0, -1]], grid[[0, -1]], color=MODEL, label=name_of(fit))
    if found:
        found.shade(ax, partial(fitted.at_points, dist.ppf), upright=True)
    canvas.dots(ax, expected, time, data.name)
    if np.isinf(expected).any():
        canvas.remark(ax, "points whose fitted quantile is infinite are not shown")
    canvas.legend(ax, "upper left")
    return ax


@documented
@untraced
def probability_paper(
    fit: Fit,
    *,
    at: Covariates | None = None,
    cause: str | int | None = None,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The data and the fit on the paper of the fit's family, where the fit is a straight line.

    Values lie along a logarithmic axis from `loc`, or for maxima along a linear one. If the axes
    cannot absorb a shape, as the gamma's or the GEV's, the paper is for the fitted shape. A fit
    of which a share never fails is a curve that levels off, on the paper of the part that fails.
    A mixture, or a system of causes, is a curve on the paper of its first component.

    A regression has a line and points for each distinct row of its covariates, up to 12. Its
    bands are for the lines of `at`, or else for the levels if there are at most 4.

    Args:
        at: For a regression, other conditions to draw lines at, as in {"temp": 130}. A covariate
            that it leaves out is held at its median, or its commonest level.
        cause: A recorded cause to show alone, on its own family's paper. Failures by the other
            causes then count as censored.
    """
    regressed.check_no_conditions(fit, at)
    if as_regression(fit) and cause is None:
        return _by_level(one_regression(fit), at, band, confidence_level, label, ax)
    (dist, data), name = model_and_data(fit), name_of(fit)
    remarks: list[str] = []
    guessed = np.empty(0)
    if cause is not None:
        cause = _recorded(fit, cause)
        shares, remarks = by_mode.mode_shares(fit)
        guessed = by_mode.guessed_times(fit.data, shares[cause])
        name = canvas.literal(Conventions.of(dist).part_name(cause), 32)
        dist = fitted.part_of(dist, cause)
        data = Empirical.of(by_mode.of_one_mode(fit.data, shares[cause])).beside(dist)
    found, paper = band_of(fit, band, confidence_level, cause), Paper.of([dist])
    (time, height), loc = data.points(), paper.origin(dist)
    time, height = np.array([time, height])[:, ~np.isin(time, guessed)]
    shown = (time > loc) | (not paper.log)
    time, height = time[shown] - loc, height[shown]
    ax = paper.axes(ax, label, loc, height)
    line = paper.quantiles(ax, dist) if len(time) < 2 else ()
    paper.fit_values(ax, np.r_[time, data.span[1] - loc, line])
    ax.plot(*paper.line(ax, dist), color=MODEL, label=name)
    if found:
        found.shade(ax, origin=loc)
    canvas.dots(ax, time, height, data.name)
    if remarks := remarks + ["values at or below loc are not shown"] * (not shown.all()):
        canvas.remark(ax, *remarks, wrap=True)
    canvas.legend(ax, "upper left")
    return ax


def _recorded(fit: Fit, cause: Label) -> Label:
    """Returns the fit's own label of a cause, and raises unless the data record causes."""
    causes = fit.dist.causes
    if not (Conventions.of(fit.dist).system and fit.data.causes):
        raise DataError("A cause has its own paper only if causes were recorded. Fit with cause=.")
    if (place := place_of(cause, causes)) is None:
        raise DataError(f"{cause!r} is none of the causes {list(causes)}.")
    return causes[place]


def _by_level(
    fit: RegressionFit,
    at: Covariates | None,
    band: str | None,
    level: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    units = Units.of(fit)
    conditions, samples = _levels(units)
    if given := regressed.columns_given(at, list(units.covariates)):
        new = units.conditions(given)
        conditions = {name: np.append(conditions[name], new[name]) for name in conditions}
    names, predicted = described(conditions), fit.predict(conditions)
    if (extra := len(names) - len(samples)) > _MOST_LEVELS:
        raise DataError(f"at has {extra:,} rows, but the paper has room for {_MOST_LEVELS}.")
    dists = [rows(predicted, i) for i in range(len(names))]
    key = ""
    if len(names) > _MOST_IN_FULL and len(conditions) > 1:  # or the legend would fill the panel
        names = described(conditions, named=False)
        key = f"; by {canvas.literal(', '.join(conditions), 36)}"
    looks = [canvas.style(i) for i in range(len(samples))]
    looks += [canvas.style(i + 1) | {"color": canvas.DATA} for i in range(extra)]
    paper = Paper.of(dists)
    origin = paper.origin(dists[0])  # which they share
    points = [_points(sample, dists[i]) - [[origin], [0]] for i, sample in enumerate(samples)]
    times, heights = np.concatenate(points, 1)

    ax = paper.axes(ax, label, origin, heights)
    last = [each.time.max() - origin for each in samples if not each.events]
    paper.fit_values(ax, np.concatenate([times, last, *(paper.quantiles(ax, d) for d in dists)]))
    for i, dist in enumerate(dists):
        (line,) = ax.plot(*paper.line(ax, dist), label=names[i], linewidth=1.2, **looks[i])
        if i >= len(samples):
            line.set_label(f"{names[i]} (predicted)")
        elif not samples[i].events:
            line.set_label(f"{names[i]} ({Conventions.of(predicted).no_events})")
        else:
            marker = canvas.MARKERS[i % len(canvas.MARKERS)]
            time, height = points[i]
            canvas.dots(ax, time, height, None, color=looks[i]["color"], marker=marker)
            # The legend shows the marker, though the line has none.
            line.set(marker=marker, markevery=[], fillstyle="none", markersize=4)
    if band and (extra or len(samples) <= _MOST_BANDS):
        first = len(samples) if extra else 0
        banded = {name: values[first:] for name, values in conditions.items()}
        nodes = paper.probabilities(ax, _PAPER_NODES)
        if by_time := predicted.may_never_fail:
            nodes = origin + paper.values(ax, 2 * _PAPER_NODES)
        found = regressed.band_at(fit, banded, nodes, band, level, by_time)
        name = found.name.replace(" (", "\n(")  # leaves room for more columns
        for i, look in enumerate(looks[first:]):
            own = found.column(i, "" if i else name)
            own.shade(ax, origin=origin, colour=look["color"], alpha=0.12)
    canvas.remark(ax, name_of(fit) + key)
    canvas.legend(ax, "upper left")
    return ax


def _levels(units: Units) -> tuple[Conditions, list[Sample]]:
    """Returns the distinct rows of the covariates, and the units at each."""
    index = np.zeros(units.data.size, int)
    for each in units.covariates.values():
        distinct, places = np.unique(each.places, return_inverse=True)
        index = np.unique(index * len(distinct) + places, return_inverse=True)[1]
    first = np.unique(index, return_index=True)[1]
    if len(first) > _MOST_LEVELS:
        raise DataError(
            f"The covariates have {len(first):,} distinct rows, but probability paper has room for "
            f"{_MOST_LEVELS}. Use iwjax.plot.residuals to check the fit, or life_stress."
        )
    conditions = {k: each.values_at(each.places[first]) for k, each in units.covariates.items()}
    return conditions, [rows(units.data, index == i) for i in range(len(first))]


def _points(sample: Sample, dist: Distribution) -> np.ndarray:
    """Returns the times and probabilities of one level's points."""
    if not sample.events:
        return np.empty((2, 0))
    return np.array(Empirical.of(sample).beside(dist).points())


@documented
@untraced
def return_levels(
    fit: Fit,
    *,
    at: Covariates | None = None,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The level exceeded once in so many observations: years, for annual maxima.

    Args:
        at: For a regression, up to 12 conditions to draw curves at, as in {"year": [1950, 2020]};
            up to 4 have bands. A covariate that it leaves out is held at its median, or its
            commonest level.
    """
    regressed.check_no_conditions(fit, at)
    if estimation_of(fit).model.family.may_never_fail:
        raise DataError(
            f"In the {fit.family} family a share may never fail, and its return levels are then "
            "infinite. Use iwjax.plot.survival, or for a regression probability_paper."
        )
    if at is not None:
        return _at_conditions(one_regression(fit), at, band, confidence_level, label, ax)
    dist, data = model_and_data(fit)
    found, (time, height) = band_of(fit, band, confidence_level, far=True), data.points()
    period = _periods(fit, (_period(height) - 1).min(initial=0.02))
    level = dist.ppf(1 - 1 / period)
    ax = _level_axes(ax, fit, label, np.append(time, level), found)
    ax.plot(period, level, color=MODEL, label=name_of(fit))
    if found:
        found.shade(ax, _period, upright=True)
    canvas.dots(ax, _period(height), time, data.name)
    if (bound := float(fitted.at_points(dist.ppf, 1.0))) < ax.get_ylim()[1]:
        (text,) = format_levels([bound], data.span[1] - data.span[0])
        ax.axhline(bound, color=canvas.ACCENT, linestyle=":", label=f"fitted upper bound, {text}")
    _remark_on_reach(ax, fit, float(level.max()), dist.loc)
    canvas.legend(ax, "upper left")
    return ax


def _at_conditions(
    fit: RegressionFit, at: Covariates, band: str | None, level: float, label: str, ax: Axes | None
) -> Axes:
    units = Units.of(fit)
    conditions = units.conditions(regressed.columns_given(at, list(units.covariates)))
    if len(names := described(conditions)) > _MOST_LEVELS:
        raise DataError(f"at has {len(names):,} rows, but the plot has room for {_MOST_LEVELS}.")
    period = _periods(fit, count=_PERIOD_NODES)
    curves, found = np.asarray(fit.predict(conditions).ppf(1 - 1 / period[:, None])), None
    if band and len(names) <= _MOST_BANDS:
        found = regressed.band_at(fit, conditions, 1 - 1 / period, band, level)
    ax = _level_axes(ax, fit, label, curves, found)
    for i, name in enumerate(names):
        ax.plot(period, curves[:, i], label=name, **canvas.style(i))
        if found:
            own = found.column(i, found.name if i == len(names) - 1 else "")
            own.shade(ax, _period, upright=True, colour=canvas.style(i)["color"])
    _remark_on_reach(ax, fit, curves.max(), 0.0)
    canvas.legend(ax, "upper left")
    return ax


def _period(probability: np.ndarray) -> np.ndarray:
    return 1 / (1 - probability)


def _periods(fit: Fit, least_excess: float = 0.02, count: int = POINTS) -> np.ndarray:
    """Returns the periods to draw levels at: from 1 + `least_excess` to the end of the axis."""
    return 1 + np.geomspace(least_excess, longest_period(fit), count)


def _level_axes(
    ax: Axes | None, fit: Fit, label: str, levels: np.ndarray, band: Band | None
) -> Axes:
    """Returns axes that hold the `levels`, and as much of a band as does not flatten them."""
    conventions, longest = Conventions.of(fit.dist), longest_period(fit)
    ax = canvas.axes(ax, f"return period ({conventions.period_unit})", label)
    canvas.fit_axis(ax, "x", [1, longest], log=True)
    ax.set_xlim(0.9, longest)
    if band and conventions.level_band_in_view:
        drawn = band.high[band.nodes <= 1 - 1 / (1.2 * longest)]
        levels = np.append(levels, drawn.clip(levels.min(), levels.max() + np.ptp(levels) / 2))
    canvas.fit_axis(ax, "y", levels, signed=conventions.signed)
    return ax


def _remark_on_reach(ax: Axes, fit: Fit, highest: float, loc: Array | float) -> None:
    if far := Conventions.of(fit.dist).far_beyond(fit.data, highest, loc):
        canvas.remark(ax, f"{' and '.join(far)} lie far beyond the data")
