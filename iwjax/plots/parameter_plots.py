"""What is known of the parameters: likelihood regions, resamples, posteriors and intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from matplotlib.axes import Axes

from iwjax.data.batches import padded
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.special.coordinates import from_line, is_unbounded, to_line
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, map_rows
from iwjax.engine.precision import Array
from iwjax.errors import DataError, FitError, check_choice, check_probability, untraced
from iwjax.estimators import fitting
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.summary import short_name
from iwjax.inference.bootstrap import Bootstrap, order_statistics
from iwjax.inference.intervals.confint import Intervals
from iwjax.plots import canvas
from iwjax.plots.canvas import documented
from iwjax.plots.fitted import check_concrete, in_numpy, one_distribution
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.regressed import one_regression, quick_intervals
from iwjax.plots.side_by_side import members
from iwjax.sampling.scheme import USUAL_SAMPLING

if TYPE_CHECKING:
    from iwjax.inference.bayes.mcmc import Chains
    from iwjax.inference.bayes.posterior import Posterior

_LEVELS = np.array([0.5, 0.9, 0.95, 0.99])
_DROPS = -np.log1p(-_LEVELS)  # half the quantiles of χ² with two degrees of freedom
_SIDE = 81
_NO_PEAK = "The likelihood has no peak inside the parameters' range to draw around."
_MOST_TERMS = 2**25  # of the likelihood; a larger sample's surface is interpolated
_MOST_ROWS = 24
_EDGE = 1.1  # of the axis; only an interval without an end reaches it


@documented
@untraced
def likelihood(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Joint likelihood-ratio regions for two estimated parameters. A lower end `loc` is held."""
    dist = one_distribution(fit)
    if not isinstance(fit.data, Sample):
        raise DataError("Points given to fit_curve have no likelihood.")
    names = [name for name in dist.parameters if name in fit.params]
    if len(names) != 2:
        raise DataError(
            f"Contours need two parameters, and this {short_name(fit)} fit estimates {len(names)}."
            + " Hold one with fixed=." * (len(names) == 3)
        )
    best, by_likelihood = fit, estimation_of(fit).method.maximises_likelihood
    held: dict = {name: float(getattr(dist, name)) for name in dist.support.known}
    if not by_likelihood or len(fit.params) > 2:
        best = fitting.fit(fit.data, family=type(dist), fixed=fit.fixed, **held)
    x, y, drop = _surface(best)
    ax = canvas.axes(ax, *names)
    ax.contourf(x, y, drop, [-1, *_DROPS], colors=canvas.MODEL, alpha=[0.45, 0.3, 0.2, 0.1])
    lines = ax.contour(x, y, drop, _DROPS, colors=canvas.MODEL, linewidths=0.8)
    inside = drop <= 1.2 * _DROPS[-1]
    for which, values in ("x", x), ("y", y):
        canvas.fit_axis(ax, which, values[inside], signed=Conventions.of(dist).signed_parameters)
    shares = {each: f"{level:.0%}" for each, level in zip(_DROPS, _LEVELS, strict=True)}
    for text in ax.clabel(lines, fmt=shares, fontsize="x-small", colors=canvas.DATA):
        text.set_usetex(False)
    ax.plot(*(best.params[k] for k in names), "+", color=canvas.DATA, label="maximum")
    if not by_likelihood:
        point, name = (fit.params[k] for k in names), canvas.literal(fit.method)
        ax.plot(*point, "x", color=canvas.ACCENT, label=name)
    if held.keys() & fit.params:
        canvas.remark(ax, f"as if loc were known to be {dist.loc:.4g}")
    canvas.legend(ax, "upper right")
    return ax


def _surface(best: Fit) -> tuple[Array, Array, Array]:
    """Returns the parameters and the fall in log-likelihood, on a grid along their ridge."""
    dist, sample = in_numpy(best.dist), padded(jax.tree.map(np.asarray, best.data))
    free, cov = estimation_of(best).model.parameters, np.asarray(best.cov, float)
    if not np.isfinite(cov).all():  # as for a parameter on its bound
        raise DataError(_NO_PEAK)
    centre = np.array([to_line(each, vars(dist)[each.name]) for each in free])

    def natural(points: Array) -> np.ndarray:
        return np.array([from_line(each, points[..., i]) for i, each in enumerate(free)])

    # An unbounded parameter is its own coordinate, which has the data's unit.
    plain = np.array([is_unbounded(each) for each in free])
    jacobian = np.where(plain, 1, (natural(centre + 1e-6) - natural(centre - 1e-6)) / 2e-6)
    most = np.where(plain, np.inf, 99)
    cov = cov / jacobian / jacobian[:, None]
    if not np.isfinite(cov).all() or np.linalg.eigvalsh(cov)[0] <= 0:
        raise DataError(_NO_PEAK)
    side = int(np.clip(np.sqrt(_MOST_TERMS / sample.size), 7, _SIDE)) | 1

    def grid(steps: Array) -> Array:
        normal = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1)
        return natural(centre + (normal @ np.linalg.cholesky(cov).T).clip(-most, most))

    for reach in (4, 7, 12, 24):  # standard errors: few failures give a long ridge
        steps = np.sinh(np.linspace(-1, 1, side) * np.arcsinh(reach / 2)) * 2
        values = dict(zip(best.params, grid(steps).reshape(2, -1), strict=True))
        dists = broadcast(pytrees.replace(dist, **values), (side**2,))
        found = map_rows(_loglik, (dists,), (side**2,), sample.size, "once", shared=(sample,))
        drop = (found[side**2 // 2] - found).reshape(side, side)
        drop = np.nan_to_num(drop, nan=1e3).clip(max=1e3)
        if min(drop[[0, -1]].min(), drop[:, [0, -1]].min()) > _DROPS[-1]:
            break
    if side < _SIDE:
        from scipy.interpolate import RectBivariateSpline  # which is slow to import

        fine = np.linspace(-reach, reach, _SIDE)
        drop, steps = RectBivariateSpline(steps, steps, drop)(fine, fine), fine
    x, y = grid(steps)
    return x, y, drop


def _loglik(sample: Sample, dist: Distribution) -> Array:
    sample = sanitise(sample)
    return sample.total((sample.scheme or USUAL_SAMPLING).loglik_terms(dist, sample))


@documented
@untraced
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
@untraced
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
    shown, remarks = members(np.asarray(post.ok), names)
    values, heights = map(np.asarray, post.density(name))
    ax = canvas.axes(ax, name, "posterior density")
    heights = heights * _per_unit(ax, np.ravel([values[each.at] for each in shown]), values)
    for each in shown:
        ax.plot(values[each.at], heights[each.at], label=each.label, **each.look)
    ax.set_ylim(bottom=0)
    canvas.remark(ax, *remarks)
    canvas.legend(ax)
    return ax


def _per_unit(ax: Axes, span: np.ndarray, values: np.ndarray) -> np.ndarray | float:
    """Fits the axis to `span`, and returns the factor that keeps a density's areas true on it."""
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
    widths = np.diff(np.log10(edges) if log else edges)
    heights = np.histogram(values, edges)[0] / len(values) / widths
    ax.stairs(heights, edges, fill=True, color=canvas.MODEL, alpha=0.35, label=label)


def _marks(ax: Axes, ends: np.ndarray, interval: str, centre: float | None, what: str) -> None:
    (cells,) = format_rows([Row(ends.mean() if centre is None else centre, ends=ends.tolist())])
    if centre is not None:
        ax.axvline(centre, 0, 0.7, color=canvas.DATA, linewidth=1, label=f"{what} {cells.estimate}")
    for end, label in zip(ends, (f"{interval}: {' to '.join(cells.ends)}", None), strict=True):
        ax.axvline(end, 0, 0.7, color=canvas.ACCENT, linestyle="--", linewidth=1, label=label)
    ax.set_ylim(0, 1.4 * ax.get_ylim()[1])  # so that the legend can stay inside


@documented
@untraced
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
    cells = [
        _in_words(*row, gap, intervals.alternative) for row in zip(values, ends.T, strict=True)
    ]
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(places, cells, fontsize=size, usetex=False)
    for each in ax, numbers:
        each.tick_params(length=0)
        each.spines[["left", "right"]].set_visible(False)
    remarks = [f"the first {len(shown)} of {len(names):,}"] * (len(shown) < len(names))
    canvas.remark(ax, *remarks, interval_name(intervals))
    return ax


def interval_name(intervals: Intervals) -> str:
    bounds = {"greater": "lower bounds", "less": "upper bounds"}
    kind = bounds.get(intervals.alternative, "intervals")
    return f"{100 * intervals.confidence_level:g}% {kind} ({intervals.method})"


def _ends(intervals: Intervals, names: list[str], values: np.ndarray) -> np.ndarray:
    """Returns the intervals' lows and highs. Raises unless they are about these `values`."""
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


def _in_words(value: float, ends: np.ndarray, gap: str, alternative: str) -> str:
    (cells,) = format_rows([Row(value, ends=ends.tolist())])
    low, high = cells.ends
    said = {"greater": f"at least {low}", "less": f"at most {high}"}
    return f"{cells.estimate}{gap}({said.get(alternative, f'{low} to {high}')})"
