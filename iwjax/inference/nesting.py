"""Whether one fit's model is a special case of another's."""

import jax
import numpy as np

from iwjax.data.observations import design_of, with_design
from iwjax.data.sample import Sample
from iwjax.distributions import (
    FAMILIES,
    GEV,
    CubicHazard,
    Distribution,
    Exponential,
    Gamma,
    Gumbel,
    InverseWeibull,
    Pareto,
    Weibull,
)
from iwjax.engine.batch.batching import rows_of
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.fitting import fit_quietly
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood
from iwjax.models.base import Model
from iwjax.models.maxima import one_family
from iwjax.models.regression import Regression

# For a family within another, the values there that give it. Its own parameters keep their names.
_WITHIN: dict[tuple[type[Distribution], type[Distribution]], dict[str, float]] = {
    (Exponential, Weibull): {"shape": 1},
    (Exponential, Gamma): {"shape": 1},
    (Exponential, Pareto): {"shape": 0},
    (Exponential, CubicHazard): {"c2": 0, "c3": 0},
    (Gumbel, GEV): {"xi": 0},
}
_BINS = 64
_MOST_CHECKED = 64  # designs of a batch


def check_nested(smaller: Estimation, larger: Estimation) -> None:
    """Raise unless a likelihood ratio can compare them. Traced values are taken on trust."""
    for each in (smaller, larger):
        if not each.method.maximises_likelihood:
            raise DataError(f"lr_test needs fits by 'mle', not by {each.method.name!r}.")
        if not each.method.independent:
            raise DataError(
                "lr_test takes the units to be independent, and those of a cluster are not. Judge "
                "each coefficient by its interval."
            )
    ours, theirs = smaller.data.n, larger.data.n
    if not is_traced((ours, theirs)) and np.ndim(ours) == np.ndim(theirs) == 0 and ours != theirs:
        raise DataError(
            f"The fits are not nested: the first has {ours:g} units and the second {theirs:g}. "
            "Leave the same rows out of both."
        )
    if not _same_data(smaller.sample, larger.sample):
        raise DataError("The fits are not nested: their data, or their censoring schemes, differ.")
    if (few := len(smaller.model.names)) >= (many := len(larger.model.names)):
        raise DataError(
            f"The fits are not nested: the first has {few} parameters and the second {many}. Give "
            "the smaller model first."
        )
    causes = (check(smaller, larger) for check in (_parameters, _families, _columns))
    if cause := next(filter(None, causes), None):
        raise DataError(f"The fits are not nested: {cause}. Compare them by AIC instead.")


def _same_data(first: Sample, second: Sample) -> bool:
    kinds = {(x.kind, x.weighted, x.truncated, x.scheme, x.time.shape) for x in (first, second)}
    columns = (jax.tree.leaves(with_design(each, None)) for each in (first, second))
    return len(kinds) == 1 and all(map(_equal, *columns))


def _equal(first: Array | float, second: Array | float) -> bool:
    if first is second or is_traced((first, second)):
        return True
    return bool(np.all((first == second) | ((first != first) & (second != second))))


def _parameters(smaller: Estimation, larger: Estimation) -> str | None:
    """What the larger model holds fixed, the smaller must hold at the same value."""
    few, many = smaller.model.capabilities, larger.model.capabilities
    if few.fits_censoring != many.fits_censoring:
        return "only one of them estimates a censoring rate"
    if few.regresses and not many.regresses:
        return "only the first is a regression"
    held = smaller.known | _WITHIN.get((smaller.model.family, larger.model.family), {})
    for name, value in larger.known.items():
        if larger.model.family.on_real_line and name not in larger.model.holds:
            continue
        if name == "loc" and "loc" in larger.model.names:
            floors = smaller.model.floor(smaller.known), larger.model.floor(larger.known)
            if not is_traced(floors) and np.any(floors[0] < floors[1]):
                return "the first allows a loc below the second's min_loc"
        elif name not in held or name in smaller.model.names or not _equal(held[name], value):
            return f"the second holds {name} at a value that the first does not"
    return None


def _families(smaller: Estimation, larger: Estimation) -> str | None:
    pair = inner, outer = smaller.model.family, larger.model.family
    if inner is outer or pair in _WITHIN:
        return None
    if pair == (InverseWeibull, GEV):  # under other names, so nothing may be held or regressed
        plain = not larger.model.holds and not smaller.model.capabilities.regresses
        return None if plain else "the two families' parameters mean different things"
    own = any(FAMILIES.get(each.name) is not each for each in pair)
    if own and (is_traced(smaller) or _reproduces(outer, smaller)):
        return None
    return f"the {inner.name} family is no special case of the {outer.name}"


def _reproduces(family: type[Distribution], smaller: Estimation) -> bool:
    """Whether `family` has a member that gives equally likely bins of a smaller fit their share."""
    worked = np.flatnonzero(smaller.estimate.ok)
    if not len(worked):
        return True
    dist = rows_of(smaller.estimate, smaller.data.batch_shape, int(worked[0])).dist
    dist = jax.tree.map(lambda leaf: np.asarray(leaf, float), dist)
    if dist.on_real_line:
        return False
    edges = dist.ppf(np.linspace(0, 1, _BINS + 1)) - dist.loc
    estimator = Estimator(MaximumLikelihood(), one_family(family))
    best = fit_quietly(estimator, Sample.interval(edges[:-1], edges[1:]), {"loc": np.zeros(())})[0]
    return bool(best.loglik + _BINS * np.log(_BINS) > -1e-7)


def _columns(smaller: Estimation, larger: Estimation) -> str | None:
    """Each column of a smaller formula must be a combination of the larger formula's."""
    if not isinstance(model := smaller.model, Regression):
        return None
    for predictor in (each for each in model.predictors if each.varying):
        name = predictor.parameter
        if name not in _parts(larger.model):
            return f"only the first has covariates on {name}"
        ours, theirs = (
            design_of(x.data).matrix[..., _parts(x.model)[name]] for x in (smaller, larger)
        )
        if is_traced((ours, theirs, smaller.data.weights, larger.estimate.ok)):
            continue
        for row in map(tuple, np.argwhere(np.asarray(larger.estimate.ok))[:_MOST_CHECKED]):
            kept = np.asarray(smaller.data.weights[row]) != 0
            if (
                outside := _outside(np.asarray(ours[row])[kept], np.asarray(theirs[row])[kept])
            ).any():
                column = predictor.names[predictor.varying[outside.argmax()]]
                return f"the first's column {column} is no combination of the second's"
    return None


def _parts(model: Model) -> dict[str, slice]:
    return model.parts if isinstance(model, Regression) else {}


def _outside(columns: np.ndarray, span: np.ndarray) -> np.ndarray:
    """For each column, whether it is no combination of a constant and the columns of `span`."""
    tolerance = np.finfo(columns.dtype).eps ** 0.35
    columns, span = (each - each.mean(0, dtype=float) for each in (columns, span))
    basis = np.linalg.qr(span)[0]
    rest = columns - basis @ (basis.T @ columns)
    return np.abs(rest).max(0) > tolerance * np.abs(columns).max(0)
