"""The fitted distribution against the data, on four kinds of graph paper."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from iwjax.estimators.results.fit import Fit
from iwjax.plots import canvas
from iwjax.plots.canvas import DATA, MODEL
from iwjax.plots.docstrings import documented
from iwjax.plots.empirical import Empirical
from iwjax.plots.fitted import Band, is_signed, model_and_data, name_of, quantile_band
from iwjax.plots.paper import CUMULATIVE, Paper, at_points

SURVIVAL = "probability of exceeding"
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
    """The data and their one fit, on its family's paper."""
    dist, data = model_and_data(fit)
    found, paper = quantile_band(fit, band, confidence_level), Paper.of([dist])
    (time, height), loc = data.points(), paper.origin(dist)
    shown = (time > loc) | (not paper.log)
    time, height = time[shown] - loc, height[shown]
    ax = paper.axes(ax, label, loc, height)
    line = paper.line(ax, dist)
    paper.fit_values(ax, np.r_[time, data.span[1] - loc, line[0] if len(time) < 2 else ()])
    ax.plot(*line, color=MODEL, label=name_of(fit))
    if found:
        shade(ax, found.less(loc), found.probability)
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
    expected = at_points(dist.ppf, height)
    ax = canvas.axes(ax, "fitted quantile", label)
    for which in "xy":
        values = np.append(time, expected) if len(time) else data.span
        grid = canvas.fit_axis(ax, which, values, signed=is_signed(dist))
    ax.plot(grid[[0, -1]], grid[[0, -1]], color=MODEL, label=name_of(fit))
    if found:
        shade(ax, found, at_points(dist.ppf, found.probability), upright=True)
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
    ax: Axes,
    band: Band,
    along: ArrayLike,
    upright: bool = False,
    colour: str = MODEL,
    alpha: float = 0.18,
) -> None:
    """Fill a band's ends, which are x or if `upright` y, at these places `along` the other axis."""
    across, other = (ax.yaxis, ax.xaxis) if upright else (ax.xaxis, ax.yaxis)
    fill = ax.fill_between if upright else ax.fill_betweenx
    low, high = _held_near(across, [band.low, band.high])
    if (low <= high).any():  # or the legend would name a band that could not be found
        fill(_held_near(other, along), low, high, color=colour, alpha=alpha, lw=0, label=band.name)


def _held_near(axis: Axis, values: ArrayLike) -> np.ndarray:
    """No further outside the axis than its length: viewers of SVG drop a shape that is vast."""
    scale = axis.get_transform()
    first, last = scale.transform(np.array(axis.get_view_interval()))
    with np.errstate(over="ignore"):
        reach = scale.inverted().transform(np.array([2 * first - last, 2 * last - first]))
    return np.clip(values, *sorted(reach))
