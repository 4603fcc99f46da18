"""Why one regression has no estimate, with the names of the columns or levels at fault."""

import numpy as np

from iwjax.data.design import orthonormal_basis
from iwjax.data.formulas import Covariates
from iwjax.data.observations import design_of
from iwjax.engine.batch.batching import map_rows
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.models.predictors import Predictor

_UNEXPLAINED = (
    Outcome.COLLINEAR,
    Outcome.NO_OPTIMUM,
    Outcome.NO_LOCAL_MAXIMUM,
    Outcome.NOT_CONVERGED,
    Outcome.UNIDENTIFIED,
)


def why_undetermined(fit: RegressionFit, covariates: Covariates) -> str | None:
    """Returns why one concrete regression failed, or None unless the cause lies in its design."""
    source, predictor = estimation_of(fit), fit._formulas.predictor
    sample, matrix = source.data, np.asarray(design_of(source.data).matrix, float)
    if int(source.estimate.outcome) not in _UNEXPLAINED:
        return None
    kept = np.asarray(sample.weights) != 0
    failed, unknowns = kept & (np.asarray(sample.upper) < np.inf), len(source.model.names)
    if kept.sum() < unknowns:
        return f"{kept.sum()} observations cannot fix {unknowns} parameters; use a simpler formula"
    levels = list(fit._formulas.levels(covariates))
    for level in levels:
        if not (kept & level.rows).any():
            return f"every row with {level.name} is left out; remove those rows from the data"
    if cause := dependence(predictor, matrix[kept]):
        return f"{cause}, so its coefficient is not determined; remove a term"
    survived = kept & (np.asarray(sample.lower) > source.model.space.floor(source.known))
    for level in levels:
        if not (failed & level.rows).any():
            return _runs_off(f"no unit with {level.name} failed")
        if not (survived & level.rows).any():
            return _runs_off(f"every unit with {level.name} is left-censored")
    for level in (each for each in levels if each.parameter == "shape"):
        own = kept & level.rows
        if np.max(sample.lower[own]) <= np.min(sample.upper[own]):
            return _runs_off(f"with {level.name}, no unit outlived the first failure")
    if failed.sum() < unknowns:
        return f"{failed.sum()} failures cannot fix {unknowns} parameters; use a simpler formula"
    if cause := dependence(predictor, matrix[failed]):
        return f"among the units that failed, {cause}, and the others do not limit its coefficient"
    return None


def _runs_off(cause: str) -> str:
    return f"{cause}, so that level's coefficient is infinite; merge it with another, or drop it"


def dependence(predictor: Predictor, matrix: np.ndarray) -> str | None:
    """Returns words on the first column that is constant or collinear in its formula, or None."""
    for terms in (each for each in predictor.terms if each.varying):
        columns = matrix[:, predictor.parts[terms.parameter]]
        basis = map_rows(orthonormal_basis, (columns, None), (), columns.size, "once")[1]
        if not (dependent := np.isnan(np.diag(basis))).any():
            continue
        place, names = int(dependent.argmax()), [terms.names[i] for i in terms.varying]
        if place == 0 or np.ptp(columns[:, place]) <= 1e-14 * np.abs(columns[:, place]).max():
            return f"the column {names[place]} is constant"
        columns = columns[:, : place + 1] - columns[:, : place + 1].mean(0)
        columns /= np.abs(columns).max(0)
        shares = np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
        others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6)]
        return f"the column {names[place]} is collinear with {', '.join(others)}"
    return None
