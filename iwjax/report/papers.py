"""The fitted distribution against the data, on four kinds of graph paper."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from iwjax.estimators.results.fit import Fit
from iwjax.report import canvas
from iwjax.report.canvas import DATA, MODEL, POINTS
from iwjax.report.docstrings import documented
from iwjax.report.empirical import Empirical
from iwjax.report.fitted import (
    Band,
    is_signed,
    model_and_data,
    name_of,
    quantile_band,
)

CUMULATIVE, SURVIVAL = "cumulative probability", "probability of exceeding"
Heights = Callable[[np.ndarray], np.ndarray]  # of cumulative probabilities, on the plot


@documented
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
def probability_paper(
    fit: Fit,
    *,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """-log(-log F) against log(x - loc), or for maxima against x."""
    dist, data = model_and_data(fit)
    found, linear = quantile_band(fit, band, confidence_level), dist.on_real_line
    (time, height), loc = data.points(), 0.0 if linear else float(dist.loc)
    ax = canvas.axes(ax, label if loc == 0 else f"{label} − loc ({loc:.4g})", CUMULATIVE)
    shown = (time > loc) | linear
    time, height = time[shown] - loc, height[shown]
    grid = canvas.fit_axis(ax, "x", np.append(time, data.span[1] - loc), True, linear)
    fitted = dist.cdf(grid + loc)
    gumbel_axis(ax, height if len(height) > 1 else np.append(height, fitted))
    ax.plot(grid, fitted, color=MODEL, label=name_of(fit))
    if found:
        shade(ax, found._replace(low=found.low - loc, high=found.high - loc), found.probability)
    canvas.dots(ax, time, height, data.name)
    if not shown.all():
        canvas.remark(ax, "values at or below loc are not shown")
    canvas.legend(ax, "upper left")
    return ax


@documented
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
    found, (time, height) = quantile_band(fit, band, confidence_level), data.points()
    expected = dist.ppf(np.resize(height, POINTS))[: len(height)]
    ax = canvas.axes(ax, "fitted quantile", label)
    for which in "xy":
        values = np.append(time, expected) if len(time) else data.span
        grid = canvas.fit_axis(ax, which, values, signed=is_signed(dist))
    ax.plot(grid[[0, -1]], grid[[0, -1]], color=MODEL, label=name_of(fit))
    if found:
        along = dist.ppf(np.resize(found.probability, POINTS))[: len(found.low)]
        shade(ax, found, along, upright=True)
    canvas.dots(ax, expected, time, data.name)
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
    """From 0 to 1, unless so few have failed that the curve would lie flat."""
    top = 1 if highest > 0.4 or not highest > 0 else 1.5 * highest
    ax.set_ylim(*sorted(shown(top * np.array([-0.02, 1.02]))))
    ax.ticklabel_format(axis="y", useOffset=False)


def _distribution(
    fit: Fit, band: str | None, level: float, label: str, ax: Axes | None, y: str, shown: Heights
) -> Axes:
    dist, data = model_and_data(fit)
    found = quantile_band(fit, band, level)
    ax = canvas.axes(ax, label, y)
    grid = canvas.fit_axis(ax, "x", data.span, signed=is_signed(dist))
    fitted = np.asarray(dist.cdf(grid))
    probability_axis(ax, max(fitted[-1], data.cdf.max()), shown)
    ax.plot(grid, shown(fitted), color=MODEL, label=name_of(fit), zorder=3)
    if found:
        shade(ax, found, shown(np.asarray(found.probability)))
    draw_steps(ax, data, shown, data.name)
    canvas.legend(ax)
    return ax


def shade(
    ax: Axes, band: Band, along: ArrayLike, upright: bool = False, colour: str = MODEL
) -> None:
    """An end may be infinite, or off a logarithmic axis, so it is held a little way outside."""
    axis = ax.yaxis if upright else ax.xaxis
    scale = axis.get_transform()
    first, last = scale.transform(axis.get_view_interval())
    with np.errstate(over="ignore"):
        reach = scale.inverted().transform(np.array([2 * first - last, 2 * last - first]))
    fill = ax.fill_between if upright else ax.fill_betweenx
    low, high = band.low.clip(*reach), band.high.clip(*reach)
    fill(along, low, high, color=colour, alpha=0.18, linewidth=0, label=band.name)


def gumbel_variate(p: ArrayLike) -> np.ndarray:
    return -np.log(-np.log(np.clip(p, 1e-300, 1 - 1e-16)))


def _from_gumbel(z: np.ndarray) -> np.ndarray:
    return np.exp(-np.exp(-np.maximum(z, -7)))


def gumbel_axis(ax: Axes, heights: np.ndarray) -> None:
    ax.set_yscale("function", functions=(gumbel_variate, _from_gumbel))
    low, high = gumbel_variate([heights.min(), heights.max()])
    margin = 0.08 * (high - low) or 0.5
    low, high = max(low - margin, -6), min(high + margin, 30)
    ax.set_ylim(*_from_gumbel(np.array([low, high])))
    # The roundest first; one that would touch another is left out.
    tails = 10.0 ** -np.arange(1, 13)
    ticks: list[float] = []
    rounder = (0.5, *(1 - tails), *tails, 0.25, 0.75, 0.95, *(5 * tails), *(2 * tails))
    for p in (*rounder, 0.3, 0.4, 0.6, 0.7, 0.8):
        clear = all(
            abs(gumbel_variate(p) - gumbel_variate(other)) > 0.06 * (high - low) for other in ticks
        )
        if clear and low <= gumbel_variate(p) <= high:
            ticks.append(p)
    ax.set_yticks(sorted(ticks), [f"{p:.12g}" for p in sorted(ticks)])
