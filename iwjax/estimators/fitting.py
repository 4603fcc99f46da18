"""`fit` and `fit_curve`, which make a sample of the input, choose the model and run the batch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data import validity
from iwjax.data.batches import by_parts, map_samples, parts_of
from iwjax.data.cause_column import Modes
from iwjax.data.curve import Curve, curve
from iwjax.data.groups import in_order_of, labels_of
from iwjax.data.inputs import Data, sample_to_fit, warn_of_close_dates
from iwjax.data.sample import Sample
from iwjax.distributions.parameters import cautions
from iwjax.engine import devices, progress
from iwjax.engine.batch.batching import broadcast
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, Numbers, is_traced
from iwjax.errors import DataError, FitError, warn
from iwjax.estimators.by_cause import rare_causes
from iwjax.estimators.choice import check_applies, choose, choose_method
from iwjax.estimators.estimate import Estimate, Outcome, Status
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.least_squares import CurveLeastSquares
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.no_failures import has_scale_bound, scale_bound
from iwjax.estimators.results.fit import Fit, as_fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.weak_components import weak_components
from iwjax.models.components import family_for
from iwjax.models.model import Params
from iwjax.models.registry import Family, asks_for_rate, family_of, scheme_of
from iwjax.sampling.censoring import FittedRate
from iwjax.sampling.scheme import Scheme

if TYPE_CHECKING:
    import pandas as pd

F = TypeVar("F", bound=Fit)


def fit(
    data: Data,
    method: str | Method = "mle",
    *,
    family: Family = "inverse-weibull",
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    cause: Modes | None = None,
    censoring: Scheme | str | None = None,
    nan_policy: str = "raise",
    loc: Numbers | str = 0.0,
    min_loc: Numbers | None = None,
    fixed: Mapping[str, Numbers] | None = None,
    device: devices.Choice = None,
    **options: str | float,
) -> Fit:
    """Estimates the distribution of each sample in `data`.

    Args:
        data: An array whose last axis holds a sample, a list of arrays of different lengths, a
            `Sample`, SciPy's `CensoredData`, or a column of a pandas groupby.
        method: A method's name, or the result of `minimizing`, `solving` or `computing`.
        family: A family's name or class, such as one from `define_family`. "frechet" is another
            name for the default.
        event, weights, entry: With an array, as for `Sample.right_censored`.
        cause: Each unit's mode of failure, as a name or a number from 1, for a fit of competing
            risks. A missing label, 0 or a word such as "censored" marks a running unit, and
            "unknown" a failure whose cause is not known. Each cause follows `family`, unless that
            is from `competing`.
        censoring: A scheme from `iwjax.censoring` or its text, such as "type-ii(12)", which says
            how the data arose; or "exponential", to estimate the rate of random censoring too.
        nan_policy: "omit" leaves out each observation that has a `nan`; by default that is an
            error. Masked entries are always left out. A warning says how many were.
        loc: The known location, or "free" to estimate it. The GEV's and Gumbel's is always free.
        min_loc: The least location to consider when it is free: 0 by default, and may be -inf.
        fixed: Known parameters by name, each with one value or one for each sample. They are not
            in `params`, and AIC does not count them. "shape" stands for every component's shape.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`. By default, every local device.
        **options: The method's own: `positions` and `p` for least squares.

    Returns:
        A `Fit`. One concrete sample that fails raises `DataError` or `FitError` instead. In a batch
        or under a JAX transform, that sample alone gets `nan` and a status.

    >>> round(float(fit([0.5, 1.2, 2.0, 7.5]).params["shape"]), 3)
    1.217
    >>> fit([0.5, 1.0, 2.0, 2.0], fixed={"shape": 1})
    Fit(inverse-weibull, mle, scale=1)
    """
    fits_rate = asks_for_rate(censoring)
    scheme = None if fits_rate else scheme_of(censoring)
    family = family_of(family)
    sample = sample_to_fit(data, event, weights, entry, nan_policy, scheme, family, cause)
    family = family_for(family, sample)
    if (labels := labels_of(data)) is not None:
        loc, min_loc = in_order_of(labels, loc, "loc"), in_order_of(labels, min_loc, "min_loc")
        if isinstance(fixed, Mapping):
            fixed = {name: in_order_of(labels, x, f"The fixed {name}") for name, x in fixed.items()}
    sampling = FittedRate() if fits_rate else sample.scheme
    estimator, known = choose(choose_method(method, options), family, loc, min_loc, fixed, sampling)
    warn_of_close_dates(data, estimator.model.family.support)
    with devices.using(device):
        found = raise_or_warn(*fit_quietly(estimator, sample, known, labels))
    if scheme and not found.batch_shape and not is_traced(found.ok):
        scheme.check_fit(found.dist, sample)
    return found


def fit_curve(
    t: Numbers,
    y: Numbers,
    weights: Numbers | None = None,
    loc: Numbers | str = "free",
    p: float = 2,
    *,
    min_loc: Numbers | None = None,
    family: Family = "inverse-weibull",
    fixed: Mapping[str, Numbers] | None = None,
    device: devices.Choice = None,
) -> Fit:
    """Minimises Σ w·|F(t) - y|^p over given points (Jukić and Marković 2010).

    Args:
        t, y: The points, along the last axis. Every y must lie in (0, 1).
        weights: The positive w; 1 by default.
        loc: "free", which needs four points, or the known location.
        p: The power, 1 or more.
        min_loc, family, fixed, device: As for `fit`.

    Returns:
        A `Fit` that has no likelihood, and that cannot be resampled.
    """
    estimator, known = choose(CurveLeastSquares(p), family, loc, min_loc, fixed)
    with devices.using(device):
        return raise_or_warn(*fit_quietly(estimator, curve(t, y, weights), known))


@progress.announced("Fitting")
def fit_quietly(
    estimator: Estimator, sample: Sample | Curve, known: Params, labels: pd.Index | None = None
) -> tuple[Fit, dict[str, Array]]:
    """Returns the fit whatever its status, and each caution with the samples that it applies to."""
    check_applies(estimator, sample)
    arrays = estimator.method.inspect(estimator.model, parts_of(sample)[0])
    for captured in filter(is_traced, arrays):
        # The function closes over a tracer, so the fit must join that trace.
        known = known | {"loc": jnp.where(True, known["loc"], jnp.sum(captured))}
    known = {name: _for_each_sample(sample, name, value) for name, value in known.items()}
    copies = estimator.memory_factor(sample)
    solve = partial(
        map_samples,
        bind(_estimate, estimator),
        memory_factor=copies,
        pad=estimator.method.pads,
        # A plain solver takes a millisecond for a thousand samples, and is quick to compile.
        use="in a loop" if copies == 1 else "often",
    )
    estimate, applying = by_parts(solve, sample, known)
    return as_fit(Estimation(estimator, sample, known, estimate), labels), applying or {}


def _for_each_sample(sample: Sample | Curve, name: str, value: Array) -> Array:
    try:
        return broadcast(value, sample.batch_shape)
    except ValueError:
        raise DataError(
            f"{name} has shape {np.shape(value)}, but needs one value, or one for each sample of "
            f"the batch {sample.batch_shape}."
        ) from None


def _estimate(
    estimator: Estimator, sample: Sample | Curve, known: Params
) -> tuple[Estimate, dict[str, Array] | None]:
    estimate, problem = estimator.estimate(sample, known), Problem(estimator.model, sample, known)
    shifted = lax.stop_gradient((problem.shifted, problem.dist(estimate.params)))
    general = cautions(shifted[1]) | rare_causes(estimator.model, shifted[0])
    general |= weak_components(estimator.method, *lax.stop_gradient((estimate, sample, known)))
    return estimate, (estimator.method.cautions(*shifted) or {}) | general or None


def raise_or_warn(fit: F, cautions: dict[str, Array]) -> F:
    """Returns the fit, but raises if a single sample failed.

    It warns of the failures in a batch, and of the `cautions` that apply.
    """
    if is_traced(ok := fit.ok):
        return fit
    if not np.all(ok):
        if not fit.batch_shape:
            raise failure(fit)
        warn(_batch_failures(fit))
    for message, applies in cautions.items():
        if count := int((applies & ok).sum()):
            where = (
                f"In {count:,} of {np.size(ok):,} samples" if fit.batch_shape else "In this sample"
            )
            warn(f"{where} {message}.")
    return fit


def failure(fit: Fit, location_argument: str | None = None) -> Exception:
    """Returns the error that says why one concrete fit failed.

    The error may advise a lower `location_argument`, by default `loc` or `min_loc`. A caller that
    takes neither passes "".
    """
    found = estimation_of(fit)
    sample, model, outcome = found.data, found.model, Outcome(int(found.estimate.outcome))
    cause = str(fit.message)
    if outcome is Outcome.INVALID:
        if location_argument is None:
            location_argument = "min_loc" if model.free_loc else "loc"
            location_argument = "" if model.predictor.by_unit else location_argument
        try:
            floor = np.asarray(model.space.floor(found.known)).item()
            validity.check(sample, floor, model.family.includes_loc, location_argument)
        except DataError as error:
            return error
        cause = "a value is too close to 0 or to loc for floating point; change the unit"
    if outcome is Outcome.WRONG_SCHEME:
        cause += f" ({sample.scheme}; {sample.events:g} failures among {sample.n:g} units)"
    if outcome is Outcome.ALL_EQUAL:
        cause += f" (n = {sample.n:g}, value {sample.time[np.argmax(sample.weights)]:.10g})"
    if fit.status == Status.INVALID_DATA:
        return DataError(f"Invalid data: {cause}.")
    if has_scale_bound(found) and (bound := found.map(scale_bound, np.array(0.05))) > 0:
        refusal = FitError(
            f"No estimate: {cause}. With 95% confidence the scale is at least {bound:.5g}, since "
            "at that scale all these units survive with a chance of 5%."
        )
        refusal.fit = fit
        return refusal
    return FitError(f"No estimate: {cause}.")


def _batch_failures(fit: Fit) -> str:
    ok = to_host(fit.ok)
    messages = np.asarray(fit.message)[~ok]
    causes = [f"{count:,} because {cause}" for cause, count in Counter(messages).items()]
    hint = " The last axis holds a sample: is this one column?" if fit.data.size == 1 else ""
    return (
        f"{(~ok).sum():,} of {ok.size:,} samples failed, and have no estimate: "
        f"{'; '.join(causes)}.{hint}"
    )
