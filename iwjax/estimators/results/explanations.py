"""How a fit ended, in words that suit its family, its method and its data."""

import jax
import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions.parameters import confounded
from iwjax.engine.batch.gathering import to_host
from iwjax.estimators.by_cause import FIX_SHAPE, MERGE
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.custom import Computing
from iwjax.estimators.methods.direct import Quantiles
from iwjax.estimators.methods.likelihoods import CoxReid
from iwjax.estimators.methods.order_statistics import Spacings
from iwjax.models.components import failures_by_cause
from iwjax.models.model import Model, Params

INVALID = "the sample is empty, or holds a value, count, bound or flag that is not allowed"

_ALWAYS = {
    Outcome.OK: "converged",
    Outcome.INVALID: INVALID,
    Outcome.WRONG_SCHEME: (
        "the named censoring scheme cannot have produced these data as they stand"
    ),
    Outcome.NOT_CONVERGED: (
        "the solver did not converge, so these data may not determine the parameters"
    ),
    Outcome.NO_FAILURES: "there are no failures: every unit is censored",
    Outcome.OUT_OF_RANGE: "the estimate is too large or too small for floating point",
    Outcome.COLLINEAR: (
        "the columns of a formula are constant or collinear, or outnumber the observations"
    ),
    Outcome.ERRORS_EXCEED: "the measurement errors are larger than the covariates' own variation",
    Outcome.NO_SPREAD_LEFT: (
        "the measurement errors explain all, or nearly all, of the spread that the covariates "
        "leave, so the family's own spread cannot be estimated; check the errors' size"
    ),
    Outcome.REFITS_FAILED: (
        "over 2% of SIMEX's refits have no estimate, as when the added error takes a covariate "
        "out of the domain of log or sqrt"
    ),
    Outcome.ONLY_SPIKES: (
        "the likelihood has only spikes, where a component closes on one value, on ties or on a "
        "few near values, so these data cannot tell so many components apart; use fewer, hold a "
        "shape with fixed= (--fix), or give rounded values as intervals"
    ),
    Outcome.COMPONENT_RUNS_OFF: (
        "these data cannot tell what one of the components is like: the fit keeps improving as a "
        "parameter runs to a limit, as when a component lies within two intervals or beyond the "
        "data; hold its shape with fixed= (--fix), or use a cure or fewer components"
    ),
    Outcome.INDISTINCT: (
        "the model has more components than these data can tell apart: spikes aside, one vanishes "
        "or coincides with another; use fewer (lr_test against fewer has the statistic 0 and the "
        "p-value 1), and look for an outlier"
    ),
}
_OF_A_DESIGN = (Outcome.NO_OPTIMUM, Outcome.UNIDENTIFIED)
_UNDETERMINED = (
    "the data do not fix every parameter, as when a level has no failure, or the formulas can "
    "pass through every failure of some group"
)


def explain(outcome: Outcome, estimation: Estimation) -> str:
    """Returns the cause of an outcome in words, with any advice on what to try next."""
    estimator, model, sample = estimation.estimator, estimation.model, estimation.data
    own = model.family.explanations
    if model.predictor.columns and outcome in _OF_A_DESIGN:
        return _UNDETERMINED + own.caveat
    match outcome:
        case Outcome.ALL_EQUAL:
            needs = f"a {model.family.support.spread_by} needs two different ones"
            return f"there is only one value, or all values are equal; {needs}"
        case Outcome.OUT_OF_RANGE if isinstance(estimator.method, Computing):
            return (
                f"{estimator.method.name} gave a value that is nan, or out of its parameter's range"
            )
        case Outcome.NO_FAILURES if others := model.to_fix_for_a_scale_bound:
            return (
                f"{_ALWAYS[outcome]}; for a lower bound on the scale, hold {' and '.join(others)} "
                "at what is known from elsewhere, with fixed= (--fix)"
            )
        case Outcome.ABSURD:
            return own.absurd
        case Outcome.BOUNDARY:
            return _boundary(model, estimation.known)
        case Outcome.COMMON_POINT:
            cause = "one time lies in every observation's interval"
            if sample.kind != "interval":
                cause = "there is only one failure time, and no unit is known to have outlived it"
            return f"{cause}, so the data do not limit the shape"
        case Outcome.CAUSE_TOO_RARE:
            return _too_rare(model, sample)
        case Outcome.TOO_FEW:
            return _too_few(estimator)
        case Outcome.NO_LOCAL_MAXIMUM:
            return _no_local_maximum(estimator, sample)
        case Outcome.LOC_RUNS_OFF:
            cause, limit, other = own.short_tail
            return (
                f"{cause}: the fit runs to the {limit} limit as loc falls without end; give a "
                f"finite min_loc (--min-loc) below the data, or try another family{other}"
            )
        case Outcome.NO_OPTIMUM:
            cause = "the fit keeps improving as a parameter runs to 0 or infinity"
            for name, low, high, *_ in model.parameters:
                if ends := [f"{end:g}" for end in (low, high) if 0 < abs(end) < np.inf]:
                    cause += f", or as {name} nears {' or '.join(ends)}"
            return cause + own.caveat
        case Outcome.NOT_CONVERGED:
            return _ALWAYS[outcome] + own.caveat
        case Outcome.UNIDENTIFIED:
            return unidentified(model)
    return _ALWAYS[outcome]


def unidentified(model: Model) -> str:
    """Returns the explanation for a model whose parameters the data cannot tell apart."""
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
    if model.free_loc:
        floor = np.ravel(known["loc"])
        bound = f"min_loc = {floor[0]:g}" if (floor == floor[0]).all() else "min_loc"
        return (
            f"loc rests on its lower bound, {bound}. A lower loc would fit better, and can change "
            "the tail's quantiles greatly; min_loc=-np.inf (--min-loc -inf) allows any"
        )
    bounded = [each.name for each in model.parameters if not each.regular]
    general = f"{' or '.join(bounded)} rests on its bound"
    causes = [model.family.explanations.on_bound or general] if bounded else []
    if model.sampling.parameters:
        causes.append("no unit is censored, so the censoring rate rests on its bound, 0")
    return "; or ".join(causes)


def _too_rare(model: Model, sample: Observations) -> str:
    """Returns that a cause has too few failures, with each cause's count if there is one sample."""
    cause = "a cause has too few failures for its parameters, or has them all at the last time"
    if sample.batch_shape:
        return f"{cause}; {MERGE}"
    counts = failures_by_cause(model.family, jax.tree.map(to_host, sample))
    listed = ", ".join(f"{label!r} has {n:g}" for label, n in counts.items())
    advice = MERGE + FIX_SHAPE if min(counts.values()) else "each cause needs a known failure"
    return f"{cause} ({listed}); {advice}"


def _too_few(estimator: Estimator) -> str:
    model, fewest = estimator.model, estimator.model.space.fewest_failures
    if "loc" in model.family.parameters:
        return f"there are too few values: the {model.family.name} needs {fewest or 2} that differ"
    if model.free_loc:
        times = "at three or more times" if estimator.method.by_cdf_alone else "not all at one time"
        return f"a free loc needs at least {fewest} failures or points, {times}"
    if isinstance(estimator.method, CoxReid):
        return "there are too few values: mle needs at least 2, and cox-reid at least 3"
    needs = "two different failure times"
    if isinstance(estimator.method, Quantiles):
        needs = "quartiles that differ"
    return f"there are too few different values: {estimator.method.name} needs {needs}"


def _no_local_maximum(estimator: Estimator, sample: Observations) -> str:
    if not estimator.model.free_loc:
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
    """Returns why a GEV has no estimate when its search ran to a pole of the loss."""
    if not estimator.method.maximises_likelihood:
        return (
            f"{estimator.method.name} has no optimum for these data, as when many values are tied "
            "at the smallest or the largest; try method 'l-moments', or family 'gumbel'"
        )
    advice = "use method 'gmle', whose prior keeps xi between -0.5 and 0.5"
    if estimator.model.predictor.by_unit:
        advice = "try simpler formulas or family 'gumbel'; or, with no formula, method 'gmle'"
    return (
        "the likelihood has no local maximum: it rises without end as an end of the support nears "
        f"the largest or the smallest value; {advice}"
    )
