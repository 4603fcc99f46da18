"""The result of a regression."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.observations import Index, design_of
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.residuals import cox_snell
from iwjax.estimators.results.fit import Fit, remembering
from iwjax.estimators.results.numbers import on_devices, working_on
from iwjax.models.formulas import Formulas


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """A `Fit` from `regress`. Its `params` are coefficients, and any constant parameters."""

    _formulas: Formulas

    @property
    def formulas(self) -> dict[str, str]:
        """Returns the formula of each parameter that has one."""
        return self._formulas.texts

    @property
    def dist(self) -> Distribution:
        """Returns the fitted distribution of each observation, along the last axis."""
        return self._at(design_of(self._estimation.data).matrix)

    def predict(self, new: Covariates) -> Distribution:
        """The fitted distribution at other covariates, which are coded as the data's were.

        Args:
            new: As `covariates` for `regress`. A single number or level serves every row.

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
            longer = found.map(cox_snell)
        size, given = found.data.size, found.sample.weights if found.data.weighted else None
        return jax.tree.map(lambda leaf: leaf[..., :size], longer).with_weights(given)

    def __getitem__(self, index: Index) -> RegressionFit:
        """Returns the fits of a batch that `index` selects."""
        with working_on(self) as found:
            formulas = self._formulas.select(self.batch_shape, index)
            return as_regression_fit(found[index], formulas)

    def _at(self, matrix: Array) -> Distribution:
        with on_devices(self), np.errstate(all="ignore"):
            return self._formulas.model.at(self._estimation.estimate.params, matrix)


pytrees.register(RegressionFit)


def as_regression_fit(estimation: Estimation, formulas: Formulas) -> RegressionFit:
    return remembering(RegressionFit(estimation, formulas))


def formulas_of(fit: Fit) -> Formulas | None:
    """Those of a regression, or None for any other fit."""
    return fit._formulas if isinstance(fit, RegressionFit) else None
