"""What the plots share: axes, scales, colours, marks, text that stays text, and their help."""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import ParamSpec, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from iwjax.errors import DataError
from iwjax.io.wording import printable
from iwjax.plots.canvas import ticks
from iwjax.plots.canvas.legends import legend as legend

# Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too faint.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MODEL, ACCENT, DATA, FAINT = COLOURS[0], COLOURS[1], "#222222", "#C8C8C8"
DASHES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
MARKERS = "os^DvPX*<>"
PANEL = (5.2, 3.8)  # inches
POINTS = 300  # on a curve; one count for all, so that each function compiles once
_MOST_MARKS = 1000  # of each kind
_AREA, _LARGEST = 16, 7  # in square points, and as a multiple of that
_P = ParamSpec("_P")
_SHARED = {
    "fit": "One fit that has an estimate.",
    "band": 'A method of `confint`, or None for no band. "auto" is "wald" above 1,000 units, '
    "and for a family of your own.",
    "confidence_level": "The level of the band, which is pointwise.",
    "label": 'The measured quantity, such as "repair time (h)", drawn as plain text.',
    "ax": "The axes to draw on; by default those of a new figure.",
}


class Look(TypedDict, total=False):
    """Keywords for a line."""

    color: str
    linestyle: LineStyleType
    marker: str
    alpha: float
    linewidth: float


def axes(ax: Axes | None, x: object, y: object) -> Axes:
    """Returns `ax`, or new axes, with the labels `x` and `y`."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=PANEL, layout="constrained")
    elif not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.set_xlabel(literal(x), usetex=False, parse_math=True)
    ax.set_ylabel(literal(y), usetex=False, parse_math=True)
    for axis in ax.xaxis, ax.yaxis:
        ticks.write_plainly(axis)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, longest: int = 60) -> str:
    """Returns a name escaped so that matplotlib shows it as it is, on one short line."""
    text = printable(" ".join(str(name).split()))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    # A legend leaves out a label that begins with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def remark(ax: Axes, *remarks: str, wrap: bool = False) -> None:
    """Says above the plot what it leaves out or assumes. If `wrap`, on lines that fit a panel."""
    text = "; ".join(dict.fromkeys(remarks))
    if wrap:
        text = textwrap.fill(text, 62, break_long_words=False, break_on_hyphens=False)
    ax.set_title(text, loc="right", fontsize="small", color="#555555", usetex=False)


def style(index: int) -> Look:
    """Returns one of thirty looks for a line. Neighbouring ones differ in grey too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def part_style(index: int) -> Look:
    """Returns the look of a cause or a component, which in every plot differs from the model's."""
    colours, dashes = (*COLOURS[1:], "#666666"), DASHES[1:]
    return {"color": colours[index % len(colours)], "linestyle": dashes[index % len(dashes)]}


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, label: str | None, **look: str | float) -> None:
    (line,) = ax.plot(x, y, "o", color=DATA, fillstyle="none", markeredgewidth=0.9, label=label)
    line.update({"markersize": 4 if np.size(x) <= 100 else 2.5, **look})


def fit_axis(
    ax: Axes, which: str, values: ArrayLike, log: bool | None = None, signed: bool = False
) -> np.ndarray:
    """Makes the "x" or "y" axis hold `values`, and returns points spread evenly along it.

    Unless told, it is logarithmic where a heavy tail would crowd the rest into a corner. But
    0 is no end for a `signed` quantity, whose axis is linear.
    """
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    log = bool(low > 0 and not signed and (high / 20 > low if log is None else log))
    if log:
        margin = np.exp(0.05 * (np.log(high) - np.log(low)) or 0.5)
        grid = np.geomspace(low / margin, min(float(high) * float(margin), 1e308), POINTS)
    else:
        margin = 0.05 * (high - low) or 0.5 * abs(high) or 1
        start = low - margin if signed or low < 0 else max(low - margin, 0)
        grid = np.linspace(start, high + margin, POINTS)
    ax.set(**{f"{which}scale": "log" if log else "linear", f"{which}lim": grid[[0, -1]]})
    ticks.place_evenly(getattr(ax, f"{which}axis"))
    return grid


def censoring_marks(
    lower: np.ndarray, upper: np.ndarray, names: Sequence[str]
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yields the name, marker and mask of the exact, right-, left- and interval-censored units.

    An open end is infinite.
    """
    masks = (
        lower == upper,
        np.isinf(upper),
        np.isinf(lower) & np.isfinite(upper),
        np.isfinite(lower) & (lower < upper) & np.isfinite(upper),
    )
    return zip(names, "o^v_", masks, strict=True)


def draw_marks(
    ax: Axes,
    x: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    marker: str,
    label: str | None,
    colour: str = DATA,
) -> list[str]:
    """Draws units at a height or between two `ends`, and returns remarks on the marks."""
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
        look: dict = {"linewidths": 0.8 * growth, "alpha": 0.6 if few else 0.25, "zorder": 1.5}
        ax.vlines(x, low, high, colour, label=label or "", **look)
        x, low, growth, label = np.tile(x, 2), np.append(low, high), np.tile(growth, 2), None
    areas = _AREA * growth * (1 if few else 0.4)
    hollow = {"facecolors": "none", "edgecolors": colour}
    paint = {"facecolors": colour} if marker == "_" else hollow
    ax.scatter(x, low, areas, marker=marker, linewidths=0.9 if few else 0.5, label=label, **paint)  # type: ignore[arg-type]
    return remarks


def documented(plot: Callable[_P, Axes]) -> Callable[_P, Axes]:
    """Ends a plot's docstring with the shared arguments that it leaves out, and with its result."""
    own = inspect.getdoc(plot) or ""
    lines = [own] if "\nArgs:" in own else [own, "", "Args:"]
    for name in inspect.signature(plot).parameters:
        if name in _SHARED and f"\n    {name}: " not in own:
            lines.append(f"    {name}: {_SHARED[name]}")
    plot.__doc__ = "\n".join([*lines, "", "Returns:", "    The axes that were drawn on."])
    return plot
