"""The functions of one fitted distribution, each against the data's own estimate of it."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.errors import DataError, untraced
from iwjax.estimators.results.digits import format_levels
from iwjax.estimators.results.fit import Fit
from iwjax.plots import canvas
from iwjax.plots.canvas import DATA, MODEL, documented, ticks
from iwjax.plots.fitted import Heights, band_of, model_and_data, name_of
from iwjax.plots.fitted.by_mode import aalen_johansen, mode_shares
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.empirical import Empirical, columns_in_use, spread_out
from iwjax.plots.fitted.paper import CUMULATIVE

SURVIVAL = "probability of exceeding"
_MOST_STRETCHES = 40
_OVERLAPPING = "no estimate from the data alone, since the failures' intervals overlap"


@documented
@untraced
def cdf(
    fit: Fit,
    *,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The distribution function against the data's: Kaplan-Meier or Turnbull under censoring."""
    return _distribution(fit, band, confidence_level, label, ax, CUMULATIVE, lambda p: p)


@documented
@untraced
def survival(
    fit: Fit,
    *,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The survival function against the data's: Kaplan-Meier or Turnbull under censoring."""
    return _distribution(fit, band, confidence_level, label, ax, SURVIVAL, lambda p: 1 - p)


@documented
@untraced
def incidence(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The chance of having failed by each cause, beside its Aalen-Johansen estimate.

    A failure of unknown cause is shared among the causes as the fit would share it. With delayed
    entry, the estimates start from the fitted incidences. There are none if no cause was recorded,
    or if failures lie in intervals that overlap.
    """
    dist, data = model_and_data(fit)
    conventions = Conventions.of(dist)
    if not (system := conventions.system):
        raise DataError(
            f"The {fit.family} family is no system of causes. Fit with cause=, or use plot.cdf."
        )
    ax = canvas.axes(ax, label, "cumulative incidence")
    grid = canvas.fit_axis(ax, "x", data.span)
    fitted, seen = system.incidence(grid), []
    remarks = ["no causes were recorded"]
    if fit.data.causes:
        shares, remarks = mode_shares(fit)
        start = np.full_like(grid, dist.loc if data.start is None else data.start)
        before = [float(each[0]) for each in system.incidence(start).values()]
        seen = aalen_johansen(fit.data, data, np.array([*shares.values()]), before)
        remarks = [f"steps: {seen[0].name}", *remarks] if seen else [_OVERLAPPING]
    highest = max([*(x[-1] for x in fitted.values()), *(each.cdf[-1] for each in seen)])
    ax.set_ylim(np.array([-0.02, 1.02]) * min(1.3 * highest, 1))
    for index, (cause, curve) in enumerate(fitted.items()):
        look = canvas.part_style(index)
        ax.plot(grid, curve, label=canvas.literal(conventions.part_name(cause), 32), **look)
        if seen:
            draw_steps(ax, seen[index], np.asarray, None, look["color"])
    canvas.remark(ax, *remarks, wrap=True)
    canvas.legend(ax, "upper left")
    return ax


def draw_steps(
    ax: Axes, data: Empirical, shown: Heights, label: str | None, colour: str = DATA
) -> None:
    if data.given is not None:
        time, height = data.points()
        return canvas.dots(ax, time, shown(height), label, color=colour)
    time, height = data.outline(ax.get_xlim()[0])
    ax.plot(time, shown(height), color=colour, linewidth=1, label=label)
    if len(data.censored):
        marks, name = shown(data.at(data.censored)), label and "censored"
        canvas.dots(ax, data.censored, marks, name, color=colour, marker="|", markersize=6)


def probability_axis(ax: Axes, highest: float, shown: Heights) -> None:
    """Makes the y axis run from 0 to 1, unless so few have failed that the curve would lie flat."""
    top = 1 if highest > 0.4 or not highest > 0 else 1.5 * highest
    ax.set_ylim(*sorted(shown(top * np.array([-0.02, 1.02]))))


def _distribution(
    fit: Fit, band: str | None, level: float, label: str, ax: Axes | None, y: str, shown: Heights
) -> Axes:
    dist, data = model_and_data(fit)
    found = band_of(fit, band, level)
    ax = canvas.axes(ax, label, y)
    grid = canvas.fit_axis(ax, "x", data.span, signed=Conventions.of(dist).signed)
    fitted = np.asarray(dist.cdf(grid))
    probability_axis(ax, max(fitted[-1], data.cdf.max()), shown)
    ax.plot(grid, shown(fitted), color=MODEL, label=name_of(fit), zorder=3)
    if found:
        found.shade(ax, shown)
    draw_steps(ax, data, shown, data.name)
    canvas.legend(ax)
    return ax


@documented
@untraced
def density(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The density, over bars whose areas are the data's own probabilities.

    A long tail is cut off, with a note of its share. Data that span many orders of magnitude get
    a logarithmic axis, and a density for each factor of ten. Thin lines show what each component
    of a mixture, or each cause, adds.
    """
    dist, data = model_and_data(fit)
    (first, last), (low, lower, upper, high) = data.span, _bulk(data)
    conventions = Conventions.of(dist)
    signed = conventions.signed
    log = not signed and first > 0 and high / 100 > low
    ax = canvas.axes(ax, label, "density, for each factor of ten" if log else "density")
    if not log and upper > lower:
        last = min(last, max(upper + 5 * (upper - lower), high))
    if not log and conventions.bars_from_zero and 0 < first < last / 5:
        first = 0
    # The curve of maxima has two tails to show, and no end at 0.
    margin = 0.1 * (last - first) * signed
    grid = canvas.fit_axis(ax, "x", [first - margin, last + margin], log, signed)
    fitted = dist.pdf(grid) * (grid * np.log(10) if log else 1)
    ax.plot(grid, fitted, color=canvas.MODEL, label=name_of(fit))
    _draw_parts(ax, dist, grid, fitted)
    top = np.quantile(fitted[np.isfinite(fitted)], 0.995)
    if data.given is None and last > first:
        edges = _edges(data, first, last, log, signed)
        cdf = data.at(np.append(np.nextafter(edges[0], -np.inf), edges[1:]))
        heights = np.diff(cdf) / np.diff(np.log10(edges) if log else edges)
        look: dict = {"color": canvas.FAINT, "edgecolor": "white", "linewidth": 0.5}
        ax.bar(edges[:-1], heights, np.diff(edges), align="edge", label=data.name, **look)
        top = max(top, heights.max())
        if cdf[-1] < 1:
            share = f"{100 * (1 - cdf[-1]):.3g}%" if cdf[-1] > 1e-3 else "almost all"
            (end,) = (
                format_levels(edges[-1:], last - first) if signed else [ticks.written(edges[-1])]
            )
            canvas.remark(ax, f"{share} lie beyond {end}")
    ax.set_ylim(0, 1.1 * top or None)
    canvas.legend(ax, "best" if log else "upper right")
    return ax


def _draw_parts(ax: Axes, dist: Distribution, grid: np.ndarray, whole: Array) -> None:
    """Draws the part of a density or a hazard that comes from each component, if there are any."""
    conventions = Conventions.of(dist)
    shares = conventions.composed.membership(grid) if conventions.composed else {}
    for index, (label, share) in enumerate(shares.items()):
        name = canvas.literal(conventions.part_name(label), 32)
        ax.plot(
            grid,
            np.where(whole == 0, 0, whole * share),
            label=name,
            linewidth=1,
            **canvas.part_style(index),
        )


def _bulk(data: Empirical) -> np.ndarray:
    """Returns the first decile, the quartiles and the last decile of the observed failures."""
    if not len(data.right):
        return np.repeat(data.span, 2)
    cdf = np.maximum.accumulate(data.cdf)
    levels = cdf[0] + (cdf[-1] - cdf[0]) * np.array([0.1, 0.25, 0.75, 0.9])
    return data.right[np.searchsorted(cdf[1:], levels)]


def _edges(data: Empirical, first: float, last: float, log: bool, signed: bool) -> np.ndarray:
    first = first if data.start is None or data.start >= last else max(first, data.start)
    bins = int(np.clip(3.5 * data.worth ** (1 / 3), 4, 60))
    edges = (np.geomspace if log else np.linspace)(first, last, bins + 1)
    times = np.unique(np.append(data.left, data.right))
    times = times[(times > first) & (times <= last)]
    if 1 < len(times) <= 30 and (data.left < data.right).all():
        return np.append(first, times)  # inspections: the data come in bins of their own
    if not log and len(times) > 1 and (step := np.diff(times).min()) > (last - first) / 500:
        # Rounded values: a whole number of steps to a bin, or the bars would alternate.
        width = step * max(round((last - first) / bins / step), 1)
        if np.allclose((steps := (times - times[0]) / step), steps.round(), atol=1e-3):
            start = times[0] - step * (np.floor((times[0] - first) / step + 1e-3) + 0.5)
            start += step * (start < 0 <= first and not signed)
            return start + width * np.arange(np.ceil((last - start) / width) + 1)
    return edges


@documented
@untraced
def hazard(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The hazard, with its peak, and the data's failures over their time at risk, in stretches.

    Thin lines show the hazard of each cause, if there are several.
    """
    dist, data = model_and_data(fit)
    Conventions.of(dist).check_lifetimes("The hazard")
    ax = canvas.axes(ax, label, "hazard")
    grid = canvas.fit_axis(ax, "x", data.span)
    fitted = np.asarray(dist.hazard(grid))
    ax.plot(grid, fitted, color=canvas.MODEL, label=name_of(fit), zorder=3)
    if dist.causes:  # each one's part is its own hazard, as a mixture's component's is not
        _draw_parts(ax, dist, grid, fitted)
    peak = int(np.argmax(fitted))
    if 0 < peak < len(grid) - 1 and np.ptp(fitted) > 1e-6 * fitted[peak]:
        _turning_point(ax, "peak", float(dist.hazard_peak()))
    seen = draw_failure_rates(ax, fit.data)
    ax.set_ylim(0, 1.15 * max(fitted[np.isfinite(fitted)].max(initial=0), seen) or None)
    canvas.legend(ax)
    return ax


@documented
@untraced
def residual_life(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The mean life left at each age, with the data's own unless their last unit is censored."""
    dist, data = model_and_data(fit)
    Conventions.of(dist).check_lifetimes("The residual life")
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
    """Draws the failures over the time at risk, in stretches with about as many failures each.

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
        label = f"{what} at {ticks.written(time, 3)}"
        ax.axvline(time, color=canvas.ACCENT, linestyle=":", label=label)
