"""Which interval methods apply to a fit, and which of them "auto" takes."""

import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.resampling import has_whole_counts
from iwjax.data.sample import Sample
from iwjax.engine.precision import is_traced
from iwjax.estimators.estimator import Estimator
from iwjax.models.random_censoring import PIVOTAL_DESIGNS

_LARGE_SAMPLE = 10_000  # from here on, resampling buys no coverage that could be measured


def why_no_pivots(estimator: Estimator, sample: Sample | Curve, parametric: bool) -> str | None:
    """Why the exact interval does not apply, or None if it does."""
    if not parametric:
        return "it draws from the model"
    if reason := estimator.model.capabilities.why_no_pivots:
        return reason
    if not (method := estimator.method).equivariant:
        return f"its pivots need an estimator that follows x → c·x^p, and {method.name!r} may not"
    pivotal = sample.scheme.pivotal if sample.scheme else sample.kind == "complete"
    return None if pivotal and not sample.truncated else PIVOTAL_DESIGNS


def why_no_profile(estimator: Estimator, sample: Sample | Curve, parametric: bool) -> str | None:
    """Why the profile interval does not apply, or None if it does."""
    return None if estimator.method.maximises_likelihood else "it needs the built-in method='mle'"


def why_no_calibration(
    estimator: Estimator, sample: Sample | Curve, parametric: bool
) -> str | None:
    """Why the boot-lr interval does not apply, or None if it does."""
    if not parametric:
        return "it draws from the model"
    if estimator.method.likelihood_units is None:
        return "it needs a built-in method that minimises a smooth loss, such as 'mle' or 'mps'"
    return None


def default_method(estimator: Estimator, sample: Sample | Curve, parametric: bool) -> str:
    """The exact interval where it applies, and else the one with the best measured coverage."""
    model, profiles = estimator.model, not why_no_profile(estimator, sample, parametric)
    if not model.parameters:
        return "wald"
    if not _worth_resampling(sample):
        return "profile" if profiles else "wald"
    if model.capabilities.moves_support:
        return "boot-p"
    if not why_no_pivots(estimator, sample, parametric):
        return "exact"
    if not profiles or not parametric:
        return "boot-t"
    redrawn = sample.kind != "interval" and not sample.truncated
    # Along a bent ridge of the likelihood, a standard error says too little to studentise by.
    steady = model.capabilities.convex_regions and not _mostly_censored(sample)
    return "boot-t" if redrawn and steady else "profile"


def _worth_resampling(sample: Sample | Curve) -> bool:
    if not sample.is_random or (sample.weighted and is_traced(sample.weights)):
        return False
    units = np.asarray(sample.weights).sum(-1) if sample.weighted else np.array(sample.size)
    return has_whole_counts(sample) and not np.any((units > _LARGE_SAMPLE) & (units < np.inf))


def _mostly_censored(sample: Sample | Curve) -> bool:
    """Then the scale lies beyond the data, and its boot-t interval covers far too seldom."""
    return not is_traced(sample) and bool(3 * np.nansum(sample.events) < np.nansum(sample.n))
