"""Life against one covariate of a regression."""

from __future__ import annotations

import re
from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates
from iwjax.data.formulas.covariates import to_numbers
from iwjax.errors import DataError, check_choice, check_probability, untraced
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.plots import canvas
from iwjax.plots.canvas import documented
from iwjax.plots.fitted import Band, regressed
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.regressed import Conditions, UnitCovariate, Units, described, one_regression

_NODES = 41
_MOVED = "#8A8A8A"


@documented
@untraced
def life_stress(
    fit: Fit,
    covariate: str | None = None,
    *,
    quantiles: float | Sequence[float] = (0.5, 0.1, 0.9),
    at: Covariates | None = None,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """A regression's quantiles of life, or of maxima, against one covariate, with the data.

    The other covariates are held. A unit that had other values of them is drawn in grey, and moved
    to the life that has the same fitted probability at the values held.

    Args:
        fit: One result of `iwjax.regress`.
        covariate: A column that the formulas read; by default the first that is a number.
        quantiles: Their probabilities. The first has the band; for a category, each has bars.
        at: A value for any other covariate, in place of its median or its commonest level. Values
            of a numeric `covariate`, such as a use condition, are marked and extend the curves.
        band: A method of `confint`, or None. "auto" is "profile" for maxima and where that is
            quick, or "wald".
    """
    fit = one_regression(fit)
    units = Units.of(fit)
    along = _chosen(units, covariate)
    probability = np.array([check_probability("quantiles", p) for p in np.ravel(quantiles)])
    if not len(probability):
        raise DataError("quantiles must hold at least one probability.")
    given = regressed.columns_given(at, list(units.covariates))
    held = _held(units.typical() | given, along.name)
    marked = np.empty(0)
    if along.name in given and not along.levels:
        marked = np.unique(np.asarray(to_numbers(given[along.name], along.name), float))

    log = _enters_by_log(fit, along.name) or along.skewed
    places = _places(along, marked, log)
    conditions = held | {along.name: along.values_at(places)}
    curves = np.asarray(fit.predict(conditions).ppf(probability[:, None]))
    banded = probability if along.levels else probability[:1]
    found = regressed.band_at(fit, conditions, banded, band, confidence_level) if band else None
    ends, moved = _lives(fit, units, along, held)

    ax = canvas.axes(ax, along.name, label)
    along.fit_axis(ax, places, log)
    conventions = Conventions.of(fit.dist)
    _time_axis(ax, np.append(ends, curves), found, conventions.signed)
    names = [conventions.quantile_name(float(p)) for p in probability]
    if along.levels:
        shifts = 0.36 / len(probability) * probability.argsort().argsort()
        _draw_bars(ax, places + shifts[:, None], names, curves, found)
    else:
        _draw_curves(ax, places, names, curves, found)
    for i, value in enumerate(marked):
        name = described({along.name: marked})[0] if len(marked) == 1 else "conditions of at"
        ax.axvline(value, color=canvas.DATA, linestyle=":", lw=1, label=None if i else name)
    x = along.places - 0.25 * bool(along.levels)
    remarks = [f"at {described(held)[0]}"] if held else []
    remarks += ["grey: moved there by the fit"] * bool(moved.any())
    remarks += ["infinite quantiles are not shown"] * bool(np.isinf(curves).any())
    remarks += ["units moved to infinity are left out"] * bool(np.isposinf(ends[0]).any())
    remarks += _draw_units(ax, fit, x, ends, units.weights, moved)
    canvas.remark(ax, *remarks, wrap=True)
    canvas.legend(ax)
    return ax


def _chosen(units: Units, name: str | None) -> UnitCovariate:
    if not units.covariates:
        raise DataError("This regression has no covariates to plot against.")
    if name is None:
        return min(units.covariates.values(), key=lambda each: bool(each.levels))
    return units.covariates[check_choice("covariate", name, units.covariates)]


def _held(columns: Conditions, varied: str) -> Conditions:
    others = {name: values for name, values in columns.items() if name != varied}
    for name, values in others.items():
        if (values != values[0]).any():
            raise DataError(f"at must hold {name!r} at one value. Draw a plot for each.")
    return {name: values[:1] for name, values in others.items()}


def _enters_by_log(fit: RegressionFit, name: str) -> bool:
    """Returns whether a formula takes its logarithm: a power law is straight on such an axis."""
    call = re.compile(rf"log(2|10)?\(\s*`?{re.escape(name)}`?\s*\)")
    return any(map(call.search, fit.formulas.values()))


def _places(along: UnitCovariate, marked: np.ndarray, log: bool) -> np.ndarray:
    """Returns where to draw the fit. There is no margin, since a formula may be undefined there."""
    if along.levels:
        return np.unique(along.places)
    reach = np.append(marked, [along.places.min(), along.places.max()])
    low, high = reach.min(), reach.max()
    spaced = np.geomspace if log and low > 0 else np.linspace
    return spaced(low, high, _NODES)


def _lives(
    fit: RegressionFit, units: Units, along: UnitCovariate, held: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the units' two ends at the conditions `held`, and which had to be moved there."""
    ends = np.array([units.data.lower, units.data.upper], float)
    if ends.min() >= 0:
        ends[0, (ends[0] == 0) & (ends[1] > 0)] = -np.inf
    if not held:
        return ends, np.zeros(units.data.size, bool)
    own = regressed.rows(fit.dist, regressed.in_use(fit))
    there = fit.predict(held | {along.name: along.values_at(along.places)})
    moved = np.zeros(units.data.size, bool)
    for a, b in zip(jax.tree.leaves(own), jax.tree.leaves(there), strict=True):
        moved |= ~np.isclose(a, b, rtol=1e-6, atol=0)
    below, above = own.cdf(ends), own.sf(ends)
    carried = np.where(below < above, there.ppf(below), there.isf(above))  # by the nearer tail
    return np.where(moved & np.isfinite(ends), carried, ends), moved


def _time_axis(ax: Axes, times: np.ndarray, band: Band | None, signed: bool) -> None:
    """Fits the y axis to the times, and to as much of the band as does not flatten them."""
    times = times[np.isfinite(times)]
    if band:
        low, high = times.min(), times.max()
        log = low > 0 and not signed
        reach = (low / 10, high * 10) if log else (2 * low - high, 2 * high - low)
        times = np.append(times, np.clip([band.low, band.high], *reach))
    canvas.fit_axis(ax, "y", times, True, signed)


def _draw_curves(
    ax: Axes, x: np.ndarray, names: list[str], curves: np.ndarray, band: Band | None
) -> None:
    for i, (name, curve) in enumerate(zip(names, curves, strict=True)):
        ax.plot(x, curve, label=name, linewidth=1.2 if i else 2, zorder=3, **canvas.style(i))
    if band:
        low, high = np.clip([band.low[0], band.high[0]], *ax.get_ylim())
        ax.fill_between(x, low, high, color=canvas.MODEL, alpha=0.18, linewidth=0, label=band.name)


def _draw_bars(
    ax: Axes, places: np.ndarray, names: list[str], curves: np.ndarray, band: Band | None
) -> None:
    for i, (x, curve) in enumerate(zip(places, curves, strict=True)):
        colour, marker = canvas.style(i)["color"], "sDP"[i % 3]
        ax.plot(x, curve, marker, color=colour, markersize=5, label=names[i])
        if band:
            low, high = np.clip([band.low[i], band.high[i]], *ax.get_ylim())
            name = "" if i else band.name.replace("pointwise band", "intervals")
            ax.vlines(x, low, high, colour, linewidth=1.2, label=name)


def _draw_units(
    ax: Axes, fit: Fit, x: np.ndarray, ends: np.ndarray, weights: np.ndarray, moved: np.ndarray
) -> list[str]:
    names = Conventions.of(fit.dist).unit_names
    remarks, heights = [], np.where(np.isinf(ends), ends[::-1], ends)
    for name, marker, chosen in canvas.censoring_marks(ends[0], ends[1], names):
        chosen = chosen & np.isfinite(heights).all(0)
        own, other = chosen & ~moved, chosen & moved
        grey = None if own.any() else name
        for part, text, colour in (other, grey, _MOVED), (own, name, canvas.DATA):
            remarks += canvas.draw_marks(
                ax, x[part], heights[:, part], weights[part], marker, text, colour
            )
    return remarks
