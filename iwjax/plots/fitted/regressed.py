"""One regression as the plots see it: its units, their covariates and its confidence bands."""

from collections.abc import Mapping, Sequence
from operator import methodcaller
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates, column
from iwjax.data.formulas.covariates import Column, Level, is_category, to_labels, to_numbers
from iwjax.data.observations import design_of
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.errors import DataError, check_choice, check_probability
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit, columns_of, formulas_of
from iwjax.inference.intervals.confint import Intervals, confint
from iwjax.inference.intervals.interval_choice import why_not
from iwjax.inference.intervals.interval_methods import follows_rays
from iwjax.inference.quantities import Of
from iwjax.models.regression_formulas import Formulas
from iwjax.plots import canvas
from iwjax.plots.canvas.ticks import written
from iwjax.plots.fitted import Band, check_single, is_large, resamples_for
from iwjax.plots.fitted.conventions import Conventions, as_regression

Conditions = dict[str, np.ndarray]  # numbers or levels, in columns of one length

_MOST_NAMED = 40
T = TypeVar("T", Sample, Distribution)


class UnitCovariate(NamedTuple):
    """A value for each unit: a number, or else its place among the `levels`."""

    name: str
    places: np.ndarray
    levels: tuple[Level, ...] = ()

    @staticmethod
    def of(name: str, values: Column, kept: np.ndarray, category: bool = False) -> "UnitCovariate":
        """Returns the covariate of the rows that are `kept`. A missing value is `nan`."""
        levels: tuple[Level, ...] = ()
        if category or is_category(values):
            labels = to_labels(values, name)
            levels, places = labels.values, labels.recoded(range(len(labels.values)))
        else:
            places = np.asarray(to_numbers(values, name), float)
        return UnitCovariate(name, np.broadcast_to(places, kept.shape)[kept], levels)

    def values_at(self, places: np.ndarray) -> np.ndarray:
        return np.array(self.levels, object)[places.astype(int)] if self.levels else places

    def typical(self, weights: np.ndarray) -> np.ndarray:
        """Returns the median or the commonest level: either way, a value that some unit has."""
        distinct, index = np.unique(self.places, return_inverse=True)
        counts = np.bincount(index, weights)
        median = np.searchsorted(counts.cumsum(), counts.sum() / 2)
        return self.values_at(distinct[[counts.argmax() if self.levels else median]])

    @property
    def skewed(self) -> bool:
        """Returns whether it is positive, and a linear axis would crowd half of the units."""
        low, median, high = np.nanquantile(self.places, [0, 0.5, 1])
        return bool(0 < low < high / 20 and median < high / 8)

    def fit_axis(self, ax: Axes, places: np.ndarray, log: bool) -> None:
        """Makes the x axis hold these places, or else names the levels on it."""
        if not self.levels:
            canvas.fit_axis(ax, "x", places, log)
            return
        ticks = range(0, len(self.levels), -(-len(self.levels) // _MOST_NAMED))
        names = [canvas.literal(self.levels[i], 20) for i in ticks]
        crowded = len(names) * max(map(len, names)) > 45
        ax.set_xticks(ticks, names, rotation=90 * crowded, usetex=False, parse_math=True)
        ax.set_xlim(-0.6, len(self.levels) - 0.4)


def columns_given(at: Covariates | None, names: Sequence[str]) -> Conditions:
    """Returns the covariates among `names` that `at` gives, each as a list of its own length."""
    if at is None:
        return {}
    if not isinstance(at, Mapping) and not hasattr(at, "columns"):
        raise DataError(f"at must be a frame, or a dict such as {{'temp': 130}}, not {at!r}.")
    keys = [str(key) for key in (at if isinstance(at, Mapping) else at.columns)]
    if not set(names) <= set(keys):  # a misspelt name must not leave its covariate at the default
        for key in keys:
            check_choice("covariate", key, names)
    given = {name: np.atleast_1d(column(at, name)) for name in names if name in keys}
    for name, values in given.items():
        if values.ndim > 1 or not values.size:
            raise DataError(f"at must give {name!r} one value or a list of them.")
        if values.dtype != object and not np.isfinite(values).all():
            raise DataError(f"at has a value of {name!r} that is missing or infinite.")
    return given


def described(conditions: Conditions, named: bool = True) -> list[str]:
    """Returns each row in words, such as "temp = 150, lot = a", ready for matplotlib."""
    columns = [
        [f"{canvas.literal(name, 24)} = " * named + _text(value) for value in values]
        for name, values in conditions.items()
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)] or ["all units"]


def _text(value: Level) -> str:
    return canvas.literal(written(value, 6) if isinstance(value, float) else value, 24)


class Units(NamedTuple):
    """The observations that have a weight."""

    data: Sample
    covariates: dict[str, UnitCovariate]

    @staticmethod
    def of(fit: RegressionFit) -> "Units":
        data, formulas, kept = estimation_of(fit).sample, formulas_of(fit), in_use(fit)
        assert formulas is not None
        categories = {name for coding in formulas.codings for name in coding.levels}
        covariates = {
            name: UnitCovariate.of(name, values, kept, name in categories)
            for name, values in columns_of(fit).items()
        }
        units = Units(rows(data, kept), covariates)
        _check_unchanged(units, formulas)
        return units

    @property
    def weights(self) -> np.ndarray:
        return np.asarray(self.data.weights, float)

    def typical(self) -> Conditions:
        return {name: each.typical(self.weights) for name, each in self.covariates.items()}

    def conditions(self, given: Conditions) -> Conditions:
        """Returns the rows `given`, with a typical value for each covariate that they leave out."""
        columns = self.typical() | given
        lengths = {name: len(values) for name, values in columns.items() if len(values) > 1}
        if len(set(lengths.values())) > 1:
            raise DataError(f"The columns of at differ in length: {lengths}.")
        return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def _check_unchanged(units: Units, formulas: Formulas) -> None:
    """Raises unless some rows of the covariates, which a fit borrows, still give its design."""
    some = slice(None, None, 1 + units.data.size // 1000)
    now = {name: each.values_at(each.places[some]) for name, each in units.covariates.items()}
    then = design_of(units.data).matrix[some]
    if now and not np.allclose(formulas.matrix(now), then, 1e-3, 1e-4 * np.abs(then).max(0)):
        raise DataError("The covariates have been changed since the fit. Fit a copy of them.")


def one_regression(fit: Fit) -> RegressionFit:
    """Returns the fit, and raises unless it is one regression that has an estimate."""
    if not (regression := as_regression(fit)):
        raise DataError(f"Pass the result of iwjax.regress, not a {type(fit).__name__}.")
    check_single(regression)
    return regression


def check_no_conditions(fit: Fit, at: Covariates | None) -> None:
    """Raises if `at` is given for a fit that has no covariates."""
    if at is not None and not as_regression(fit):
        raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")


def in_use(fit: RegressionFit) -> np.ndarray:
    return np.asarray(fit.data.weights) > 0


def rows(tree: T, index: np.ndarray | int) -> T:
    """Returns some observations of a sample, or members of a distribution, in NumPy."""
    return jax.tree.map(lambda x: np.asarray(x)[index] if np.ndim(x) else np.asarray(x), tree)


def quick_intervals(
    fit: RegressionFit, method: str, level: float, of: Of = None, at: Conditions | None = None
) -> Intervals:
    """Returns `confint`, where "auto" is a profile if that is quick or needed, or else "wald"."""
    source, level = estimation_of(fit), check_probability("confidence_level", level)
    if method == "auto":
        quick = follows_rays(source.estimator, source.data.truncated)
        worth = quick or Conventions.of(fit.dist).always_profile
        worth &= not why_not("profile", source.estimator, source.data) and not is_large(fit)
        method = "profile" if worth else "wald"
    return confint(fit, method, level, resamples_for(level), of=of, at=at)


def band_at(
    fit: RegressionFit,
    at: Conditions,
    nodes: np.ndarray,
    method: str,
    level: float,
    by_time: bool = False,
) -> Band:
    """Returns a band with a row for each probability or time, and a column for each condition."""
    of = methodcaller("cdf" if by_time else "ppf", nodes[:, None])
    return Band.of(nodes, quick_intervals(fit, method, level, of, at), by_time)
