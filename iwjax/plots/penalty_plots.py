"""A lasso's coefficients and its criterion, against the penalty."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from iwjax.errors import DataError, check_choice, untraced
from iwjax.estimators.penalised.lasso_path import CRITERIA, LassoPath, deviations_of
from iwjax.plots import canvas

_MOST_NAMED = 10
_DECADES = 4  # of penalties in view; below them a path is level
_HEIGHTS = {"ebic": "extended BIC after pruning", "cv": "held-out deviance"}


@canvas.documented
@untraced
def path(path: LassoPath, show: str = "coefficients", *, ax: Axes | None = None) -> Axes:
    """Draws a lasso's path as the penalty falls, and marks the penalty that was chosen.

    Args:
        path: The result of `lasso` for one data set.
        show: "coefficients" for each column's effect on log scale per standard deviation, with the
            selected ones in colour; or "criterion" for what chose the penalty.
    """
    if not isinstance(path, LassoPath):
        raise DataError(f"path must be the result of iwjax.lasso, not a {type(path).__name__}.")
    if path.batch_shape:
        raise DataError("This is a batch of paths. Pick one, as in path[0].")
    if np.isnan(path.penalty):
        raise DataError(f"This path has nothing to draw: {path.message}.")
    of_criterion = check_choice("show", show, ("coefficients", "criterion")) == "criterion"
    penalties = path.penalties
    # A penalty of 0, or one as good as 0, is drawn at the end of the axis.
    x = np.maximum(penalties, (penalties[0] or 1) / 10**_DECADES)
    height = _HEIGHTS[path.choose] if of_criterion else "effect on log scale of one s.d."
    ax = canvas.axes(ax, "penalty", height)
    marker = "o" if len(x) == 1 else ""
    if of_criterion:
        ax.plot(x, path.criterion, color=canvas.MODEL, marker=marker)
    else:
        _draw_effects(ax, path, x, marker)
    ax.axvline(x[np.argmax(penalties == path.penalty)], color=canvas.DATA, linewidth=0.8, ls=":")
    canvas.fit_axis(ax, "x", x, log=True)
    ax.invert_xaxis()
    chosen = f"{len(path.selected):,} of {len(path.columns):,} columns"
    canvas.remark(ax, f"{CRITERIA[path.choose]} chose {chosen}, at the dotted line")
    canvas.legend(ax, "upper left")
    return ax


def _draw_effects(ax: Axes, path: LassoPath, x: np.ndarray, marker: str) -> None:
    effects, names = path.coefficients * deviations_of(path), np.array(path.columns)
    sizes, selected = np.nanmax(np.abs(effects), 0), np.isin(names, path.selected)
    if (others := (sizes > 0) & ~selected).any():
        ax.plot(x, effects[:, others], color=canvas.FAINT, linewidth=0.7, marker=marker)
    for rank, place in enumerate(np.argsort(-sizes * selected, kind="stable")[: selected.sum()]):
        if rank < _MOST_NAMED:
            label = canvas.literal(names[place], 20)
            ax.plot(x, effects[:, place], label=label, marker=marker, **canvas.style(rank))
        else:
            ax.plot(x, effects[:, place], color=canvas.DATA, linewidth=0.7, marker=marker)
