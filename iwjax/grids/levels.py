"""The return levels of a batch of cells, and their intervals."""

import weakref
from functools import partial
from statistics import NormalDist

import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array
from iwjax.estimators import uncertainty
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.grids.recipe import FAILED, HIGH, LEVEL, LOW, Recipe
from iwjax.inference.intervals.confint import confint
from iwjax.inference.quantities import Quantities, quantities_at

# Tracing the levels takes as long as fitting a batch, so it is done once for a grid.
_traced: weakref.WeakKeyDictionary[Recipe, Quantities] = weakref.WeakKeyDictionary()


def return_levels(recipe: Recipe, fits: Fit) -> Array:
    """With the axes (cell, period), and for a trend then the rows of `at`."""
    if recipe.trend and isinstance(fits, RegressionFit):
        return _levels(recipe.periods, 2, fits.predict(recipe.trend.rows)).swapaxes(0, 1)
    return _levels(recipe.periods, 1, fits.dist).T


def _levels(periods: tuple[float, ...], axes: int, dist: Distribution) -> Array:
    """With an axis of periods before the distribution's own `axes`."""
    return dist.return_level(np.reshape(periods, (-1, *[1] * axes)))


def intervals(recipe: Recipe, fits: Fit, ok: np.ndarray) -> dict[str, Array]:
    """The ends, for at least the cells that are `ok`; those beyond its length are padding."""
    asked, at = recipe.intervals, recipe.trend.rows if recipe.trend else None
    assert asked is not None
    of = {LEVEL: partial(_levels, recipe.periods, 1 if at else 0)}
    if asked.method == "wald" and recipe.family.on_real_line:
        if recipe not in _traced:
            _traced[recipe] = quantities_at(fits, of, at)
        return _symmetric(_traced[recipe], fits, asked.confidence_level)
    how: dict = vars(asked) | {"of": of, "at": at}
    if not asked.resamples:
        return dict(zip((LOW, HIGH), confint(fits, **how)[LEVEL], strict=True))
    # Resampling is too dear to spend on padding, or on cells that have no estimate.
    rows = np.flatnonzero(ok)
    ends, found = confint(fits[rows], **how), {}
    for name, each in zip((LOW, HIGH, FAILED), (*ends[LEVEL], ends.failed), strict=True):
        found[name] = np.full((len(ok), *each.shape[1:]), np.nan)
        found[name][rows] = each
    return dict(found)


def _symmetric(quantities: Quantities, fits: Fit, confidence_level: float) -> dict[str, Array]:
    """Wald's ends for levels that can be any number.

    `confint` gives the same, but more slowly, since it must find a function's range.
    """
    source = estimation_of(fits)
    args = (source.estimate, uncertainty.errors(source).covariance)
    found = map_rows(bind(quantities.with_errors), args, fits.batch_shape, 4 * quantities.size)
    value, error = (quantities.by_name(each)[LEVEL] for each in found)
    z = NormalDist().inv_cdf((1 + confidence_level) / 2)
    margin = np.where(np.isnan(error), np.inf, z * error)
    with np.errstate(invalid="ignore"):
        return {LOW: value - margin, HIGH: value + margin}
