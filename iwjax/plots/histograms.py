"""The fitted density over a histogram that allows for censoring."""

import numpy as np
from matplotlib.axes import Axes

from iwjax.estimators.results.digits import format_levels
from iwjax.estimators.results.fit import Fit
from iwjax.plots import canvas, ticks
from iwjax.plots.docstrings import documented
from iwjax.plots.empirical import Empirical
from iwjax.plots.fitted import is_signed, model_and_data, name_of


@documented
def density(fit: Fit, *, label: str = "value", ax: Axes | None = None) -> Axes:
    """The density, over bars whose areas are the data's own probabilities.

    A long tail is cut off, with a note of its share. Data that span many orders of magnitude get
    a logarithmic axis, and a density for each factor of ten.
    """
    dist, data = model_and_data(fit)
    (first, last), (low, lower, upper, high) = data.span, _bulk(data)
    signed = is_signed(dist)
    log = not signed and first > 0 and high / 100 > low
    ax = canvas.axes(ax, label, "density, for each factor of ten" if log else "density")
    if not log and upper > lower:
        last = min(last, max(upper + 5 * (upper - lower), high))
    if not (log or dist.on_real_line) and 0 < first < last / 5:
        first = 0
    # The curve of maxima has two tails to show, and no end at 0.
    margin = 0.1 * (last - first) * signed
    grid = canvas.fit_axis(ax, "x", [first - margin, last + margin], log, signed)
    fitted = dist.pdf(grid) * (grid * np.log(10) if log else 1)
    ax.plot(grid, fitted, color=canvas.MODEL, label=name_of(fit))
    top = np.quantile(fitted[np.isfinite(fitted)], 0.995)
    if data.given is None and last > first:
        edges = _edges(data, first, last, log, signed)
        cdf = data.at(np.append(np.nextafter(edges[0], -np.inf), edges[1:]))
        heights = np.diff(cdf) / np.diff(np.log10(edges) if log else edges)
        ax.bar(
            edges[:-1],
            heights,
            np.diff(edges),
            align="edge",
            label=data.name,
            color=canvas.FAINT,
            edgecolor="white",
            linewidth=0.5,
        )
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


def _bulk(data: Empirical) -> np.ndarray:
    """The first decile, the quartiles and the last decile of the failures that were seen."""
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
