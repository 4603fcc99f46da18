"""A figure of a simulation study against the sample size."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from iwjax.errors import DataError, check_choice, check_probability, untraced
from iwjax.plots import canvas
from iwjax.plots.canvas import documented

if TYPE_CHECKING:
    from pandas import DataFrame, Series

_NEEDED = ("n", "method", "interval", "target", "measure", "value", "mcse")
_LEVEL = "confidence_level"
_WORDS = {"mse": "mean squared error", "length": "interval length"}


@documented
@untraced
def study(
    summary: DataFrame,
    measure: str = "mse",
    target: str = "shape",
    *,
    confidence_level: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One measure against n, with bars of two Monte Carlo errors.

    Args:
        summary: The table from `iwjax.simulate`, or some of its rows. Each method has a colour,
            and each true distribution and confidence level a marker.
        measure, target: What to draw, as in those columns of the table.
        confidence_level: Marked by a line on a plot of coverage. If the study has several levels,
            this one alone is drawn; by default all are, each with its line.
    """
    if not set(_NEEDED) <= set(getattr(summary, "columns", ())):
        raise DataError(f"Pass a study's summary, with the columns {', '.join(_NEEDED)}.")
    rows = summary[summary["measure"] == check_choice("measure", measure, _values(summary.measure))]
    rows = rows[rows["target"] == check_choice("target", target, _values(rows.target))]
    levels = sorted(rows[_LEVEL].dropna().unique()) if _LEVEL in rows else []
    if confidence_level is not None and (levels or measure == "coverage"):
        level = check_probability(_LEVEL, confidence_level)
        if levels and level not in levels:
            listed = ", ".join(f"{each:g}" for each in levels)
            raise DataError(f"The study has no intervals at {level:g}. Its levels are {listed}.")
        rows, levels = rows[rows[_LEVEL] == level] if levels else rows, [level]
    cell = [x for x in rows.columns if str(x).startswith("true_") or x in ("censoring", _LEVEL)]
    method = _joined(rows, ["method", "interval"])
    truth = _joined(rows, [name for name in cell if rows[name].nunique(dropna=False) > 1])
    methods, truths = _values(method), _values(truth)
    if len(truths) > len(canvas.MARKERS):
        raise DataError(
            f"{len(truths)} true distributions are too many for one plot. Pass some of the rows, "
            "such as summary[summary.true_shape == 1]."
        )
    ax = canvas.axes(ax, "sample size n", f"{_WORDS.get(measure, measure)} of {target}")
    for (how, what), line in rows.groupby([method, truth], sort=False):
        line, index = line.sort_values("n"), methods.index(how)
        look = canvas.style(index)
        look["marker"] = canvas.MARKERS[truths.index(what)]
        ax.errorbar(line["n"], line["value"], 2 * line["mcse"], markersize=4, linewidth=1.2, **look)
    for index, how in enumerate(methods):
        ax.plot([], [], label=canvas.literal(how), **canvas.style(index))
    if len(truths) > 1:
        for marker, what in zip(canvas.MARKERS, truths, strict=False):
            ax.plot([], [], marker, color=canvas.DATA, markersize=4, label=canvas.literal(what))

    sizes, values = np.unique(rows["n"]), rows["value"].to_numpy(float)
    canvas.fit_axis(ax, "x", sizes, log=True)
    if len(sizes) <= 8:
        ax.set_xticks(sizes, [f"{n:,.0f}" for n in sizes])
    if measure in ("mse", "variance", "length"):
        canvas.fit_axis(ax, "y", np.append(values, values + 2 * rows["mcse"]), log=True)
    if measure == "bias":
        ax.axhline(0, color=canvas.DATA, linewidth=0.8)
    if measure == "coverage":
        label = "nominal " + ", ".join(f"{level:g}" for level in levels)
        for place, level in enumerate(levels):
            ax.axhline(level, color=canvas.DATA, linewidth=0.8, label=None if place else label)
    canvas.legend(ax)
    return ax


def _values(column: Series) -> list[str]:
    return list(column.dropna().unique())


def _joined(rows: DataFrame, columns: list[str]) -> Series:
    """Returns each row's cells in these columns as one text. A number follows its name."""

    def words(row: Series) -> str:
        return ", ".join(
            value
            if isinstance(value, str)
            else f"{re.sub('^(true|confidence)_', '', name)} {value:.10g}"
            for name, value in row[columns].dropna().items()
            if value != ""
        )

    return rows.apply(words, axis=1)
