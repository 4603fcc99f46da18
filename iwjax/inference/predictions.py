"""The `at` argument: quantities of a regression's distributions at new covariates."""

from operator import attrgetter

from iwjax.data.formulas import Covariates
from iwjax.errors import DataError
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import formulas_of
from iwjax.inference.quantities import Of, Quantities


def quantities_at(fit: Fit, of: Of, at: Covariates | None) -> Quantities:
    """The fit's parameters and the functions in `of`, which for a regression are taken `at`."""
    estimate, formulas = estimation_of(fit).estimate, formulas_of(fit)
    if at is None:
        return Quantities.of(estimate, of)
    if formulas is None:
        raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")
    matrix = formulas.matrix_at(at)
    if matrix.ndim > 2:
        raise DataError(
            "at must be coded alike for all samples: it can have no batch axes, and poly and bs "
            "can have learned from one design only. Take the samples one by one, as fit[i]."
        )
    return Quantities.of(estimate, of or {k: attrgetter(k) for k in fit.formulas}, matrix)
