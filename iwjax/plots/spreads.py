"""What is known of one quantity: its bootstrap distribution, or its posterior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from iwjax.errors import DataError, FitError, check_choice, check_probability
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.inference.bootstrap import Bootstrap, order_statistics
from iwjax.plots import canvas
from iwjax.plots.docstrings import documented
from iwjax.plots.fitted import check_concrete
from iwjax.plots.side_by_side import members

if TYPE_CHECKING:
    from iwjax.inference.bayes.mcmc import Chains
    from iwjax.inference.bayes.posterior import Posterior


@documented
def bootstrap(
    boot: Bootstrap,
    name: str = "shape",
    *,
    estimate: float | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One parameter over the resamples, with its percentile interval.

    Args:
        boot: The result of `iwjax.bootstrap` for one fit.
        name: The parameter.
        estimate: A value to mark, such as the fit's own.
        confidence_level: The interval's level.
    """
    if not isinstance(boot, Bootstrap):
        raise DataError(f"Pass the result of iwjax.bootstrap, not a {type(boot).__name__}.")
    check_concrete(boot)
    values = np.asarray(boot.params[check_choice("parameter", name, boot.params)], float)
    if values.ndim > 1:
        raise DataError("This is the bootstrap of a batch. Bootstrap one fit, such as fit[0].")
    if np.isnan(values).all():
        raise FitError("No resample has an estimate.")
    level = check_probability("confidence_level", confidence_level)
    ends = np.ravel(order_statistics(values[:, None], np.array([[1 - level], [1 + level]]) / 2))
    ax = canvas.axes(ax, name, "density")
    values = values[~np.isnan(values)]
    _histogram(ax, values, f"{len(values):,} resamples", ends)
    _marks(ax, ends, f"{100 * level:g}% percentile interval", estimate, "estimate")
    if boot.failed:
        canvas.remark(ax, f"{int(boot.failed):,} more have no estimate")
    canvas.legend(ax, "upper right")
    return ax


@documented
def posterior(
    post: Posterior | Chains,
    name: str = "shape",
    *,
    level: float = 0.95,
    kind: str = "equal-tailed",
    names: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The marginal posterior of a parameter, or a function in `of`, with its median and interval.

    Args:
        post: From `iwjax.posterior` or `iwjax.mcmc`. A batch of the first gives a curve for each
            sample, and no intervals.
        name: The parameter or function.
        level: The probability inside the interval.
        kind: "equal-tailed", or "hpd" for the highest density.
        names: One for each sample of a batch; by default their positions.
    """
    from iwjax.inference.bayes.mcmc import Chains
    from iwjax.inference.bayes.posterior import Posterior

    if not isinstance(post, Posterior | Chains):
        raise DataError(f"Pass the result of iwjax.posterior or mcmc, not a {type(post).__name__}.")
    median = post.median[check_choice("quantity", name, post.median)]
    if np.shape(median) != post.batch_shape:
        raise DataError(f"{name!r} is an array. Give each number to plot a name of its own in of.")
    if post.batch_shape:
        if isinstance(post, Chains):
            raise DataError("These are the chains of a batch. Sample one data set to plot it.")
        return _posteriors(post, name, names, ax)
    ends = np.array(post.interval(level, kind)[name], float)
    ax = canvas.axes(ax, name, "posterior density")
    if isinstance(post, Chains):
        draws = np.ravel(post.draws[name])
        _histogram(ax, draws, f"{len(draws):,} draws", ends)
    else:
        values, height = map(np.asarray, post.density(name))
        height = height * _per_unit(ax, np.append(values, ends[ends != 0]), values)
        ax.plot(values, height, color=canvas.MODEL)
        within = values.clip(*ends.clip(values[0], values[-1]))
        under = np.interp(within, values, height)
        ax.fill_between(within, under, color=canvas.MODEL, alpha=0.18, linewidth=0)
    _marks(ax, ends, f"{100 * level:g}% {kind}", float(median), "median")
    canvas.legend(ax, "upper right")
    return ax


def _posteriors(
    post: Posterior, name: str, names: Sequence[object] | None, ax: Axes | None
) -> Axes:
    shown = members(np.asarray(post.ok), names)
    values, heights = map(np.asarray, post.density(name))
    ax = canvas.axes(ax, name, "posterior density")
    heights = heights * _per_unit(ax, np.ravel([values[each.at] for each in shown.all]), values)
    for each in shown.all:
        ax.plot(values[each.at], heights[each.at], label=each.label, **each.look)
    ax.set_ylim(bottom=0)
    canvas.remark(ax, shown.remark)
    canvas.legend(ax)
    return ax


def _per_unit(ax: Axes, span: np.ndarray, values: np.ndarray) -> np.ndarray | float:
    """Fit the axis to `span`. Returns the factor that keeps areas true to a density at `values`."""
    span = span[np.isfinite(span)]
    canvas.fit_axis(ax, "x", span, log=bool(span.size and span.max() / 50 > span.min()))
    if ax.get_xscale() != "log":
        return 1
    ax.set_ylabel(f"{ax.get_ylabel()}, for each factor of ten")
    return values * np.log(10)


def _histogram(ax: Axes, values: np.ndarray, label: str, ends: np.ndarray) -> None:
    span = np.append(np.quantile(values, [0.002, 0.998], method="nearest"), ends)
    _per_unit(ax, span, span)
    log, bins = ax.get_xscale() == "log", int(np.clip(3 * len(values) ** (1 / 3), 5, 80))
    edges = (np.geomspace if log else np.linspace)(*ax.get_xlim(), bins + 1)
    heights = (
        np.histogram(values, edges)[0] / len(values) / np.diff(np.log10(edges) if log else edges)
    )
    ax.stairs(heights, edges, fill=True, color=canvas.MODEL, alpha=0.35, label=label)


def _marks(ax: Axes, ends: np.ndarray, interval: str, centre: float | None, what: str) -> None:
    (cells,) = format_rows([Row(ends.mean() if centre is None else centre, ends=ends.tolist())])
    if centre is not None:
        ax.axvline(centre, 0, 0.7, color=canvas.DATA, linewidth=1, label=f"{what} {cells.estimate}")
    for end, label in zip(ends, (f"{interval}: {' to '.join(cells.ends)}", None), strict=True):
        ax.axvline(end, 0, 0.7, color=canvas.ACCENT, linestyle="--", linewidth=1, label=label)
    ax.set_ylim(0, 1.4 * ax.get_ylim()[1])  # so that the legend can stay inside
