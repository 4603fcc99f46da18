"""Whole figures as the bytes of a file, with no window and no state left in pyplot."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from iwjax import plots
from iwjax.engine import progress
from iwjax.errors import warn
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.summary import rival_name
from iwjax.inference.intervals.confint import Intervals
from iwjax.plots import canvas
from iwjax.plots.parameter_plots import interval_name

Panel = Callable[..., object]  # draws on `ax=`

_SETTINGS = {"text.usetex": False, "svg.fonttype": "none", "svg.hashsalt": "iwjax"}
_UNDATED = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_MOST_NAMED_ROWS, _MOST_ROWS = 24, 2000


@progress.announced("Drawing")
def picture(panels: Sequence[Panel], kind: str) -> bytes:
    """Returns the panels in rows, as a file of this `kind`, such as "png"."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, file = -(-len(panels) // columns), io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:  # type: ignore[arg-type]
        warnings.filterwarnings("always", "Glyph ")
        figure = Figure((columns * canvas.PANEL[0], rows * canvas.PANEL[1]), layout="constrained")
        for place, panel in enumerate(panels, 1):
            panel(ax=figure.add_subplot(rows, columns, place))
        figure.savefig(file, format=kind, dpi=120, metadata=_UNDATED.get(kind))
    others = [each for each in caught if not str(each.message).startswith("Glyph ")]
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if len(others) < len(caught) and kind != "svg":
        warn("The plot's font lacks some characters of your names. An .svg file shows them all.")
    return _with_palette(file) if kind == "png" else file.getvalue()


def _with_palette(png: io.BytesIO) -> bytes:
    """Returns the picture in 256 colours, which looks the same at a third of the size."""
    smaller, image = io.BytesIO(), Image.open(png)
    paletted = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    paletted.save(smaller, "png", optimize=True, dpi=image.info["dpi"])
    return smaller.getvalue()


def of_models(fits: Sequence[Fit], label: str) -> list[Panel]:
    sample, named = estimation_of(fits[0]).sample, {rival_name(fit): fit for fit in fits if fit.ok}
    return [partial(plots.models, sample, named, show=k, label=label) for k in ("cdf", "tail")]


def by_group(
    name: str,
    values: ArrayLike,
    intervals: Intervals | None,
    names: Sequence[str],
    signed: bool,
    ax: Axes,
) -> None:
    """Draws one quantity of every group, with its interval. If `signed`, 0 is no end for it."""
    values = np.asarray(values)[:_MOST_ROWS]
    places, few = np.arange(1, len(values) + 1), len(values) <= _MOST_NAMED_ROWS
    canvas.axes(ax, name, "group" if few else "group, in the order of the file")
    ends = np.array(intervals[name] if intervals else [values] * 2)[:, :_MOST_ROWS]
    canvas.fit_axis(ax, "x", np.append(values, _near_ends(values, ends, signed)), signed=signed)
    ax.hlines(places, *ends.clip(*ax.get_xlim()), color=canvas.MODEL, linewidth=1.2 if few else 0.3)
    ax.plot(values, places, "o", color=canvas.DATA, markersize=4 if few else 1.5)
    ax.set_ylim(len(values) + 0.7, 0.3)
    if few:
        ax.set_yticks(places, [canvas.literal(each, 20) for each in names], parse_math=True)
    remarks = [f"the first {len(values):,} groups"] * (len(values) < len(names))
    if intervals:
        remarks.append(interval_name(intervals))
    canvas.remark(ax, *remarks)


def _near_ends(values: np.ndarray, ends: np.ndarray, signed: bool) -> np.ndarray:
    """Returns the intervals' ends to keep in view: one tiny group must not flatten the others."""
    with np.errstate(all="ignore"):
        reaches = np.abs(ends - values if signed or (values <= 0).any() else np.log(ends / values))
    known = reaches[np.isfinite(reaches)]
    return ends[reaches <= 4 * np.median(known)] if known.size else known
