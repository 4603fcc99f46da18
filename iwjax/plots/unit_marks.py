"""A mark for each unit, which shows how it was censored."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from iwjax.plots.canvas import DATA, remark

_MOST_MARKS = 1000  # of each kind
_AREA, _LARGEST = 16, 7  # in square points, and as a multiple of that
_OF_LIFETIMES = ("failed", "censored", "failed before", "failed within")
_OF_MAXIMA = ("maxima", "above this", "below this", "within")


def kinds(lower: np.ndarray, upper: np.ndarray, maxima: bool) -> dict[tuple[str, str], np.ndarray]:
    """Which units are of each (name, marker). An open end is infinite."""
    which = (
        lower == upper,
        np.isinf(upper),
        np.isinf(lower) & np.isfinite(upper),
        np.isfinite(lower) & (lower < upper) & np.isfinite(upper),
    )
    names = _OF_MAXIMA if maxima else _OF_LIFETIMES
    return dict(zip(zip(names, "o^v_", strict=True), which, strict=True))


def draw_marks(
    ax: Axes,
    x: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    marker: str,
    label: str | None,
    colour: str = DATA,
) -> list[str]:
    """Units at a height, or between two `ends`. Returns remarks on what the marks stand for."""
    if not len(x):
        return []
    points, index = np.unique(np.stack([x, *ends]), axis=1, return_inverse=True)
    counts, remarks = np.bincount(index.ravel(), weights), []
    if len(counts) > _MOST_MARKS:
        shown = np.random.default_rng(0).choice(len(counts), _MOST_MARKS, replace=False)
        points, counts = points[:, shown], counts[shown]
        remarks.append(f"at most {_MOST_MARKS:,} marks of a kind")
    growth = np.sqrt(np.maximum(counts, 1))
    if growth.max() > 1:
        remarks.append("larger marks are several units")
    growth = np.maximum(growth * min(1, _LARGEST / growth.max()), 1)
    x, low, high = points
    few = len(counts) <= 100
    if (low < high).any():
        widths, alpha = 0.8 * growth, 0.6 if few else 0.25
        ax.vlines(
            x, low, high, colour, linewidths=widths, alpha=alpha, label=label or "", zorder=1.5
        )
        x, low, growth, label = np.tile(x, 2), np.append(low, high), np.tile(growth, 2), None
    areas = _AREA * growth * (1 if few else 0.4)
    paint = (
        {"facecolors": colour} if marker == "_" else {"facecolors": "none", "edgecolors": colour}
    )
    ax.scatter(x, low, areas, marker=marker, linewidths=0.9 if few else 0.5, label=label, **paint)  # type: ignore[arg-type]
    return remarks


def note(ax: Axes, remarks: list[str]) -> None:
    """Each remark once, on lines that fit a panel."""
    text = "; ".join(dict.fromkeys(remarks))
    remark(ax, textwrap.fill(text, 62, break_long_words=False, break_on_hyphens=False))
