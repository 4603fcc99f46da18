"""Which interval methods apply to a fit, and which of them "auto" takes."""

import math

import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.observations import Observations, at_most_right_censored, has_errors
from iwjax.data.sample import Sample
from iwjax.data.transforms import as_complete
from iwjax.distributions.parameters import evaluation_cost
from iwjax.engine.batch.gathering import summary
from iwjax.engine.precision import Array, ArrayLike, is_traced
from iwjax.errors import DataError
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Method
from iwjax.models.expansions import is_log_linear
from iwjax.models.model import PIVOTAL_DESIGNS, Model
from iwjax.models.unseen_components import has_unseen_components, start_count
from iwjax.sampling.resampling import counted_units

_CALIBRATED_UP_TO = 1_000  # units; beyond, a profile is as good unless very few of them fail
_RESAMPLED_UP_TO = 10_000  # beyond, resampling buys no coverage that could be measured
_SEARCHED_UP_TO = 200_000  # of a regression, whose profile takes a search for each coefficient
_SIZES = (_CALIBRATED_UP_TO, _RESAMPLED_UP_TO, _SEARCHED_UP_TO, math.inf)
_FEW_FAILURES = 15
_COMPLETE_ONLY = (
    "with covariates its pivots need complete data, since even under Type II censoring the "
    "coefficients decide which units fail"
)


def why_not(
    interval: str, estimator: Estimator, sample: Sample | Curve, parametric: bool = True
) -> str | None:
    """Returns why the named interval method does not apply, or None if it does."""
    method = estimator.method
    if interval in ("exact", "profile", "boot-lr") and (reason := why_no_ratios(method, sample)):
        return f"it {reason}"
    if interval in ("exact", "boot-lr") and not parametric:
        return "it draws from the model"
    if interval == "bca" and sample.scheme and not sample.scheme.has_usual_likelihood:
        return "its acceleration needs independent draws from one distribution, and these are not"
    if interval == "profile" and not method.maximises_likelihood:
        return "it needs the built-in method='mle'"
    if interval == "boot-lr" and method.likelihood_units is None:
        return "it needs a built-in method that minimises a smooth loss, such as 'mle' or 'mps'"
    return _why_no_pivots(estimator, sample) if interval == "exact" else None


def why_no_ratios(method: Method, sample: Observations) -> str | None:
    """Returns why likelihood ratios and draws from the fit mislead, as a predicate; or None."""
    if has_errors(sample):
        return "takes the covariates to be exact, and these have measurement errors"
    if not method.independent:
        return "takes the units to be independent, and those of a cluster are not"
    return None


def _why_no_pivots(estimator: Estimator, sample: Sample | Curve) -> str | None:
    if reason := estimator.model.why_no_pivots:
        return reason
    if not (method := estimator.method).equivariant:
        return f"its pivots need an estimator that follows x → c·x^p, and {method.name!r} may not"
    if estimator.model.predictor.columns:
        complete = sample.kind == "complete" and not sample.scheme and not sample.truncated
        return None if complete else _COMPLETE_ONLY
    pivotal = sample.scheme.pivotal if sample.scheme else sample.kind == "complete"
    return None if pivotal and not sample.truncated else PIVOTAL_DESIGNS


def applicable(
    method: str, estimator: Estimator, sample: Sample | Curve, parametric: bool = True
) -> dict[str, np.ndarray]:
    """Returns each method to use, with "auto" resolved, and its rows of the flattened batch.

    "auto" looks at one sample at a time, and only at its design and size. So a sample gets the same
    method alone, in any batch, under `jit` and in a study.
    """
    if method != "auto":
        if reason := why_not(method, estimator, sample, parametric):
            raise DataError(f"The {method} interval does not apply here: {reason}. Use 'auto'.")
        return {method: np.arange(math.prod(sample.batch_shape))}
    units = _units_to_resample(sample)

    def by_size(design: Sample | Curve) -> np.ndarray:
        methods = np.array([_best_method(estimator, design, parametric, most) for most in _SIZES])
        return methods[np.searchsorted(_SIZES, _equivalent_units(estimator.model, design, units))]

    chosen = by_size(sample)
    if isinstance(sample, Sample):
        chosen = np.where(_complete_rows(sample), by_size(as_complete(sample)), chosen)
    names = np.unique(chosen) if chosen.size else [_best_method(estimator, sample, parametric, 0)]
    return {str(name): np.flatnonzero(chosen == name) for name in names}


def _best_method(
    estimator: Estimator, sample: Sample | Curve, parametric: bool, units: float
) -> str:
    """Returns "exact" where it applies, and else the method with the best measured coverage."""
    model, likelihood = estimator.model, not why_not("profile", estimator, sample, parametric)
    if not model.parameters or units > _SEARCHED_UP_TO or has_errors(sample):
        return "wald"
    if units > _RESAMPLED_UP_TO:
        return "profile" if likelihood else "wald"
    if not why_not("exact", estimator, sample, parametric):
        return "exact"
    if not why_not("boot-lr", estimator, sample, parametric):
        return "profile" if likelihood and units > _CALIBRATED_UP_TO else "boot-lr"
    return "boot-p" if model.space.moves_support else "boot-t"


def _equivalent_units(model: Model, sample: Sample | Curve, units: np.ndarray) -> np.ndarray:
    """Returns the number of units in a plain fit whose intervals would take about as long."""
    if not model.predictor.by_unit:
        starts = start_count(model) if has_unseen_components(model, sample) else 1
        return np.minimum(units * starts, _SEARCHED_UP_TO)  # its few searches are quick at any size
    # Counts that cannot be resampled can still be searched.
    units = np.where(units < math.inf, units, max(sample.size, _RESAMPLED_UP_TO + 1))
    tuned = is_log_linear(model, at_most_right_censored(sample))
    cost = 1 if tuned else max(4, evaluation_cost(model.family))
    return units * cost * (1 + model.predictor.columns / 2)


def _units_to_resample(sample: Sample | Curve) -> np.ndarray:
    """Returns the number of units in each sample, or `inf` if it cannot be resampled."""
    rows = math.prod(sample.batch_shape)
    if not sample.is_random or _has_traced_counts(sample):
        return np.full(rows, math.inf)
    if not sample.weighted or is_traced(sample.weights):
        return np.full(rows, sample.size)
    units, whole = counted_units(sample)
    return np.where(whole, units, math.inf)


def _complete_rows(sample: Sample) -> np.ndarray:
    """Returns which samples of a censored or truncated batch would be complete on their own."""
    seen = (sample.event, sample.weights, sample.entry if sample.truncated else 0)
    if sample.scheme or is_traced(seen):
        return np.array(False)
    return np.ravel(summary(_are_complete, seen))


def _are_complete(columns: tuple[Array, Array, Array | int]) -> ArrayLike:
    event, weights, entry = columns
    return ((event & (entry == 0)) | (weights == 0)).all(-1)


def _has_traced_counts(sample: Sample | Curve) -> bool:
    """Returns whether the counts are traced, where they would decide the length of a resample."""
    has_own_rows = sample.scheme is not None and sample.scheme.own_rows
    return sample.is_random and sample.weighted and is_traced(sample.weights) and not has_own_rows


def coverage_warning(source: Estimation, chosen: dict[str, np.ndarray]) -> str | None:
    """Returns why the method that "auto" chose may fall short of its level, or None."""
    sample = source.data
    if not source.model.parameters or not sample.is_random:
        return None
    if _has_traced_counts(sample):
        return (
            f"Counts that are traced cannot be resampled, so 'auto' takes {next(iter(chosen))!r}, "
            "which is too short in small samples. Close over the weights, or name a method. With "
            "nan_policy='omit', traced data get such counts."
        )
    if "boot-p" in chosen:
        return (
            "With a free loc, or the GEV, boot-p intervals can cover less than 90% for a nominal "
            "95%. Parametric intervals around method 'mle' or 'mps' hold their level."
        )
    if "profile" in chosen and not is_traced(sample):
        counts = summary(lambda each: (each.events, each.n), sample)
        failures, units = (np.ravel(each)[chosen["profile"]] for each in counts)
        if ((units > _CALIBRATED_UP_TO) & (failures > 0) & (failures < _FEW_FAILURES)).any():
            return (
                f"With fewer than {_FEW_FAILURES} failures a profile interval is a little too "
                "short. The method 'boot-lr' holds its level, but is slow with this many units."
            )
    return None
