"""`lasso`, which checks its input, follows each data set's path and chooses a model on it."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable
from typing import cast

import jax
import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.groups import is_grouped
from iwjax.data.inputs import Data, refuse_causes, sample_to_fit
from iwjax.data.measurement import MeasurementError
from iwjax.data.sample import Sample, UnevenSample
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import standard_law
from iwjax.engine import devices, progress
from iwjax.engine.batch.batching import broadcast, reshape, take
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Numbers, Seed, as_floats, unify
from iwjax.errors import DataError, FitError, check_choice, check_count, untraced, warn
from iwjax.estimators.choice import choose as choose_estimator
from iwjax.estimators.estimate import Status
from iwjax.estimators.fitting import failure, fit_quietly
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.penalised.candidate_columns import (
    CandidateColumns,
    clear_duplicates,
    standardise,
)
from iwjax.estimators.penalised.folds import cross_validate
from iwjax.estimators.penalised.lasso_path import CRITERIA, LassoPath, PathNumbers
from iwjax.estimators.penalised.noisy_columns import NoisyColumns
from iwjax.estimators.penalised.pruning import Refitter
from iwjax.estimators.penalised.sparse_fits import PenalisedProblems
from iwjax.estimators.regressing import check_row_order
from iwjax.models.registry import Family, family_of
from iwjax.solvers.orthants import SparsePath

_FEWEST_FAILURES = 4  # beyond one for each kept column
_MOST_NAMED = 5


@untraced
@progress.announced("Following the path")
def lasso(
    data: Data,
    covariates: Covariates | Numbers,
    family: Family = "inverse-weibull",
    *,
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    l1_ratio: float = 1.0,
    penalties: Numbers | None = None,
    keep: str | Iterable[str] = (),
    choose: str = "ebic",
    folds: int = 10,
    measurement_error: MeasurementError | None = None,
    seed: Seed = 0,
    device: devices.Choice = None,
) -> LassoPath:
    """Selects the covariates of log scale by the lasso or the elastic net, even among thousands.

    It minimises -loglik/n + penalty·(r·Σ|γ| + (1 - r)/2·Σγ²), where r is `l1_ratio`, and γ is a
    coefficient times its column's standard deviation and the shape (1/shape for the log-normal).

    Args:
        data: An array whose last axis holds a sample, or a `Sample`.
        covariates: A frame or a dict, as for `regress`; or an array of (..., units, columns), whose
            columns are named "x0", "x1" and so on.
        family: The inverse Weibull, Weibull, log-logistic or log-normal.
        event, weights, entry, device: As for `fit`.
        l1_ratio: Above 0, and 1 for the lasso.
        penalties: They are taken from the largest down. By default there are 100, from the one at
            which the first column enters to one short of saturation.
        keep: The names of columns that are not penalised.
        choose: "ebic" for the extended BIC with pruning, or "cv" for cross-validation.
        folds, seed: For "cv", the number of folds and the seed that deals the units out.
        measurement_error: As for `regress`. The path takes the columns as they are, or the means
            of repeated readings, and `refit` corrects for the errors of those selected.

    Returns:
        A `LassoPath` of NumPy arrays. One data set without any fit raises `DataError` or
        `FitError` instead. In a batch, that data set gets `nan` and a status.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(60, 200))
    >>> lasso(np.exp(x[:, 3] - x[:, 7] + rng.gumbel(size=60) / 2), x).selected
    ['x3', 'x7']
    """
    kind = _checked_family(family)
    check_choice("criterion", choose, CRITERIA)
    if not isinstance(l1_ratio, numbers.Real) or not 0 < float(l1_ratio) <= 1:
        raise DataError(f"l1_ratio must be above 0 and at most 1, not {l1_ratio!r}.")
    given = None if penalties is None else _checked_penalties(penalties)
    check_row_order(covariates, data=data, event=event, weights=weights, entry=entry)
    sample = _sample(data, event, weights, entry)
    candidates, errors = NoisyColumns.read(measurement_error, covariates, sample.size)
    try:
        batch = np.broadcast_shapes(sample.batch_shape, candidates.values.shape[:-2])
    except ValueError:
        raise DataError(
            f"The batch shapes differ: the data are {sample.batch_shape} and the covariates "
            f"{candidates.values.shape[:-2]}."
        ) from None
    if not math.prod(batch):
        raise DataError("The batch is empty: it has no data sets.")
    sample = broadcast(sample, (*batch, sample.size))
    dealing = check_count("folds", folds, 2), Stream.from_seed(seed)
    with devices.using(device):
        search = _Search(kind, sample, candidates, ~candidates.places_of(keep), float(l1_ratio))
        if not batch and search.status[0]:
            raise _error(search.status[0], search.message[0])
        if not batch:
            errors.check_spreads(candidates.names, search.deviations[0])
        found = search.run(given, dealing if choose == "cv" else None)
    found = reshape(found, 1, batch)
    path = LassoPath(found, sample, candidates, errors, kind, choose, float(l1_ratio))
    _raise_or_warn(path)
    return path


def _checked_family(family: Family) -> type[LogLocationScale]:
    if standard_law(kind := family_of(family)) is None:
        raise DataError(
            "The lasso takes the inverse-weibull, weibull, log-logistic or log-normal family, "
            f"whose penalised likelihood is convex, and not {kind.name}."
        )
    return cast(type[LogLocationScale], kind)


def _checked_penalties(penalties: Numbers) -> np.ndarray:
    given = np.atleast_1d(np.asarray(as_floats(penalties, "penalties"), float))
    if given.ndim > 1 or not given.size or not (np.isfinite(given) & (given >= 0)).all():
        raise DataError("penalties must be one list of finite numbers, each 0 or more.")
    return np.sort(given)[::-1]


def _sample(data: Data, *columns: Numbers | None) -> Sample:
    """Returns the data as a sample in NumPy's float64."""
    if is_grouped(data) or type(data).__name__ == "CensoredData":
        raise DataError(
            "A groupby or CensoredData would part the observations from their covariates. Pass an "
            "array with event=, or a Sample."
        )
    event, weights, entry = columns
    sample = sample_to_fit(data, event, weights, entry, "raise", None)
    refuse_causes(sample, "lasso", "Select the covariates for each cause in turn.")
    if sample.scheme:
        sample.scheme.check_takes_covariates()
    sample = sample.padded if isinstance(sample, UnevenSample) else sample
    return unify(jax.tree.map(to_host, sample), np, np.dtype(float))


class _Search:
    """The work on a flattened batch, with each data set's status so far."""

    def __init__(
        self,
        family: type[LogLocationScale],
        sample: Sample,
        candidates: CandidateColumns,
        penalised: np.ndarray,
        l1_ratio: float,
    ) -> None:
        batch, count = sample.batch_shape, math.prod(sample.batch_shape)
        estimator, known = choose_estimator(MaximumLikelihood(), family, sampling=sample.scheme)
        null = fit_quietly(estimator, sample, known)[0]
        if not batch and null.status == Status.INVALID_DATA:
            raise failure(null, "")
        self.status, self.message = np.zeros(count, np.int8), np.full(count, "converged", object)
        flat, dist = reshape((sample, jax.tree.map(np.asarray, null.dist)), len(batch), (count,))
        values, weights = candidates.values, flat.weights
        if values.ndim > 2:
            values = np.broadcast_to(values, batch + values.shape[-2:])
        values = values.reshape(-1, *values.shape[-2:])
        alike = (weights == weights[0]).all()
        columns, self.means, self.deviations = standardise(
            values, weights[:1] if alike else weights
        )
        if l1_ratio == 1:  # the lasso has no use for copies, which would only crowd its models
            for each in columns:
                clear_duplicates(each, penalised)
        varying = columns.any(2).sum(1)
        self.problems = PenalisedProblems(flat, dist, columns, penalised, l1_ratio, varying)
        self.names = candidates.names
        fewest = _FEWEST_FAILURES + np.count_nonzero(~penalised)
        for i, (status, cause) in enumerate(
            np.broadcast(null.status, np.array(null.message, object))
        ):
            unknown = np.isnan(self.deviations[i % len(columns)])
            if status != Status.INVALID_DATA and (failures := flat[i].events) < fewest:
                cause = f"there are too few failures: {failures:g}, where the lasso needs {fewest}"
                self.fail(i, Status.INVALID_DATA, cause)
            elif status != Status.OK:
                self.fail(i, status, cause)
            elif unknown.any():
                name, own = candidates.sources[unknown.argmax()], values[i % len(values)]
                row = (~np.isfinite(own[unknown.argmax()]) & (weights[i] > 0)).argmax()
                cause = f"column {name!r} has a missing or infinite value at index {row}"
                more = f", and so do {unknown.sum() - 1:,} more columns" * bool(unknown.sum() > 1)
                self.fail(i, Status.INVALID_DATA, f"{cause}{more}; fill it in, or drop that row")
            elif not penalised.all():
                self._check_kept(i)

    def fail(self, index: int, status: int, cause: str) -> None:
        self.status[index], self.message[index] = status, cause

    def _check_kept(self, index: int) -> None:
        refitter = Refitter(self.problems, index)
        kept = np.flatnonzero(~refitter.penalised)
        if not refitter.fit(refitter.distinct(kept)).exists:
            cause = "the data do not fix the columns in keep, as when a level has no failure"
            self.fail(index, Status.NO_ESTIMATE, cause)

    def run(self, given: np.ndarray | None, dealing: tuple[int, Stream] | None) -> PathNumbers:
        """Returns the paths and their choices, by cross-validation if there is a `dealing`."""
        problems, usable = self.problems, self.status == Status.OK
        self._warn_of_constants(usable)
        if given is None:
            penalties = problems.default_penalties(usable)
        else:
            penalties = np.tile(given, (len(usable), 1))
        paths = problems.solve(np.where(usable[:, None], penalties, np.nan))
        paths = paths._replace(found=paths.found.copy())
        criterion = np.full(penalties.shape, np.nan)
        penalty, chosen = criterion[:, 0].copy(), np.zeros((len(usable), len(self.names)), bool)
        unbounded = set[int]()
        for i in np.flatnonzero(usable).tolist():
            path, refitter = take(paths, i), Refitter(problems, i)
            self._check_converged(i, path, penalties[i], refitter)
            if not path.found.any():
                continue
            if dealing is None:
                criterion[i], model = refitter.by_ebic(path)
                unbounded.update(model.places[refitter.runaways(model)].tolist())
            else:
                if dealing[0] > refitter.units:
                    raise DataError(f"{dealing[0]:,} folds are more than the units. Use fewer.")
                solved = np.where(path.found, penalties[i], np.nan)
                criterion[i] = cross_validate(problems, i, solved, *dealing)
            if not np.isfinite(criterion[i]).any():
                cause = "no model on the path could be refitted, or fitted to every fold"
                self.fail(i, Status.NOT_CONVERGED, cause)
                continue
            best = int(np.nanargmin(criterion[i]))
            penalty[i] = penalties[i, best]
            chosen[i, refitter.support(path, best) if dealing else model.places] = True
        if unbounded:
            warn(
                f"The data set no bound on the coefficient of {self._listed(sorted(unbounded))}, "
                "as when a group has no failure. It is selected, but cannot be refitted."
            )
        deviations = np.broadcast_to(self.deviations, chosen.shape)
        estimates = self._in_own_units(paths, deviations)
        choice = criterion, penalty, chosen, self.status, self.message
        return PathNumbers(penalties, *estimates, deviations, *choice)

    def _check_converged(
        self, index: int, path: SparsePath, penalties: np.ndarray, refitter: Refitter
    ) -> None:
        """Notes a path that ends early. Without a penalty, a level gradient shows no minimum."""
        if penalties[-1] == 0 and path.found[-1] and not refitter.of_model(path, -1).exists:
            path.found[penalties == 0] = False
        if not path.found.all():
            solved = f"only the first {path.found.sum()}" if path.found.any() else "none"
            cause = f"a minimum was found at {solved} of the {len(penalties)} penalties"
            self.fail(index, Status.NOT_CONVERGED, f"the path did not converge: {cause}")

    def _in_own_units(
        self, paths: SparsePath, deviations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Returns the shapes, the intercepts, and the places and slopes of the working sets."""
        null, point = self.problems.null, np.where(paths.found[..., None], paths.point, np.nan)
        line, places = LinearPredictor.of(null), np.asarray(paths.places)
        slope = point[..., 0] * np.asarray(line.slope)[:, None]
        means, deviations = (
            np.take_along_axis(each[:, None], places, -1) for each in (self.means, deviations)
        )
        slopes = point[..., 2:] / slope[..., None] / np.where(deviations > 0, deviations, 1)
        intercept = np.log(null.scale)[:, None] + point[..., 1] / slope - (slopes * means).sum(-1)
        return np.asarray(line._replace(slope=slope).shape), intercept, places, slopes

    def _warn_of_constants(self, usable: np.ndarray) -> None:
        constant = ((self.deviations == 0) & usable[:, None]).any(0)
        if places := np.flatnonzero(constant).tolist():
            where = " of the data sets in which they are so" * (len(usable) > 1)
            warn(f"Constant columns are left out{where}: {self._listed(places)}.")

    def _listed(self, places: list[int]) -> str:
        more = f" and {len(places) - _MOST_NAMED:,} more" * (len(places) > _MOST_NAMED)
        return ", ".join(repr(self.names[place]) for place in places[:_MOST_NAMED]) + more


def _error(status: int, cause: str) -> Exception:
    if status == Status.INVALID_DATA:
        return DataError(f"Invalid data: {cause}.")
    return FitError(f"No estimate: {cause}.")


def _raise_or_warn(path: LassoPath) -> None:
    """Raises if one data set has no model, and warns of any other failure."""
    if path.batch_shape:
        if failed := Counter(np.asarray(path.message)[~np.asarray(path.ok)]):
            causes = [f"{count:,} because {cause}" for cause, count in failed.most_common(3)]
            total = math.prod(path.batch_shape)
            warn(f"{failed.total():,} of {total:,} data sets failed: {'; '.join(causes)}.")
    elif np.isnan(path.penalty):
        raise _error(int(path.status), str(path.message))
    elif not path.ok:
        warn(f"The model was chosen from part of the path, since {path.message}.")
