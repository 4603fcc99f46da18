"""Several models of one sample, one model of several samples, and the chart of families."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from iwjax.data import validity
from iwjax.data.inputs import as_sample
from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, Distribution
from iwjax.engine.batch.batching import map_elements
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, Numbers
from iwjax.errors import DataError, FitError, check_choice, untraced
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.hypotheses import diagnostics
from iwjax.inference.hypotheses.comparison import OWN_FAMILIES
from iwjax.plots import canvas
from iwjax.plots.canvas import documented
from iwjax.plots.curves import SURVIVAL, draw_failure_rates, draw_steps, probability_axis
from iwjax.plots.fitted import check_concrete, in_numpy, model_and_data, name_of
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.empirical import Empirical
from iwjax.plots.fitted.paper import CUMULATIVE, Paper

if TYPE_CHECKING:
    from pandas import DataFrame

Model = Fit | Distribution
Fitted = list[tuple[Distribution, Empirical]]
Models: TypeAlias = "DataFrame | Model | Sequence[Model] | Mapping[str, Model]"

_MOST_NAMED, _MOST_DRAWN = 12, 200
_SHOWN = {"tail": SURVIVAL, "cdf": CUMULATIVE, "hazard": "hazard", "paper": CUMULATIVE}
Moments = Distribution | Sample | Numbers
_MOST_POINTS = 2000
_EXCESS = np.geomspace(1e-2, 1e4, canvas.POINTS)
# Each family's shapes: from a skewness off the chart to almost no variation.
_SHAPES = {
    "inverse-weibull": 3 + _EXCESS,
    "log-logistic": 3 + _EXCESS,
    "inverse-gamma": 3 + _EXCESS,
    "log-normal": np.geomspace(2, 1e-2, canvas.POINTS),
    "inverse-gaussian": np.geomspace(1e-4, 1e4, canvas.POINTS),
}


@documented
@untraced
def models(
    data: Sample | Numbers,
    fits: Models,
    *,
    show: str = "tail",
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """Rival models of one sample.

    Args:
        data: The sample, as `iwjax.fit` takes it.
        fits: The table from `iwjax.compare`; or fits and distributions, in a list or by name.
        show: "tail" for survival on a logarithmic axis, carried past the data; "cdf"; "hazard"; or
            "paper" for the first model's probability paper, on which other families are curves.
    """
    check_choice("show", show, _SHOWN)
    sample, named = as_sample(data), _named(fits)
    check_concrete(sample)
    if sample.batch_shape:
        raise DataError("This is a batch. Pass one sample, such as data[0].")
    validity.check(sample, -np.inf)
    for _, dist in named if show == "hazard" else ():
        Conventions.of(dist).check_lifetimes("The hazard")
    seen = Empirical.of(sample).beside(named[0][1])
    signed = any(Conventions.of(dist).signed for _, dist in named)
    (first, last), (time, height), origin = seen.span, seen.points(), 0.0
    if show == "paper":
        paper = Paper.of([named[0][1]])
        ax = paper.axes(ax, label, origin := paper.origin(named[0][1]), height)
        grid = paper.fit_values(ax, np.append(time, last) - origin)
    else:
        ax = canvas.axes(ax, label, _SHOWN[show])
        beyond = (last - first) * (0.75 if signed else 2) * (show == "tail")
        grid = canvas.fit_axis(ax, "x", [first, last + beyond], signed=signed)
    # The CDF is 1 - sf here, so that one program serves it and the tail.
    method = "hazard" if show == "hazard" else "sf"
    curves = _curves(method, [dist for _, dist in named], grid + origin)
    curves = 1 - curves if show in ("cdf", "paper") else curves
    for index, ((name, _), curve) in enumerate(zip(named, curves, strict=True)):
        width = 1.2 if index else 2
        ax.plot(grid, curve, label=canvas.literal(name, 32), linewidth=width, **canvas.style(index))
    if show == "tail":
        least = (1 - height).min(initial=1)
        canvas.fit_axis(ax, "y", [max(min(least**2, curves[0, -1]), least / 30), 1], log=True)
        canvas.dots(ax, time, 1 - height, seen.name)
    elif show == "paper":
        canvas.dots(ax, time - origin, height, seen.name)
    elif show == "cdf":
        probability_axis(ax, max(curves[:, -1].max(), seen.cdf.max()), np.asarray)
        draw_steps(ax, seen, np.asarray, seen.name)
    else:
        highest = np.quantile(curves[np.isfinite(curves)], 0.98)
        ax.set_ylim(0, 1.2 * max(highest, draw_failure_rates(ax, sample)))
    canvas.legend(ax, "lower left" if show == "tail" else "best")
    return ax


def _curves(method: str, dists: list[Distribution], grid: np.ndarray) -> np.ndarray:
    """Returns a curve a row. Unlike families share one program, which compiles sooner."""
    if len(set(map(type, dists))) < len(dists):
        return np.array([getattr(dist, method)(grid) for dist in dists])
    return np.array(map_elements(bind(_of_each, method), dists, grid))


def _of_each(method: str, dists: list[Distribution], x: Array) -> list[Array]:
    return [getattr(dist, method)(x) for dist in dists]


@documented
@untraced
def groups(
    fit: Fit,
    names: Sequence[object] | None = None,
    *,
    show: str = "cdf",
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The distribution function of each fit in a batch: up to 12 with their data, or 200 alone.

    Args:
        fit: A batch of fits. Those without an estimate are left out.
        names: One for each fit; by default their positions.
        show: "cdf", or "paper" for the family's probability paper. If that depends on a shape, it
            is for the middle one among the fits, and the other fits are curves.
    """
    check_choice("show", show, ("cdf", "paper"))
    estimation_of(fit)
    check_concrete(fit)
    if not fit.batch_shape:
        raise DataError("This is one fit, not a batch. Plot it with iwjax.plot.cdf.")
    shown, remarks = members(np.asarray(fit.ok), names)
    pairs = [model_and_data(fit[each.at]) for each in shown]
    ax = (_on_paper if show == "paper" else _distributions)(shown, pairs, label, ax)
    canvas.remark(ax, *remarks)
    canvas.legend(ax)
    return ax


def _on_paper(shown: list[Member], pairs: Fitted, label: str, ax: Axes | None) -> Axes:
    paper = Paper.of([dist for dist, _ in pairs])
    origins, points = [paper.origin(dist) for dist, _ in pairs], [d.points() for _, d in pairs]
    ax = paper.axes(ax, label, origins, np.concatenate([height for _, height in points]))
    times = [time - origin for (time, _), origin in zip(points, origins, strict=True)]
    paper.fit_values(ax, np.concatenate(times))
    for each, (dist, _), time, (_, height) in zip(shown, pairs, times, points, strict=True):
        ax.plot(*paper.line(ax, dist), label=each.label, **each.look)
        if each.label is not None:
            canvas.dots(ax, time, height, None, color=each.look["color"])
    return ax


def _distributions(shown: list[Member], pairs: Fitted, label: str, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, label, CUMULATIVE)
    signed = any(Conventions.of(dist).signed for dist, _ in pairs)
    grid = canvas.fit_axis(ax, "x", np.ravel([data.span for _, data in pairs]), signed=signed)
    highest = 0.0
    for each, (dist, data) in zip(shown, pairs, strict=True):
        ax.plot(grid, fitted := dist.cdf(grid), label=each.label, **each.look)
        highest = max(highest, float(fitted[-1]), data.cdf.max())
        if each.label is not None:
            draw_steps(ax, data, np.asarray, None, each.look["color"])
    probability_axis(ax, highest, np.asarray)
    return ax


class Member(NamedTuple):
    at: tuple[int, ...]
    label: str | None
    look: canvas.Look


def members(ok: np.ndarray, names: Sequence[object] | None) -> tuple[list[Member], list[str]]:
    """Returns the samples of a batch to draw, and remarks on those left out."""
    if names is not None and (isinstance(names, str) or len(names) != ok.size):
        raise DataError(f"names must hold one name for each of the {ok.size:,} samples.")
    fitted, names = np.flatnonzero(ok), range(ok.size) if names is None else list(names)
    if not len(fitted):
        raise FitError("No sample has an estimate, so there is nothing to plot.")
    found = []
    for index, place in enumerate(fitted[:_MOST_DRAWN]):
        at = tuple(map(int, np.unravel_index(place, ok.shape)))
        if len(fitted) <= _MOST_NAMED:
            found.append(Member(at, canvas.literal(names[place], 32), canvas.style(index)))
        else:
            found.append(Member(at, None, {"color": canvas.MODEL, "alpha": 0.3, "linewidth": 0.7}))
    remarks = [f"the first {len(found)} of {len(fitted):,}"] * (len(found) < len(fitted))
    remarks += [f"{ok.size - len(fitted):,} of {ok.size:,} without an estimate"] * (not ok.all())
    return found, remarks


def _compared(table: DataFrame) -> dict[str, Distribution]:
    """Returns the families that have an estimate in a table from `iwjax.compare`."""
    if table.index.nlevels > 1:
        raise DataError("This table compares a batch. Pass one sample's rows: table.loc[0].")
    rows = table[table["aic"].notna()]["params"].items()
    families = FAMILIES | table.attrs.get(OWN_FAMILIES, {})
    return {name: families[name](**params) for name, params in rows}


def _named(fits: Models) -> list[tuple[str, Distribution]]:
    if hasattr(fits, "columns") and {"params", "aic"} <= set(fits.columns):
        fits = _compared(fits)
    if not isinstance(fits, Mapping | list | tuple):
        fits = [fits]
    found = []
    for name, each in fits.items() if isinstance(fits, Mapping) else ((None, f) for f in fits):
        if isinstance(each, Fit):
            found.append((name_of(each) if name is None else name, model_and_data(each)[0]))
        elif isinstance(each, Distribution) and not each.batch_shape:
            found.append((each.name if name is None else name, in_numpy(each)))
        else:
            raise DataError("fits must be iwjax.compare's table, or single fits or distributions.")
    if not found:
        raise DataError("There is no model to plot.")
    return found


@documented
@untraced
def moment_ratios(
    data: Moments | Mapping[str, Moments] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The curve of each family with a humped hazard, and the point of `data` among them.

    Args:
        data: A complete sample, a batch of them or a distribution; or several such by name.
    """
    named = data if isinstance(data, Mapping) else {} if data is None else {"data": data}
    for each in named.values():
        if isinstance(each, Distribution):
            Conventions.of(each).check_lifetimes("The coefficient of variation")
    points = {name: diagnostics.moment_ratios(each) for name, each in named.items()}
    ax = canvas.axes(ax, "coefficient of variation", "skewness")
    for index, (name, shapes) in enumerate(_SHAPES.items()):
        curve = diagnostics.moment_ratios(FAMILIES[name](shape=shapes))  # type: ignore[call-arg]
        ax.plot(*curve, label=name, linewidth=1.2 if index else 2, **canvas.style(index))
    corners = [np.array([[0, 1.2], [0, 8]])]
    for index, (name, point) in enumerate(points.items()):
        pairs = np.reshape(point, (2, -1))[:, :_MOST_POINTS]
        corners.append(pairs := pairs[:, np.isfinite(pairs).all(0)])
        label = canvas.literal(name, 32) + ("" if pairs.size else " (no skewness)")
        marker, size = canvas.MARKERS[index % len(canvas.MARKERS)], 7 if pairs.size <= 2 else 3
        canvas.dots(ax, pairs[0], pairs[1], label, marker=marker, markersize=size)
    for which, values in zip("xy", np.concatenate(corners, 1), strict=True):
        canvas.fit_axis(ax, which, values, log=False)
    canvas.legend(ax, "lower right")
    return ax
