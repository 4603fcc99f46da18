"""A regression's coefficients with their intervals, each on a scale of its own."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from iwjax.errors import DataError, check_choice
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.inference.intervals.confint import Intervals
from iwjax.plots import canvas
from iwjax.plots.docstrings import documented
from iwjax.plots.regressed import one_regression, quick_intervals

_MOST_ROWS = 24
_EDGE = 1.1  # of the axis; only an interval without an end reaches it


@documented
def coefficients(
    fit: Fit,
    intervals: Intervals | str = "auto",
    *,
    names: Sequence[str] | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """A regression's coefficients with their intervals, beside their numbers.

    Their units differ, so the rows share only the zero: compare signs and precision, not lengths.

    Args:
        fit: One result of `iwjax.regress`.
        intervals: The result of `confint` for this fit, or else one of its methods. "auto" is
            "profile" for maxima and where that is quick, or "wald".
        names: Those of `fit.params` to show, up to 24; by default all that formulas give.
        confidence_level: The level of intervals that are not given.
    """
    fit = one_regression(fit)
    params = fit.params
    if names is None:
        names = [name for name in params if ":" in name] or list(params)
    names = [names] if isinstance(names, str) else list(names)
    shown = [check_choice("coefficient", name, params) for name in names][:_MOST_ROWS]
    if not shown:
        raise DataError("names must hold at least one coefficient.")
    if isinstance(intervals, str):
        intervals = quick_intervals(fit, intervals, confidence_level)
    values = np.array([params[name] for name in shown], float)
    ends = _ends(intervals, shown, values)
    sizes = np.abs([values, *ends])
    unit = np.where(np.isfinite(sizes), sizes, 0).max(0)
    unit, places = np.where(unit > 0, unit, 1), np.arange(len(shown))

    ax = canvas.axes(ax, "each on its own scale", "")
    ax.axvline(0, color=canvas.DATA, linewidth=0.8)
    ax.hlines(places, *(ends / unit).clip(-_EDGE, _EDGE), color=canvas.MODEL, linewidth=1.5)
    ax.plot(values / unit, places, "o", color=canvas.DATA, markersize=4)
    ax.set(xlim=(-_EDGE, _EDGE), ylim=(len(shown) - 0.4, -0.6))
    ax.set_xticks([-0.6, 0, 0.6], ["−", "0", "+"], usetex=False)
    ax.xaxis.grid(False)
    size, gap = "small" if len(shown) <= 16 else "x-small", "\n" if len(shown) <= 8 else " "
    labels = [canvas.literal(name, 28) for name in shown]
    ax.set_yticks(places, labels, fontsize=size, usetex=False, parse_math=True)
    cells = [_in_words(value, pair, gap) for value, pair in zip(values, ends.T, strict=True)]
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(places, cells, fontsize=size, usetex=False)
    for each in ax, numbers:
        each.tick_params(length=0)
        each.spines[["left", "right"]].set_visible(False)
    remarks = [f"the first {len(shown)} of {len(names):,}"] * (len(shown) < len(names))
    remarks.append(f"{100 * intervals.confidence_level:g}% intervals ({intervals.method})")
    canvas.remark(ax, "; ".join(remarks))
    return ax


def _ends(intervals: Intervals, names: list[str], values: np.ndarray) -> np.ndarray:
    """The lows and the highs. Raises unless they are about these `values`."""
    if not isinstance(intervals, Intervals):
        raise DataError(
            "intervals must be the result of iwjax.confint or the name of a method, not a "
            f"{type(intervals).__name__}."
        )
    own, noise = intervals.estimate, 1e-9 * np.abs(values).max()
    known = all(name in own and not np.ndim(own[name]) for name in names)
    if not known or not np.allclose(np.array([own[name] for name in names]), values, 1e-4, noise):
        raise DataError("These intervals are of another fit. Pass iwjax.confint(fit).")
    return np.array([intervals[name] for name in names], float).T


def _in_words(value: float, ends: np.ndarray, gap: str) -> str:
    (cells,) = format_rows([Row(value, ends=ends.tolist())])
    return f"{cells.estimate}{gap}({' to '.join(cells.ends)})"
