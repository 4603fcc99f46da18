"""What the plots share: axes, scales, colours, and text that stays text."""

from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from iwjax.errors import DataError
from iwjax.io.wording import printable
from iwjax.plots import ticks
from iwjax.plots.legends import legend as legend

# Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too faint.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MODEL, ACCENT, DATA, FAINT = COLOURS[0], COLOURS[1], "#222222", "#C8C8C8"
DASHES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
MARKERS = "os^DvPX*<>"
PANEL = (5.2, 3.8)  # inches
POINTS = 300  # on a curve; one count for all, so that each function compiles once


class Look(TypedDict, total=False):
    """Keywords for a line."""

    color: str
    linestyle: LineStyleType
    marker: str
    alpha: float
    linewidth: float


def axes(ax: Axes | None, x: object, y: object) -> Axes:
    """`ax` or new ones, labelled."""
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
    """A name as matplotlib must be given it, to show it as it is and on one short line."""
    text = printable(" ".join(str(name).split()))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    # A legend leaves out a label that begins with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def remark(ax: Axes, text: str) -> None:
    """A line above the plot, on what it leaves out or assumes."""
    ax.set_title(text, loc="right", fontsize="small", color="#555555", usetex=False)


def style(index: int) -> Look:
    """Thirty lines that differ, and neighbours that do so in grey too."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def dots(ax: Axes, x: ArrayLike, y: ArrayLike, label: str | None, **look: str | float) -> None:
    (line,) = ax.plot(x, y, "o", color=DATA, fillstyle="none", markeredgewidth=0.9, label=label)
    line.update({"markersize": 4 if np.size(x) <= 100 else 2.5, **look})


def fit_axis(
    ax: Axes, which: str, values: ArrayLike, log: bool | None = None, signed: bool = False
) -> np.ndarray:
    """Make the "x" or "y" axis hold `values`, and return points spread evenly along it.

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
