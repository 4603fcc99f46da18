"""One regression as the plots see it: its units, their covariates and its confidence bands."""

from operator import methodcaller
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from iwjax.data.observations import design_of
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.errors import DataError, check_probability
from iwjax.estimators.fitting import failure
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit, columns_of, formulas_of
from iwjax.inference.intervals.confint import Intervals, confint
from iwjax.inference.intervals.interval_methods import follows_rays
from iwjax.inference.quantities import Of
from iwjax.models.formulas import Formulas
from iwjax.plots.conditions import Conditions, Covariate
from iwjax.plots.fitted import Band, check_concrete, is_large

T = TypeVar("T", Sample, Distribution)

_RESAMPLES = 1999


class Units(NamedTuple):
    """The observations that have a weight."""

    data: Sample
    covariates: dict[str, Covariate]

    @staticmethod
    def of(fit: RegressionFit) -> "Units":
        data, formulas, kept = estimation_of(fit).sample, formulas_of(fit), in_use(fit)
        assert formulas is not None
        categories = {name for coding in formulas.codings for name in coding.levels}
        covariates = {
            name: Covariate.of(name, values, kept, name in categories)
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


def _check_unchanged(units: Units, formulas: Formulas) -> None:
    """A fit borrows large columns, so see that some rows of them still give its design."""
    some = slice(None, None, 1 + units.data.size // 1000)
    now = {name: each.values_at(each.places[some]) for name, each in units.covariates.items()}
    then = design_of(units.data).matrix[some]
    if now and not np.allclose(formulas.matrix(now), then, 1e-3, 1e-4 * np.abs(then).max(0)):
        raise DataError("The covariates have been changed since the fit. Fit a copy of them.")


def one_regression(fit: Fit) -> RegressionFit:
    """Raises unless this is one regression that has an estimate."""
    if not isinstance(fit, RegressionFit):
        raise DataError(f"Pass the result of iwjax.regress, not a {type(fit).__name__}.")
    check_concrete(fit)
    if fit.batch_shape:
        raise DataError(
            f"This is a batch of fits, of shape {fit.batch_shape}. Plot one, such as fit[0]."
        )
    if not fit.ok:
        raise failure(fit)
    return fit


def in_use(fit: RegressionFit) -> np.ndarray:
    return np.asarray(fit.data.weights) > 0


def rows(tree: T, index: np.ndarray | int) -> T:
    """Some observations of a sample, or members of a distribution, in NumPy."""
    return jax.tree.map(lambda x: np.asarray(x)[index] if np.ndim(x) else np.asarray(x), tree)


def quick_intervals(
    fit: RegressionFit, method: str, level: float, of: Of = None, at: Conditions | None = None
) -> Intervals:
    """`confint`, where "auto" is a profile if that can follow rays, and else "wald".

    Maxima have a profile in any case, since a symmetric interval understates a rare level.
    """
    source, level = estimation_of(fit), check_probability("confidence_level", level)
    if method == "auto":
        worth = fit.dist.on_real_line or follows_rays(source.estimator, source.data.truncated)
        method = "profile" if worth and source.method.independent and not is_large(fit) else "wald"
    count = max(_RESAMPLES, min(round(20 / (1 - level)), 99_999))
    return confint(fit, method, level, count, of=of, at=at)


def band_at(
    fit: RegressionFit, at: Conditions, probability: np.ndarray, method: str, level: float
) -> Band:
    """Its ends have a row for each probability, and a column for each of the conditions."""
    found = quick_intervals(fit, method, level, methodcaller("ppf", probability[:, None]), at)
    low, high = np.array(found["value"], float)
    return Band(probability, low, high, f"{100 * level:g}% pointwise band ({found.method})")
