"""How a fit ended, in words that suit its family, its method and its data."""

import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions import (
    CubicHazard,
    Distribution,
    InverseWeibull,
    LogLogistic,
    LogNormal,
    Pareto,
    Weibull,
)
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.parameters import confounded
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.direct import Quantiles
from iwjax.estimators.methods.likelihoods import CoxReid
from iwjax.estimators.methods.order_statistics import Spacings
from iwjax.models.model import Model, Params
from iwjax.models.spaces import MOST_XI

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
    Outcome.OUT_OF_RANGE: "the estimate is too large or too small for floating point",
    Outcome.ABSURD: (
        f"the optimum has xi above {MOST_XI}, and absurd return levels. That comes of a cluster of "
        "small values, such as dry years: leave them out, or use method 'gmle'. For a tail that is "
        "truly so heavy, fit the inverse Weibull with loc='free'"
    ),
    Outcome.COLLINEAR: (
        "the columns of a formula are constant or collinear, or outnumber the observations"
    ),
}
_OF_A_DESIGN = (Outcome.NO_OPTIMUM, Outcome.UNIDENTIFIED)
_UNDETERMINED = (
    "the data do not fix every parameter, as when a level has no failure, or the formulas can "
    "pass through every failure of some group"
)
_FOR_A_LIGHT_TAIL = ": family='gev' (--family gev) takes in light and bounded tails too"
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


def explain(outcome: Outcome, estimation: Estimation) -> str:
    """The cause of an outcome, and any way on."""
    estimator, model, sample = estimation.estimator, estimation.model, estimation.data
    if model.capabilities.covariates and outcome in _OF_A_DESIGN:
        return _UNDETERMINED + _formula_caveat(model)
    match outcome:
        case Outcome.ALL_EQUAL if model.family.on_real_line:
            return _ALWAYS[outcome].replace("a shape", "a scale")
        case Outcome.BOUNDARY:
            return _boundary(model, estimation.known)
        case Outcome.COMMON_POINT:
            return _common_point(sample)
        case Outcome.TOO_FEW:
            return _too_few(estimator)
        case Outcome.NO_LOCAL_MAXIMUM:
            return _no_local_maximum(estimator, sample)
        case Outcome.LOC_RUNS_OFF:
            cause, limit = _LIMITS.get(model.family, ("the data have too short a tail", "family's"))
            other = _FOR_A_LIGHT_TAIL if model.family is InverseWeibull else ""
            return (
                f"{cause}: the fit runs to the {limit} limit as loc falls without end; give a "
                f"finite min_loc (--min-loc) below the data, or try another family{other}"
            )
        case Outcome.NO_OPTIMUM:
            return _no_optimum(model) + _formula_caveat(model)
        case Outcome.NOT_CONVERGED:
            return _ALWAYS[outcome] + _formula_caveat(model)
        case Outcome.UNIDENTIFIED:
            return unidentified(model)
    return _ALWAYS[outcome]


def _no_optimum(model: Model) -> str:
    cause = "the fit keeps improving as a parameter runs to 0 or infinity"
    for name, low, high, *_ in model.parameters:
        if ends := [f"{end:g}" for end in (low, high) if 0 < abs(end) < np.inf]:
            cause += f", or as {name} nears {' or '.join(ends)}"
    return cause


def _formula_caveat(model: Model) -> str:
    if not issubclass(model.family, ByCdf):
        return ""
    return (
        " (or else the family's formula overflows for these data: try a unit in which they are "
        "near 1, or give logsf)"
    )


def unidentified(model: Model) -> str:
    advice = "hold one with fixed= (--fix), or use a simpler family"
    names = confounded(model.family, model.names)
    if not names and len(model.names) == 1:
        return f"these data do not determine {model.names[0]}, as many values fit alike"
    if not names:
        return f"these data cannot tell the parameters apart, as many values fit alike; {advice}"
    if len(names) == 1:
        return f"the {model.family.name} family does not depend on {names[0]}; remove or fix it"
    return (
        f"no data can tell {', '.join(names[:-1])} and {names[-1]} apart: different values of them "
        f"give the same {model.family.name} distribution; {advice}"
    )


def _boundary(model: Model, known: Params) -> str:
    if model.capabilities.moves_support:
        floor = np.ravel(known["loc"])
        bound = f"min_loc = {floor[0]:g}" if (floor == floor[0]).all() else "min_loc"
        return (
            f"loc rests on its lower bound, {bound}. A lower loc would fit better, and can change "
            "the tail's quantiles greatly; min_loc=-np.inf (--min-loc -inf) allows any"
        )
    bounded = [each.name for each in model.parameters if not each.regular]
    general = f"{' or '.join(bounded)} rests on its bound"
    causes = [_FAMILY_BOUNDS.get(model.family, general)] if bounded else []
    if model.capabilities.fits_censoring:
        causes.append("no unit is censored, so the censoring rate rests on its bound, 0")
    return "; or ".join(causes)


def _common_point(sample: Observations) -> str:
    cause = "one time lies in every observation's interval"
    if sample.kind != "interval":
        cause = "there is only one failure time, and no unit is known to have outlived it"
    return f"{cause}, so the data do not limit the shape"


def _too_few(estimator: Estimator) -> str:
    fewest, family = estimator.model.capabilities.fewest_failures, estimator.model.family
    if family.on_real_line:
        return f"there are too few values: the {family.name} needs {fewest or 2} that differ"
    if fewest:
        times = "at three or more times" if estimator.method.by_cdf_alone else "not all at one time"
        return f"a free loc needs at least {fewest} failures or points, {times}"
    if isinstance(estimator.method, CoxReid):
        return "there are too few values: mle needs at least 2, and cox-reid at least 3"
    needs = "two different failure times"
    if isinstance(estimator.method, Quantiles):
        needs = "quartiles that differ"
    return f"there are too few different values: {estimator.method.name} needs {needs}"


def _no_local_maximum(estimator: Estimator, sample: Observations) -> str:
    if estimator.model.family.on_real_line:
        return _at_a_pole(estimator)
    cause = "the likelihood is unbounded"
    others = "'mps' or 'lsq' ('lsq' if the smallest value is tied)"
    if not estimator.method.maximises_likelihood:
        cause = "the smallest value is tied, so the product of spacings is unbounded"
        others = "'lsq'"
    advice = "give a known loc"
    if sample.kind in Spacings.kinds and not sample.truncated:
        advice += f", or use method {others}"
    return (
        f"{cause} as a free loc nears the first failure, and has no local maximum for these data; "
        f"{advice}"
    )


def _at_a_pole(estimator: Estimator) -> str:
    """Why a GEV has no estimate."""
    if not estimator.method.maximises_likelihood:
        return (
            f"{estimator.method.name} has no optimum for these data, as when many values are tied "
            "at the smallest or the largest; try method 'l-moments', or family 'gumbel'"
        )
    advice = "use method 'gmle', whose prior keeps xi between -0.5 and 0.5"
    if estimator.model.capabilities.regresses:
        advice = "try simpler formulas or family 'gumbel'; or, with no formula, method 'gmle'"
    return (
        "the likelihood has no local maximum: it rises without end as an end of the support nears "
        f"the largest or the smallest value; {advice}"
    )
