"""How risk changes with age: the hazard and the mean residual life."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.estimators.results.fit import Fit
from iwjax.plots import canvas, ticks
from iwjax.plots.docstrings import documented
from iwjax.plots.empirical import columns_in_use
from iwjax.plots.fitted import check_lifetimes, model_and_data, name_of
from iwjax.plots.turnbull import spread_out

_MOST_STRETCHES = 40


@documented
def hazard(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The hazard, with its peak, and the data's failures over their time at risk, in stretches."""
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
    seen = draw_failure_rates(ax, fit.data)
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


def draw_failure_rates(ax: Axes, sample: Observations) -> float:
    """Draw the failures over the time at risk, in stretches with about as many failures each.

    They run from the start of the x axis, or the first entry, to the last time observed. Returns
    the highest rate, or 0 if the data have no time at risk to count.
    """
    if not isinstance(sample, Sample):
        return 0.0
    time, upper, entry, weights = columns_in_use(
        sample, sample.lower, sample.upper, sample.entry, sample.weights
    )
    if not ((failed := upper == time) | (upper == np.inf)).all():
        canvas.remark(ax, "no rate for the data, since some failure times are not known")
        return 0.0
    entry = np.where(entry == 0, -np.inf, entry)
    start = max(ax.get_xlim()[0], entry.min())
    if not failed.any() or start >= time.max():
        return 0.0
    failures, index = np.unique(time[failed], return_inverse=True)
    counts = np.bincount(index, weights[failed])
    stretches = int(np.clip(np.sqrt(counts.sum() / 1.5), 1, _MOST_STRETCHES))
    cuts = np.searchsorted(counts.cumsum(), counts.sum() * np.arange(1, stretches) / stretches)
    cuts = cuts[cuts < len(failures) - 1]
    # Midway between failures: an edge on one would bias the rates, most of all with rounded times.
    edges = np.unique([start, *(failures[cuts] / 2 + failures[cuts + 1] / 2), time.max()])
    within = np.bincount(np.searchsorted(edges[1:-1], failures), counts, len(edges) - 1)
    at_risk = [weights @ (time.clip(*ends) - entry.clip(*ends)) for ends in pairwise(edges)]
    rates = within / np.where(np.greater(at_risk, 0), at_risk, np.nan)
    ax.stairs(rates, edges, baseline=None, color=canvas.DATA, label="failures / time at risk")
    return np.nanmax(rates, initial=0)


def _turning_point(ax: Axes, what: str, time: float) -> None:
    if np.isfinite(time):
        ax.axvline(
            time, color=canvas.ACCENT, linestyle=":", label=f"{what} at {ticks.written(time, 3)}"
        )
