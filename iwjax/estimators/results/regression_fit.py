"""The result of a regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.formulas.covariates import Column, Labels, read
from iwjax.data.measurement import labelled
from iwjax.data.observations import Index, design_of, error_covariance, picked
from iwjax.data.sample import RegressionSample, Sample, owned
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError, warn
from iwjax.estimators.estimation import residuals
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices, working_on
from iwjax.models.regression_formulas import Formulas


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """A `Fit` from `regress`. Its `params` are coefficients, and any constant parameters."""

    _formulas: Formulas

    @property
    def formulas(self) -> dict[str, str]:
        """Returns the formula of each parameter that has one."""
        return self._formulas.texts

    @property
    def data(self) -> Sample:
        """Returns the sample that was fitted, without its covariates."""
        return pytrees.unchecked(RegressionSample, **vars(super().data))

    @property
    def dist(self) -> Distribution:
        """Returns the fitted distribution of each observation, along the last axis.

        It takes covariates with errors at their measured values, as `predict` would.
        """
        return self._at(design_of(self._estimation.data).matrix)

    def predict(self, new: Covariates) -> Distribution:
        """Returns the fitted distribution at other covariates, coded as the data's were.

        Args:
            new: As `covariates` for `regress`. A single number or level serves every row. If
                the data's had measurement errors, these are true values.

        Returns:
            A distribution with a member for each row of `new`, along the last axis.
        """
        matrix = self._formulas.matrix_at(new)
        try:
            np.broadcast_shapes(matrix.shape[:-2], self.batch_shape)
        except ValueError:
            raise DataError(
                f"The batch shapes differ: the fit is {self.batch_shape}, and the new covariates "
                f"are {matrix.shape[:-2]} before their rows."
            ) from None
        return self._at(matrix)

    def residuals(self) -> Sample:
        """Returns the Cox-Snell residuals, with the data's censoring, counts and entry.

        Each is the fitted cumulative hazard at its time: under the model, a unit exponential.
        """
        with working_on(self) as found:
            longer = found.map(residuals)
        size, given = found.data.size, found.sample.weights if found.data.weighted else None
        return jax.tree.map(lambda leaf: leaf[..., :size], longer).with_weights(given)

    def __getitem__(self, index: Index) -> RegressionFit:
        """Returns the fits of a batch that `index` selects."""
        plain = super().__getitem__(index)
        with on_devices(self):
            chosen = as_regression_fit(plain, self._formulas.select(self.batch_shape, index))

        def pick(array: Array) -> Array:
            if array.ndim < 2:  # all samples share it
                return array
            whole = np.broadcast_to(array, (*self.batch_shape, array.shape[-1]))
            return picked(whole, len(self.batch_shape), index)

        if (columns := vars(self).get("_columns")) is not None and not is_traced(chosen):
            vars(chosen)["_columns"] = _each_array(pick, columns)
        return chosen

    def _at(self, matrix: Array) -> Distribution:
        with on_devices(self), np.errstate(all="ignore"):
            return self._estimation.model.at(self._estimation.estimate.params, matrix)


pytrees.register(RegressionFit)


def as_regression_fit(
    plain: Fit, formulas: Formulas, covariates: Covariates | None = None
) -> RegressionFit:
    """Returns the `plain` fit as a regression, which keeps the covariates that it uses."""
    fit = RegressionFit(plain._estimation, formulas)
    vars(fit).update(vars(plain))  # what `as_fit` remembered
    if covariates is not None and not is_traced(fit):
        # Labels cannot be leaves, and as static data they would make each fit compile anew.
        columns = {name: read(covariates, name) for name in formulas.variables}
        vars(fit)["_columns"] = _each_array(owned, columns)
    return fit


def formulas_of(fit: Fit) -> Formulas | None:
    """Returns a regression's formulas, or None for any other fit."""
    return vars(fit).get("_formulas")


def errors_of(fit: Fit) -> dict[str, dict[str, float]]:
    """Returns the covariance of the errors that one concrete fit allows for, by covariate."""
    if not (formulas := formulas_of(fit)) or not (names := formulas.noisy):
        return {}
    return labelled(names, error_covariance(estimation_of(fit).data))


def after_selection(fit: RegressionFit) -> RegressionFit:
    """Returns the fit, marked as one whose covariates were chosen by looking at its data."""
    vars(fit)["_selected"] = True
    return fit


def warn_of_selection(fit: Fit) -> None:
    """Warns if the covariates of a fit were chosen by looking at its data."""
    if vars(fit).get("_selected"):
        warn(
            "These covariates were selected on the same data. Standard errors, intervals and tests "
            "ignore the selection, and so make their effects look surer than they are."
        )


def columns_of(fit: RegressionFit) -> dict[str, Column]:
    """Returns the covariates in use, as given. Large arrays are borrowed, as the times are."""
    if (columns := vars(fit).get("_columns")) is None:
        raise DataError(
            "This fit no longer has its covariates, which do not pass through jit, vmap or "
            "jax.tree.map. Call iwjax.regress outside them."
        )
    return columns


def _each_array(change: Callable[[Array], Array], columns: dict[str, Column]) -> dict[str, Column]:
    def changed(column: Column) -> Column:
        if isinstance(column, Labels):
            return column._replace(codes=np.asarray(change(column.codes)))
        return change(column)

    return {name: changed(column) for name, column in columns.items()}
