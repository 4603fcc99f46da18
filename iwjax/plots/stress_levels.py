"""Probability paper, with a line for each stress level of a regression."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.errors import DataError
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.plots import canvas, papers
from iwjax.plots.conditions import Conditions, aligned, columns_given, described
from iwjax.plots.docstrings import documented
from iwjax.plots.empirical import Empirical
from iwjax.plots.fitted import Band, name_of
from iwjax.plots.paper import Paper
from iwjax.plots.regressed import Units, band_at, one_regression, rows

_MOST_LEVELS, _MOST_BANDS, _MOST_IN_FULL = 12, 4, 4
_NODES = 21


@documented
def probability_paper(
    fit: Fit,
    *,
    at: Covariates | None = None,
    band: str | None = "auto",
    confidence_level: float = 0.95,
    label: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """The data and the fit on the paper of the fit's family, where the fit is a straight line.

    Values lie along a logarithmic axis from `loc`, or for maxima along a linear one. If the axes
    cannot absorb a shape, as the gamma's or the GEV's, the paper is for the fitted shape.

    A regression has a line and points for each distinct row of its covariates, up to 12. Its
    bands are for the lines of `at`, or else for the levels if there are at most 4.

    Args:
        at: For a regression, other conditions to draw lines at, as in {"temp": 130}. A covariate
            that it leaves out is held at its median, or its commonest level.
    """
    if isinstance(fit, RegressionFit):
        return _by_level(one_regression(fit), at, band, confidence_level, label, ax)
    if at is not None:
        raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")
    return papers.probability_paper(
        fit, band=band, confidence_level=confidence_level, label=label, ax=ax
    )


def _by_level(
    fit: RegressionFit,
    at: Covariates | None,
    band: str | None,
    level: float,
    label: str,
    ax: Axes | None,
) -> Axes:
    units = Units.of(fit)
    conditions, samples = _levels(units)
    if given := columns_given(at, list(units.covariates)):
        new = aligned(units.typical() | given)
        conditions = {name: np.append(conditions[name], new[name]) for name in conditions}
    names, predicted = described(conditions), fit.predict(conditions)
    if (extra := len(names) - len(samples)) > _MOST_LEVELS:
        raise DataError(f"at has {extra:,} rows, but the paper has room for {_MOST_LEVELS}.")
    dists = [rows(predicted, i) for i in range(len(names))]
    key = ""
    if len(names) > _MOST_IN_FULL and len(conditions) > 1:  # or the legend would fill the panel
        names = described(conditions, named=False)
        key = f"; by {canvas.literal(', '.join(conditions), 36)}"
    looks = [canvas.style(i) for i in range(len(samples))]
    looks += [canvas.style(i + 1) | {"color": canvas.DATA} for i in range(extra)]
    paper = Paper.of(dists)
    origin = paper.origin(dists[0])  # which they share
    points = [_points(sample, dists[i]) - [[origin], [0]] for i, sample in enumerate(samples)]
    times, heights = np.concatenate(points, 1)

    ax = paper.axes(ax, label, origin, heights)
    lines = [paper.line(ax, dist) for dist in dists]
    last = [each.time.max() - origin for each in samples if not each.events]
    paper.fit_values(ax, np.concatenate([times, last, *(x for x, _ in lines)]))
    for i, drawn in enumerate(lines):
        (line,) = ax.plot(*drawn, label=names[i], linewidth=1.2, **looks[i])
        if i >= len(samples):
            line.set_label(f"{names[i]} (predicted)")
        elif not samples[i].events:
            line.set_label(
                f"{names[i]} ({'all censored' if fit.dist.on_real_line else 'no failures'})"
            )
        else:
            marker = canvas.MARKERS[i % len(canvas.MARKERS)]
            canvas.dots(
                ax, points[i][0], points[i][1], None, color=looks[i]["color"], marker=marker
            )
            # The legend shows the marker, though the line has none.
            line.set(marker=marker, markevery=[], fillstyle="none", markersize=4)
    if band and (extra or len(samples) <= _MOST_BANDS):
        first = len(samples) if extra else 0
        banded = {name: values[first:] for name, values in conditions.items()}
        found = band_at(fit, banded, paper.probabilities(ax, _NODES), band, level)
        _shade(ax, found.less(origin), looks[first:])
    canvas.remark(ax, name_of(fit) + key)
    canvas.legend(ax, "upper left")
    return ax


def _levels(units: Units) -> tuple[Conditions, list[Sample]]:
    """The distinct rows of the covariates, and the units at each."""
    index = np.zeros(units.data.size, int)
    for each in units.covariates.values():
        distinct, places = np.unique(each.places, return_inverse=True)
        index = np.unique(index * len(distinct) + places, return_inverse=True)[1]
    first = np.unique(index, return_index=True)[1]
    if len(first) > _MOST_LEVELS:
        raise DataError(
            f"The covariates have {len(first):,} distinct rows, but probability paper has room for "
            f"{_MOST_LEVELS}. Use iwjax.plot.residuals to check the fit, or life_stress."
        )
    conditions = {k: each.values_at(each.places[first]) for k, each in units.covariates.items()}
    return conditions, [rows(units.data, index == i) for i in range(len(first))]


def _points(sample: Sample, dist: Distribution) -> np.ndarray:
    """Times and probabilities."""
    if not sample.events:
        return np.empty((2, 0))
    return np.array(Empirical.of(sample).beside(dist).points())


def _shade(ax: Axes, found: Band, looks: list[canvas.Look]) -> None:
    for i, look in enumerate(looks):
        name = "" if i else found.name.replace(" (", "\n(")  # leaves room for more columns
        own = Band(found.probability, found.low[:, i], found.high[:, i], name)
        papers.shade(ax, own, found.probability, colour=look["color"], alpha=0.12)
