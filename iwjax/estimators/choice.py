"""From the arguments of `fit` to an `Estimator`, with an error for each choice that cannot work."""

import dataclasses
from typing import Any

import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, family_name
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array, as_floats, is_traced
from iwjax.errors import DataError, check_choice
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods import direct, least_squares, modified_likelihood, order_statistics
from iwjax.estimators.methods.base import Method
from iwjax.estimators.methods.descent import Descent
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood

METHODS: dict[str, type[Method]] = {
    each.name: each
    for each in (
        MaximumLikelihood,
        modified_likelihood.MMLE,
        modified_likelihood.CoxReid,
        least_squares.LeastSquares,
        least_squares.WeightedLeastSquares,
        direct.ProbabilityPlot,
        order_statistics.Spacings,
        least_squares.CramerVonMises,
        order_statistics.AndersonDarling,
        direct.LMoments,
        direct.Moments,
        direct.Quantiles,
    )
}


def choose_method(method: Any, options: dict[str, Any]) -> Method:
    if isinstance(method, Method):
        kind, known = None, []
    elif callable(method):
        raise DataError(
            "To fit by your own function, pass iwjax.minimizing(f) or iwjax.solving(f)."
        )
    else:
        kind = METHODS[check_choice("method", method, METHODS)]
        known = [field.name for field in dataclasses.fields(kind)]
    for option in options.keys() - set(known):
        has = f"its options are {', '.join(known)}" if known else "it has none"
        raise DataError(f"Method {(kind or method).name!r} has no option {option!r}: {has}.")
    return method if kind is None else kind(**options)


def choose(
    method: Method, family: str, loc: Any = 0.0, min_loc: Any = None, fits_rate: bool = False
) -> tuple[Estimator, Array]:
    """The estimator, and the `loc` to pass to it."""
    kind = FAMILIES[family_name(family)]
    if not issubclass(kind, method.families):
        raise DataError(f"Method {method.name!r} cannot fit the family {family!r}; 'mle' can.")
    if fits_rate and method.name != "mle":
        raise DataError("censoring='exponential' is a joint likelihood, so it needs method='mle'.")
    if not isinstance(loc, str):
        if min_loc is not None:
            raise DataError("min_loc bounds a location that is estimated: pass loc='free' too.")
        return Estimator(method, kind, "known", fits_rate), _finite(loc, "loc")

    check_choice("loc (give a number, or)", loc, ["free"])
    if not isinstance(method, Descent) or not issubclass(kind, LogLocationScale):
        able = [name for name, each in METHODS.items() if issubclass(each, Descent)]
        raise DataError(
            f"Method {method.name!r} cannot estimate loc for the family {family!r}. For the "
            f"inverse Weibull these can: {', '.join(able)}."
        )
    if fits_rate:
        raise DataError("censoring='exponential' needs a known loc.")
    floor = as_floats(0.0 if min_loc is None else min_loc, "min_loc")
    if not is_traced(floor) and np.all(floor == -np.inf):
        return Estimator(method, kind, "free"), np.zeros(())
    return Estimator(method, kind, "floored"), _finite(floor, "min_loc")


def check_applies(estimator: Estimator, sample: Sample) -> None:
    """Raise if the estimator is not defined for this kind of data."""
    method = estimator.method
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
    if (estimator.fits_rate or sample.scheme) and (sample.kind == "interval" or sample.truncated):
        raise DataError(f"A censoring model describes right-censored data, and these are {what}.")


def _finite(value: Any, name: str) -> Array:
    value = as_floats(value, name)
    if not is_traced(value) and not np.isfinite(value).all():
        raise DataError(f"{name} must be finite, not {value}.")
    return value
