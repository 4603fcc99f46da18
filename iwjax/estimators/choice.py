"""Chooses the model and the method from users' arguments, and refuses what cannot work."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.observations import at_most_right_censored
from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, GEV, Distribution
from iwjax.distributions.base import parameters_of
from iwjax.distributions.parameters import standard_law, weight_groups
from iwjax.distributions.support import Parameter
from iwjax.engine.batch.gathering import summary
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.precision import Array, Numbers, as_floats, is_traced, namespace
from iwjax.errors import DataError, check_choice
from iwjax.estimators.estimator import Estimator, check_sampling
from iwjax.estimators.methods import direct, least_squares, likelihoods, order_statistics
from iwjax.estimators.methods.descent import Descent
from iwjax.estimators.methods.likelihoods import GeneralisedLikelihood, MaximumLikelihood
from iwjax.estimators.methods.method import Method
from iwjax.models.components import for_every_component
from iwjax.models.model import FreeLoc, Model, Params
from iwjax.models.predictors import CONSTANT, Predictor
from iwjax.models.registry import Family, family_of
from iwjax.sampling.scheme import USUAL_SAMPLING, Sampling, Scheme

METHODS: dict[str, type[Method]] = {
    each.name: each
    for each in (
        MaximumLikelihood,
        likelihoods.MMLE,
        likelihoods.CoxReid,
        least_squares.LeastSquares,
        least_squares.WeightedLeastSquares,
        direct.ProbabilityPlot,
        order_statistics.Spacings,
        least_squares.CramerVonMises,
        order_statistics.AndersonDarling,
        direct.LMoments,
        direct.Moments,
        direct.Quantiles,
        GeneralisedLikelihood,
    )
}


def choose_method(method: object, options: Mapping[str, object]) -> Method:
    """Returns the method that users' `method` stands for, made with its `options`."""
    if isinstance(method, Method):
        chosen: Method | type[Method] = method
        known = []
    elif callable(method):
        raise DataError(
            "To fit by your own function, pass iwjax.minimizing(f), iwjax.solving(f) or "
            "iwjax.computing(f)."
        )
    else:
        chosen = METHODS[check_choice("method", method, METHODS)]
        known = [field.name for field in dataclasses.fields(chosen)]
    for option in options.keys() - set(known):
        has = f"its options are {', '.join(known)}" if known else "it has none"
        raise DataError(f"Method {chosen.name!r} has no option {option!r}: {has}.")
    return chosen if isinstance(chosen, Method) else chosen(**options)


def choose(
    method: Method,
    family: Family,
    loc: Numbers | str = 0.0,
    min_loc: Numbers | None = None,
    fixed: Mapping[str, Numbers] | None = None,
    sampling: Sampling | None = None,
    predictor: Predictor = CONSTANT,
) -> tuple[Estimator, Params]:
    """Returns the estimator, and the known values to pass to it.

    Args:
        method: The result of `choose_method`.
        family, loc, min_loc, fixed: As for `fit`.
        sampling: The scheme of the data if they have one, or `FittedRate()`.
        predictor: How the parameters depend on a regression's covariates.
    """
    kind = family_of(family)
    _check_family(method, kind)
    sampling = _checked_sampling(sampling, method, kind, predictor)
    values, free_loc = _fixed_values(kind, {} if fixed is None else fixed), None
    if "loc" in kind.parameters:
        _refuse_floor(kind, loc, min_loc)
        floor = values.get("loc", np.zeros(()))
    else:
        if "loc" in values:
            if isinstance(loc, str) or is_traced(loc) or np.any(loc):
                raise DataError(
                    "loc is given twice, as an argument and as a fixed value. Keep one."
                )
            loc = values.pop("loc")
        free_loc, floor = _location(method, kind, loc, min_loc)
    if values and not method.searches:
        able = ", ".join(name for name, each in METHODS.items() if each.searches)
        raise DataError(f"Method {method.name!r} cannot fix a parameter. These can: {able}.")
    if sampling.parameters and free_loc:
        raise DataError("censoring='exponential' needs a known loc.")
    model = Model(kind, predictor, sampling, tuple(values), free_loc)
    return Estimator(method, model), values | {"loc": floor}


def _check_family(method: Method, family: type[Distribution]) -> None:
    if not issubclass(family, method.families):
        able = ", ".join(name for name, x in METHODS.items() if issubclass(family, x.families))
        own = f" It is for family={GEV.name!r}." if method.families == (GEV,) else ""
        others = f" So can: {able.removeprefix('mle, ')}." if able != "mle" else ""
        raise DataError(
            f"Method {method.name!r} cannot fit the family {family.name!r}; 'mle' can.{others}{own}"
        )


def _checked_sampling(
    sampling: Sampling | None, method: Method, family: type[Distribution], predictor: Predictor
) -> Sampling:
    """Returns the model's sampling design, and raises if the method or the family cannot take it.

    All schemes that only censor give the same design, so that they share their compiled code.
    """
    if predictor.by_unit and isinstance(sampling, Scheme):
        sampling.check_takes_covariates()
    if sampling is None or (sampling.has_usual_likelihood and not sampling.parameters):
        return USUAL_SAMPLING
    if sampling.parameters:
        if not method.maximises_likelihood:
            raise DataError(
                "censoring='exponential' is a joint likelihood, so it needs method='mle'."
            )
        if family.support.least < 0:
            raise DataError(
                f"censoring='exponential' is for lifetimes, not the {family.name} family."
            )
    elif not method.by_likelihood and not isinstance(method, UserCode):  # its author knows best
        raise DataError(
            f"Data from {sampling} have a likelihood of their own, which method {method.name!r} "
            "would ignore. Use 'mle'."
        )
    return sampling


def _refuse_floor(family: type[Distribution], loc: Numbers | str, min_loc: Numbers | None) -> None:
    """Raises if a family whose `loc` is a parameter is given the `loc` of a lifetime."""
    given = loc != "free" if isinstance(loc, str) else is_traced(loc) or np.any(loc)
    if given or min_loc is not None:
        raise DataError(
            f"The {family.name} family takes no {'loc' if given else 'min_loc'}: its loc is a "
            "centre, which is always estimated. To hold it, pass fixed={'loc': value}."
        )


def _location(
    method: Method, family: type[Distribution], loc: Numbers | str, min_loc: Numbers | None
) -> tuple[FreeLoc | None, Array]:
    """Returns whether a lifetime's loc is free, and its known value or its floor."""
    if not isinstance(loc, str):
        if min_loc is not None:
            raise DataError("min_loc bounds a location that is estimated: pass loc='free' too.")
        return None, _finite(loc, "loc")
    check_choice("loc (give a number, or)", loc, ["free"])
    if not standard_law(family):
        able = [name for name, each in FAMILIES.items() if standard_law(each)]
        raise DataError(
            f"Method {method.name!r} cannot estimate loc for the family {family.name!r}. Give a "
            f"known loc, or take one of these families: {', '.join(able)}."
        )
    if not isinstance(method, Descent):
        able = [
            name for name, x in METHODS.items() if issubclass(x, Descent) and x.families != (GEV,)
        ]
        raise DataError(
            f"Method {method.name!r} cannot estimate loc for the family {family.name!r}. "
            f"For the inverse Weibull these can: {', '.join(able)}."
        )
    floor = as_floats(0.0 if min_loc is None else min_loc, "min_loc")
    if not is_traced(floor) and np.all(floor == -np.inf):
        return "unbounded", np.zeros(())
    return "floored", _finite(floor, "min_loc")


def _fixed_values(family: type[Distribution], fixed: Mapping[str, Numbers]) -> Params:
    """Returns the checked values in the family's order, so that equal models share their code."""
    if not isinstance(fixed, Mapping):
        raise DataError(f"fixed must map names to values, as in {{'shape': 2}}, not {fixed!r}.")
    if not (fixed := for_every_component(family, fixed)):
        return {}
    ranges = {each.name: each for each in (*parameters_of(family), Parameter("loc", -np.inf))}
    for name in fixed:
        check_choice(f"parameter of the {family.name} family", name, ranges)
    values = {}
    for name, low, high, regular, _ in ranges.values():
        if name in fixed:
            values[name] = x = _finite(fixed[name], f"The fixed {name}")
            if not is_traced(x) and _is_outside(x, low, high, regular):
                raise DataError(f"The fixed {name} must lie between {low:g} and {high:g}, not {x}.")
    for names in ([k for k in group if k in values] for group in weight_groups(family)):
        total = sum(values[name] for name in names)
        if len(names) > 1 and not is_traced(total) and np.any(total >= 1):
            raise DataError(f"The fixed {' and '.join(names)} must add up to less than 1.")
    if values.keys() >= set(family.parameters):
        family(**values)  # it checks them together
    return values


def _is_outside(values: Array, low: float, high: float, regular: bool) -> bool:
    return summary(lambda x: np.any((x <= low if regular else x < low) | (x >= high)), values)


def check_applies(estimator: Estimator, sample: Sample | Curve) -> None:
    """Raises if the estimator is not defined for this kind of data."""
    method = estimator.method
    check_sampling(estimator.model, sample)
    what = "data with delayed entry" if sample.truncated else f"{sample.kind}-censored data"
    if sample.kind not in method.kinds or (sample.truncated and "truncated" not in method.kinds):
        takes = "complete or right-censored" if "right" in method.kinds else "complete"
        raise DataError(
            f"Method {method.name!r} is defined for {takes} data only, and these are {what}. "
            "Use 'mle'."
        )
    if sample.scheme and "right" not in method.kinds:
        raise DataError(
            f"Method {method.name!r} is defined for complete data only, so it cannot be used under "
            f"the censoring scheme {sample.scheme}. Use 'mle'."
        )
    censors = sample.scheme and sample.scheme.only_right_censors
    if (estimator.model.sampling.parameters or censors) and not at_most_right_censored(sample):
        raise DataError(f"A censoring model describes right-censored data, and these are {what}.")


def _finite(value: Numbers, name: str) -> Array:
    if type(value) is float and math.isfinite(value):  # the usual case, which a small fit notices
        return np.array(value)
    value = as_floats(value, name)
    if not is_traced(value) and not summary(lambda x: namespace(x).isfinite(x).all(), value):
        raise DataError(f"{name} must be finite, not {value}.")
    return value
