"""`regress`, which fits a model with a linear predictor to a sample with covariates."""

from __future__ import annotations

from dataclasses import replace

import jax
import numpy as np

from iwjax.data import formulas as coded
from iwjax.data.cause_column import Modes
from iwjax.data.columns import left_out, omits_nan
from iwjax.data.design import Design
from iwjax.data.formulas import Covariates
from iwjax.data.formulas.coding import numeric_variables
from iwjax.data.formulas.syntax import abridged
from iwjax.data.groups import is_grouped
from iwjax.data.inputs import Data, sample_to_fit, warn_of_close_dates
from iwjax.data.measurement import MeasurementError, read_errors, with_mean_readings
from iwjax.data.observations import with_design
from iwjax.data.sample import Sample
from iwjax.engine import devices
from iwjax.engine.precision import Array, Numbers, is_traced, namespace
from iwjax.errors import DataError, FitError, check_choice
from iwjax.estimators.choice import choose
from iwjax.estimators.corrections import CORRECTIONS, corrected, refuse_errors
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.fitting import fit_quietly, raise_or_warn
from iwjax.estimators.methods.likelihoods import ClusteredLikelihood, MaximumLikelihood
from iwjax.estimators.methods.method import Method
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit, as_regression_fit
from iwjax.estimators.results.undetermined import why_undetermined
from iwjax.models.components import family_for
from iwjax.models.registry import Family, asks_for_rate, family_of, scheme_of
from iwjax.models.regression_formulas import Formulas
from iwjax.models.remeasuring import inputs_by_row
from iwjax.sampling.clusters import check_clusters, numbered
from iwjax.sampling.scheme import Scheme


def regress(
    data: Data,
    covariates: Covariates,
    *,
    family: Family = "inverse-weibull",
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    cause: Modes | None = None,
    censoring: Scheme | str | None = None,
    cluster: str | Numbers | None = None,
    measurement_error: MeasurementError | None = None,
    correction: str = "likelihood",
    nan_policy: str = "raise",
    device: devices.Choice = None,
    **formulas: str,
) -> RegressionFit:
    """Fits a family whose parameters depend on covariates, by maximum likelihood.

    Args:
        data: An array whose last axis holds a sample, or a `Sample`.
        covariates: A pandas or polars frame, or a dict of arrays whose last axis is the
            observations. Arrays broadcast against the batch, so samples may share a design.
        family, event, weights, entry, cause, device: As for `fit`.
        censoring: A scheme from `iwjax.censoring` or its text, which tells resampling how
            the data arose.
        cluster: A column's name, or a label for each observation. Units with one label may depend
            on each other: errors are then the sandwich's, and bootstraps draw whole clusters.
        measurement_error: The errors with which covariates were measured. By column: a standard
            deviation, or a list of the columns that hold repeated readings. Or one standard
            deviation for every numeric covariate, or a covariance as a frame labelled by column.
        correction: How to allow for those errors. "likelihood" takes the true covariates to be
            normal. "simex" is rougher, but serves covariates in functions and interactions too.
        nan_policy: "omit" leaves out each observation whose time or covariates have a `nan`.
        **formulas: For any of the family's parameters, a formula's right-hand side, as in
            `scale="log(voltage) + lot"`. A positive parameter is modelled on its log. Of a family
            with components, `scale` serves each of them, and `scale_wear` one.

    Returns:
        A `Fit` with coefficients such as "scale:Intercept" in `params`, and with `predict` and
        `residuals`. It fails as `fit` does.

    >>> fit = regress([9.1, 14.0, 3.2, 5.5, 0.9, 2.1], {"load": [1, 1, 2, 2, 3, 3]}, scale="load")
    >>> round(float(fit.params["scale:load"]), 2)
    -1.14
    """
    kind = family_of(family)
    others = {name: x for name, x in formulas.items() if name not in kind.parameters}
    _refuse_arguments_of_fit(data, censoring, others)
    formulas.pop("method", None)
    check_row_order(
        covariates,
        data=data,
        event=event,
        weights=weights,
        entry=entry,
        cause=cause,
        cluster=cluster,
    )
    scheme = scheme_of(censoring)
    if named := scheme or (isinstance(data, Sample) and data.scheme):
        named.check_takes_covariates()  # before its own rows are taken for a fault of the frame
    sample = sample_to_fit(data, event, weights, entry, nan_policy, scheme, cause=cause)
    kind = family_for(kind, sample)
    warn_of_close_dates(data, kind.support)
    if (
        check_choice("correction", correction, CORRECTIONS) != CORRECTIONS[0]
        and measurement_error is None
    ):
        raise DataError(f"correction={correction!r} needs the errors' size, as measurement_error.")
    if measurement_error is not None:
        covariates = with_mean_readings(measurement_error, covariates)
    read = Formulas.read(kind, formulas, covariates)
    matrix = read.matrix(covariates, sample.size)
    labels = coded.column(covariates, cluster) if isinstance(cluster, str) else cluster
    numbers = None if labels is None else numbered(labels, sample.size)
    if omits_nan(nan_policy):
        sample = _without_missing(sample, covariates, read, numbers)
    used = not sample.weighted or (sample.weights != 0).any(tuple(range(len(sample.batch_shape))))
    read.check(covariates, matrix, used)
    if numbers is not None:
        check_clusters(numbers, True if is_traced(used) else used, read.levels(covariates))
    design = Design(matrix, None if numbers is None else numbers.clip(0))
    method: Method = MaximumLikelihood() if cluster is None else ClusteredLikelihood()
    predictor = read.predictor
    if measurement_error is not None:
        categories = {name for coding in read.codings for name in coding.levels}
        numeric = numeric_variables(read.codings)
        noisy, errors = read_errors(measurement_error, covariates, numeric, categories)
        method, predictor = corrected(correction, method, read, noisy)
        read, design = replace(read, noisy=noisy), design._replace(errors=errors)
    if correction == "simex":
        design = design._replace(inputs=inputs_by_row(read, covariates))
    sample = _broadcast_with_design(sample, design)
    estimator, known = choose(method, kind, sampling=sample.scheme, predictor=predictor)
    with devices.using(device):
        found, cautions = fit_quietly(estimator, sample, known)
        fit = as_regression_fit(found, read, covariates)
        failed = not is_traced(fit) and not fit.batch_shape and not fit.ok
        if failed and estimation_of(fit).estimate.outcome == Outcome.ERRORS_EXCEED:
            refuse_errors(sample, covariates, read.noisy)
        if failed and (cause := why_undetermined(fit, covariates)):
            raise FitError(f"No estimate: {abridged(cause)}.")
        return raise_or_warn(fit, cautions)


def _refuse_arguments_of_fit(data: Data, censoring: object, others: dict[str, str]) -> None:
    """Raises for the arguments that `fit` takes and `regress` does not."""
    if is_grouped(data):
        raise DataError(
            "regress takes no groupby. Put the group in a formula, or loop over groups."
        )
    if type(data).__name__ == "CensoredData":
        raise DataError(
            "CensoredData reorders the observations, which parts them from their covariates. "
            "Pass event=, or a Sample."
        )
    if asks_for_rate(censoring):
        raise DataError(
            f"censoring must be a scheme from iwjax.censoring, not {censoring!r}: a regression "
            "does not estimate a censoring rate, and its coefficients do not need one."
        )
    if others.get("method", "mle") != "mle":
        raise DataError(f"A regression is fitted by 'mle' alone, not by {others['method']!r}.")
    if refused := others.keys() & {"loc", "min_loc", "fixed"}:
        raise DataError(
            f"regress takes no {refused.pop()} here. It estimates all of a family's parameters. "
            "The gev's and gumbel's loc can have a formula; for the others loc = 0, so subtract a "
            "known location from the times."
        )


def check_row_order(covariates: Covariates, **columns: object) -> None:
    """Raises if pandas' labels put a column's rows in another order than the covariates'."""
    if (index := getattr(covariates, "index", None)) is None or not hasattr(index, "equals"):
        return
    for name, values in columns.items():
        own = getattr(values, "index", None) if getattr(values, "ndim", 0) == 1 else None
        if own is None or not hasattr(own, "equals") or own.equals(index):
            continue
        if len(own) == len(index) and own.isin(index).all():
            raise DataError(
                f"The rows of {name} and of the covariates are in different orders. Align them, "
                "or pass .to_numpy() to match them by position."
            )


def _without_missing(
    sample: Sample, covariates: Covariates, formulas: Formulas, clusters: np.ndarray | None
) -> Sample:
    """Returns the sample with a weight of 0 where a covariate in use or a cluster is missing."""
    gaps: Array = np.zeros(sample.size, bool) if clusters is None else clusters < 0
    for name in formulas.variables:
        values = coded.column(covariates, name)
        gaps = gaps | (np.equal(values, None) if values.dtype == object else values != values)  # type: ignore[call-overload]
    xp = namespace(sample, gaps)
    time, weights = xp.broadcast_arrays(xp.where(gaps, np.nan, 1.0), sample.weights)
    weights = left_out({"time": time, "weights": weights}, omit_nan=True)["weights"]
    if not is_traced(gaps) and not gaps.any():
        return sample
    return jax.tree.map(lambda x: xp.broadcast_to(x, weights.shape), sample).with_weights(weights)


def _broadcast_with_design(sample: Sample, design: Design) -> Sample:
    """Returns the sample with its design, both broadcast to one batch."""
    shapes = [sample.time.shape, design.matrix.shape[:-1], getattr(design.cluster, "shape", ())]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(
            f"The batch shapes differ: the data are {shapes[0]} and the covariates {shapes[1]}."
        ) from None

    sample = jax.tree.map(lambda leaf: namespace(leaf).broadcast_to(leaf, shape), sample)
    return with_design(sample, design.broadcast_to(shape))
