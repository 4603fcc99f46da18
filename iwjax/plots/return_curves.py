"""Return levels against their periods: of one fit, or of a regression at some conditions."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators.results.digits import format_levels
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.inference.extrapolation import extents, supported_periods
from iwjax.plots import canvas, ticks
from iwjax.plots.canvas import MODEL, POINTS
from iwjax.plots.conditions import aligned, columns_given, described
from iwjax.plots.docstrings import documented
from iwjax.plots.fitted import (
    Band,
    is_signed,
    longest_period,
    model_and_data,
    name_of,
    quantile_band,
)
from iwjax.plots.papers import shade
from iwjax.plots.regressed import Units, band_at, one_regression

_MOST_CURVES, _MOST_BANDS = 12, 4
_NODES = 41


@documented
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
    if at is None:
        return _with_data(fit, band, confidence_level, label, ax)
    if not isinstance(fit, RegressionFit):
        raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")
    return _at_conditions(one_regression(fit), at, band, confidence_level, label, ax)


def _at_conditions(
    fit: RegressionFit,
    at: Covariates,
    band: str | None,
    confidence_level: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    units = Units.of(fit)
    conditions = aligned(units.typical() | columns_given(at, list(units.covariates)))
    if len(names := described(conditions)) > _MOST_CURVES:
        raise DataError(f"at has {len(names):,} rows, but the plot has room for {_MOST_CURVES}.")
    period = _periods(fit, count=_NODES)
    curves, found = np.asarray(fit.predict(conditions).ppf(1 - 1 / period[:, None])), None
    if band and len(names) <= _MOST_BANDS:
        found = band_at(fit, conditions, 1 - 1 / period, band, confidence_level)
    ax = _period_axes(ax, fit, label)
    _level_axis(ax, fit, curves, found)
    for i, name in enumerate(names):
        ax.plot(period, curves[:, i], label=name, **canvas.style(i))
        if found:
            ends, last = (found.low[:, i], found.high[:, i]), i == len(names) - 1
            own = Band(found.probability, *ends, found.name if last else "")
            shade(ax, own, period, upright=True, colour=canvas.style(i)["color"])
    _remark_on_reach(ax, fit, curves.max(), 0.0)
    canvas.legend(ax, "upper left")
    return ax


def _with_data(
    fit: Fit, band: str | None, confidence_level: float, label: str, ax: Axes | None
) -> Axes:
    dist, data = model_and_data(fit)
    found, (time, height) = quantile_band(fit, band, confidence_level), data.points()
    ax = _period_axes(ax, fit, label)
    period = _periods(fit, (1 / (1 - height) - 1).min(initial=0.02))
    level = dist.ppf(1 - 1 / period)
    _level_axis(ax, fit, np.append(time, level), found)
    ax.plot(period, level, color=MODEL, label=name_of(fit))
    if found:
        shade(ax, found, 1 / (1 - found.probability), upright=True)
    canvas.dots(ax, 1 / (1 - height), time, data.name)
    if dist.on_real_line and (bound := float(dist.ppf(1.0))) < ax.get_ylim()[1]:
        (text,) = format_levels([bound], data.span[1] - data.span[0])
        ax.axhline(bound, color=canvas.ACCENT, linestyle=":", label=f"fitted upper bound, {text}")
    _remark_on_reach(ax, fit, float(level.max()), dist.loc)
    canvas.legend(ax, "upper left")
    return ax


def _period_axes(ax: Axes | None, fit: Fit, label: str) -> Axes:
    unit = "blocks: years, for annual maxima" if fit.dist.on_real_line else "observations"
    ax = canvas.axes(ax, f"return period ({unit})", label)
    canvas.fit_axis(ax, "x", [1, longest_period(fit)], log=True)
    ax.set_xlim(0.9, longest_period(fit))
    return ax


def _periods(fit: Fit, least_excess: float = 0.02, count: int = POINTS) -> np.ndarray:
    """Those at which to draw return levels: from 1 + `least_excess` to the end of the axis."""
    return 1 + np.geomspace(least_excess, longest_period(fit), count)


def _level_axis(ax: Axes, fit: Fit, levels: np.ndarray, band: Band | None) -> None:
    """For maxima it holds the band too, unless that would flatten the `levels`."""
    if band and fit.dist.on_real_line:
        drawn = band.high[band.probability <= 1 - 1 / (1.2 * longest_period(fit))]
        levels = np.append(levels, drawn.clip(levels.min(), levels.max() + np.ptp(levels) / 2))
    canvas.fit_axis(ax, "y", levels, signed=is_signed(fit.dist))


def _remark_on_reach(ax: Axes, fit: Fit, highest: float, loc: Array | float) -> None:
    """Say which of the return levels, up to the `highest`, lie far beyond the data."""
    extent, far = extents(fit.data, -np.inf if fit.dist.on_real_line else loc)[0], []
    latest = ticks.written(extent.reach[1])
    if fit.dist.on_real_line:
        far.append(f"periods above {supported_periods(fit.data)[0]:,.0f}")
        (latest,) = format_levels([extent.reach[1]], extent.last - extent.first)
    far += [f"levels above {latest}"] * bool(highest > extent.reach[1])
    if far:
        canvas.remark(ax, f"{' and '.join(far)} lie far beyond the data")
