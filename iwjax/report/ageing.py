"""How risk changes with age: the hazard and the mean residual life."""

import numpy as np
from matplotlib.axes import Axes

from iwjax.estimators.results.fit import Fit
from iwjax.report import canvas
from iwjax.report.docstrings import documented
from iwjax.report.empirical import Empirical
from iwjax.report.fitted import check_lifetimes, model_and_data, name_of
from iwjax.report.turnbull import spread_out


@documented
def hazard(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The hazard, with its peak, and the data's mean hazard between some of their failures."""
    dist, data = model_and_data(fit)
    check_lifetimes(dist, "The hazard")
    ax = canvas.axes(ax, label, "hazard")
    grid = canvas.fit_axis(ax, "x", data.span)
    fitted = np.asarray(dist.hazard(grid))
    ax.plot(grid, fitted, color=canvas.MODEL, label=name_of(fit), zorder=3)
    if (
        0 < (peak := int(np.argmax(fitted))) < len(grid) - 1
        and np.ptp(fitted) > 1e-6 * fitted[peak]
    ):
        _turning_point(ax, "peak", float(dist.hazard_peak()))
    seen = draw_mean_hazards(ax, data)
    ax.set_ylim(0, 1.15 * max(fitted[np.isfinite(fitted)].max(initial=0), seen) or None)
    canvas.legend(ax)
    return ax


@documented
def residual_life(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The mean life left at each age, with the data's own unless their last unit is censored."""
    dist, data = model_and_data(fit)
    check_lifetimes(dist, "The residual life")
    ax = canvas.axes(ax, label, "mean residual life")
    grid = canvas.fit_axis(ax, "x", data.span)
    fitted = dist.mrl(grid)
    if np.isinf(fitted).all():
        canvas.remark(ax, "the fit has no mean, so its residual life is infinite")
    else:
        ax.plot(grid, fitted, color=canvas.MODEL, label=name_of(fit), zorder=3)
        if 0 < np.argmin(fitted) < len(grid) - 1 and np.ptp(fitted) > 1e-6 * fitted.min():
            _turning_point(ax, "least", float(dist.mrl_minimum()))
    if np.isinf(data.hazard[-1]) and len(data.right) > 1:
        survival = np.exp(-data.hazard)
        moments = -np.diff(survival) * (data.left / 2 + data.right / 2)
        seen = np.cumsum(moments[:0:-1])[::-1] / survival[1:-1] - data.right[:-1]
        shown = spread_out(len(seen), canvas.POINTS)
        canvas.dots(ax, data.right[shown], seen[shown], data.name)
        fitted = np.append(fitted, seen[shown])
    if np.isfinite(fitted).any():
        canvas.fit_axis(ax, "y", fitted)
    else:
        ax.set_yticks([])
    canvas.legend(ax)
    return ax


def draw_mean_hazards(ax: Axes, data: Empirical) -> float:
    """Over stretches with about as many failures each. Returns the highest."""
    finite = np.flatnonzero(np.isfinite(data.hazard[1:]))
    if data.given is not None or len(finite) < 2:
        return 0.0
    cdf, count = data.cdf[1:][finite], int(np.clip(np.sqrt(data.worth / 1.5), 1, 40))
    cells = np.unique(np.searchsorted(cdf, np.linspace(cdf[0], cdf[-1], count + 1)))
    if len(cells) < 2:
        return 0.0
    rates = np.diff(data.hazard[1:][cells]) / np.diff(data.right[cells])
    ax.stairs(rates, data.right[cells], baseline=None, color=canvas.DATA, label=data.name)
    return rates.max()


def _turning_point(ax: Axes, what: str, time: float) -> None:
    if np.isfinite(time):
        ax.axvline(time, color=canvas.ACCENT, linestyle=":", label=f"{what} at {time:.3g}")
