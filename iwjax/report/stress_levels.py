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
from iwjax.report import canvas, papers
from iwjax.report.conditions import Conditions, aligned, columns_given, described
from iwjax.report.docstrings import documented
from iwjax.report.empirical import Empirical
from iwjax.report.fitted import name_of
from iwjax.report.regressed import Units, band_at, one_regression, rows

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
    """-log(-log F) against log(x - loc), on which an inverse Weibull is a line of slope `shape`.

    For maxima it is against x: Gumbel paper, on which a Gumbel is a line.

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
    names, dists = described(conditions), fit.predict(conditions)
    if (extra := len(names) - len(samples)) > _MOST_LEVELS:
        raise DataError(f"at has {extra:,} rows, but the paper has room for {_MOST_LEVELS}.")
    key = ""
    if len(names) > _MOST_IN_FULL and len(conditions) > 1:  # or the legend would fill the panel
        names = described(conditions, named=False)
        key = f"; by {canvas.literal(', '.join(conditions), 36)}"
    looks = [canvas.style(i) for i in range(len(samples))]
    looks += [canvas.style(i + 1) | {"color": canvas.DATA} for i in range(extra)]
    points = [_points(sample, rows(dists, i)) for i, sample in enumerate(samples)]
    times, heights = np.concatenate(points, 1)

    ax = canvas.axes(ax, label, papers.CUMULATIVE)
    heights = heights if len(np.unique(heights)) > 1 else np.append(heights, [0.1, 0.9])
    papers.gumbel_axis(ax, heights)
    reach = np.asarray(dists.ppf(np.array([[heights.min()], [heights.max()]]))).ravel()
    times = np.append(times, [each.time.max() for each in samples if not each.events])
    linear = dists.on_real_line
    reach = reach[reach > 0] if (times > 0).all() and not linear else reach
    grid = canvas.fit_axis(ax, "x", np.append(times, reach), True, linear)
    for i, curve in enumerate(np.asarray(dists.cdf(grid[:, None])).T):
        (line,) = ax.plot(grid, curve, label=names[i], linewidth=1.2, **looks[i])
        if i >= len(samples):
            line.set_label(f"{names[i]} (predicted)")
        elif not samples[i].events:
            line.set_label(f"{names[i]} ({'all censored' if linear else 'no failures'})")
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
        _shade(ax, fit, banded, looks[first:], band, level)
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


def _shade(
    ax: Axes, fit: RegressionFit, at: Conditions, looks: list[canvas.Look], band: str, level: float
) -> None:
    paper = ax.yaxis.get_transform()
    bottom, top = paper.transform(ax.get_ylim())
    probability = paper.inverted().transform(np.linspace(bottom, top, _NODES))
    found = band_at(fit, at, probability, band, level)
    for i, look in enumerate(looks):
        low, high = (ends[:, i].clip(*ax.get_xlim()) for ends in (found.low, found.high))
        name = None if i else found.name.replace(" (", "\n(")  # leaves room for more columns
        ax.fill_betweenx(probability, low, high, color=look["color"], alpha=0.12, lw=0, label=name)
