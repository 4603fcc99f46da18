"""How a fit ended, in words that suit its family, its method and its data."""

from iwjax.data.sample import Sample
from iwjax.distributions import (
    CubicHazard,
    Distribution,
    InverseWeibull,
    LogLogistic,
    LogNormal,
    Pareto,
    Weibull,
)
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.direct import Quantiles
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood
from iwjax.estimators.methods.modified_likelihood import CoxReid
from iwjax.estimators.methods.order_statistics import Spacings
from iwjax.estimators.status import Outcome

INVALID = "the sample is empty, or holds a value, count, bound or flag that is not allowed"

_ALWAYS = {
    Outcome.OK: "converged",
    Outcome.INVALID: INVALID,
    Outcome.WRONG_SCHEME: (
        "the named censoring scheme cannot have produced these failures and censoring times"
    ),
    Outcome.NOT_CONVERGED: (
        "the solver did not converge, so these data may not determine the parameters"
    ),
    Outcome.ALL_EQUAL: (
        "there is only one value, or all values are equal; a shape needs two different ones"
    ),
    Outcome.NO_FAILURES: "there are no failures: every unit is censored",
    Outcome.NO_OPTIMUM: "the fit keeps improving as a parameter runs to 0 or infinity",
    Outcome.OUT_OF_RANGE: "the estimate is too large or too small for floating point",
}
_FAMILY_BOUNDS = {
    Pareto: "the best Pareto is its limit, the exponential; AIC still counts two parameters",
    CubicHazard: "a better cubic would have a negative hazard, so this one rests on that limit",
}
# What the data are like if the fit improves without end as loc falls, and the law that it nears.
_LIMITS: dict[type[Distribution], tuple[str, str]] = {
    InverseWeibull: ("the data have no heavy tail", "Gumbel"),
    Weibull: ("the data have too long a left tail for a Weibull", "smallest extreme value"),
    LogNormal: ("the data are not skewed to the right", "normal"),
    LogLogistic: ("the data are not skewed to the right", "logistic"),
}


def explain(outcome: Outcome, estimator: Estimator, sample: Sample, floor: float | None) -> str:
    """The cause of an outcome, and any way on. `floor` is `min_loc`, if all samples share one."""
    match outcome:
        case Outcome.BOUNDARY:
            return _boundary(estimator, floor)
        case Outcome.COMMON_POINT:
            return _common_point(sample)
        case Outcome.TOO_FEW:
            return _too_few(estimator)
        case Outcome.NO_LOCAL_MAXIMUM:
            return _no_local_maximum(estimator, sample)
        case Outcome.LOC_RUNS_OFF:
            cause, limit = _LIMITS[estimator.family]
            return (
                f"{cause}: the fit runs to the {limit} limit as loc falls without end; give a "
                "finite min_loc (--min-loc) below the data, or try another family"
            )
    return _ALWAYS[outcome]


def _boundary(estimator: Estimator, floor: float | None) -> str:
    if estimator.location == "floored":
        bound = "min_loc" if floor is None else f"min_loc = {floor:g}"
        return (
            f"loc rests on its lower bound, {bound}. A lower loc would fit better, and can change "
            "the tail's quantiles greatly; min_loc=-np.inf (--min-loc -inf) allows any"
        )
    causes = [_FAMILY_BOUNDS[estimator.family]] if estimator.family in _FAMILY_BOUNDS else []
    if estimator.fits_rate:
        causes.append("no unit is censored, so the censoring rate rests on its bound, 0")
    return "; or ".join(causes)


def _common_point(sample: Sample) -> str:
    cause = "one time lies in every observation's interval"
    if sample.kind != "interval":
        cause = "there is only one failure time, and no unit is known to have outlived it"
    return f"{cause}, so the data do not limit the shape"


def _too_few(estimator: Estimator) -> str:
    if estimator.location != "known":
        return "a free loc needs at least 4 failures or points, not all at one time"
    if isinstance(estimator.method, CoxReid):
        return "there are too few values: mle needs at least 2, and cox-reid at least 3"
    needs = "two different failure times"
    if isinstance(estimator.method, Quantiles):
        needs = "quartiles that differ"
    return f"there are too few different values: {estimator.method.name} needs {needs}"


def _no_local_maximum(estimator: Estimator, sample: Sample) -> str:
    cause = "the likelihood is unbounded"
    others = "'mps' or 'lsq' ('lsq' if the smallest value is tied)"
    if not isinstance(estimator.method, MaximumLikelihood):
        cause = "the smallest value is tied, so the product of spacings is unbounded"
        others = "'lsq'"
    advice = "give a known loc"
    if sample.kind in Spacings.kinds and not sample.truncated:
        advice += f", or use method {others}"
    return (
        f"{cause} as a free loc nears the first failure, and has no local maximum for these data; "
        f"{advice}"
    )
