"""The result of `lasso`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iwjax.data.observations import Index, picked
from iwjax.data.sample import Sample
from iwjax.data.spellings import in_formula
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.errors import FitError, IwjaxError, warn
from iwjax.estimators.estimate import Status
from iwjax.estimators.penalised.candidate_columns import CandidateColumns
from iwjax.estimators.penalised.noisy_columns import NoisyColumns
from iwjax.estimators.regressing import regress
from iwjax.estimators.results.digits import format_values
from iwjax.estimators.results.regression_fit import RegressionFit, after_selection

CRITERIA = {"ebic": "the extended BIC", "cv": "cross-validation"}
_MOST_SHOWN = 30


class PathNumbers(NamedTuple):
    """What is known of each data set. Each array begins with the batch's axes."""

    penalties: np.ndarray
    shape: np.ndarray
    intercept: np.ndarray
    places: np.ndarray  # (penalties, some columns), which hold all that are not 0
    slopes: np.ndarray  # of those columns
    deviations: np.ndarray  # of every column
    criterion: np.ndarray
    penalty: np.ndarray
    chosen: np.ndarray  # whether each column is selected
    status: np.ndarray
    message: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class LassoPath:
    """The penalised fits from `lasso`, and the model chosen. Arrays have a batch's axes first.

    Attributes:
        choose: The criterion, "ebic" or "cv".
        l1_ratio: As it was given.
    """

    _numbers: PathNumbers
    _sample: Sample
    _candidates: CandidateColumns
    _errors: NoisyColumns
    _family: type[LogLocationScale]
    choose: str
    l1_ratio: float

    @property
    def family(self) -> str:
        """Returns the family's name."""
        return self._family.name

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Returns the shape of the batch, which is () for one data set."""
        return self._sample.batch_shape

    @property
    def columns(self) -> list[str]:
        """Returns the columns' names. A category has one such as "lot[b]" for each level."""
        return list(self._candidates.names)

    @property
    def penalties(self) -> np.ndarray:
        """Returns the penalties, which fall along the last axis."""
        return self._numbers.penalties

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Returns the slopes of log scale in the covariates' units: (..., penalties, columns)."""
        dense = np.zeros((*self.penalties.shape, len(self._candidates.names)))
        np.put_along_axis(dense, self._numbers.places, self._numbers.slopes, -1)
        dense[np.isnan(self._numbers.shape)] = np.nan
        return dense

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Returns "shape" and "scale:Intercept" for each penalty; `nan` where there is no fit."""
        return {"shape": self._numbers.shape, "scale:Intercept": self._numbers.intercept}

    @property
    def criterion(self) -> np.ndarray:
        """Returns each penalty's extended BIC or held-out deviance. The lowest is the best."""
        return self._numbers.criterion

    @property
    def penalty(self) -> np.ndarray:
        """Returns the penalty that was chosen: the largest with the lowest `criterion`."""
        return self._numbers.penalty[()]

    @property
    def selected(self) -> list:
        """Returns the names of the chosen columns; for a batch, a list for each data set."""
        names = np.array(self._candidates.names, object)

        def listed(chosen: np.ndarray) -> list:
            return names[chosen].tolist() if chosen.ndim == 1 else list(map(listed, chosen))

        return listed(self._numbers.chosen)

    @property
    def status(self) -> Status | np.ndarray:
        """Returns a `Status`, or an integer array to compare with its members."""
        return self._numbers.status if self.batch_shape else Status(int(self._numbers.status))

    @property
    def ok(self) -> bool | np.ndarray:
        """Returns whether every penalty has its minimum, and a model was chosen."""
        return self.status == Status.OK

    @property
    def message(self) -> str | np.ndarray:
        """Returns the status and its cause in words, for each data set."""
        return np.asarray(self._numbers.message, object)[()]

    def refit(self) -> RegressionFit | list:
        """Fits the selected columns without a penalty, and corrects for their measurement error.

        A category is refitted whole if any of its levels was selected. The fit's standard errors
        and intervals take the columns as given, and so ignore the selection.

        Returns:
            A fit as from `regress`. A batch gives a list of them, with None for any that fails.
        """
        if not self.batch_shape:
            return self._refit()
        fits, failures = np.full(self.batch_shape, None), []
        for index in np.ndindex(self.batch_shape):
            try:
                fits[index] = self[index]._refit()
            except IwjaxError as error:
                failures.append(error)
        if failures:
            warn(f"{len(failures):,} of {fits.size:,} refits failed, and are None. {failures[0]}")
        return fits.tolist()

    def _refit(self) -> RegressionFit:
        if np.isnan(self.penalty):
            raise FitError(f"No model was selected: {self.message}.")
        covariates = self._candidates.covariates(np.flatnonzero(self._numbers.chosen))
        formula = " + ".join(map(in_formula, covariates)) or "1"
        errors, readings = self._errors.part(covariates)
        model = {"family": self._family, "scale": formula, "measurement_error": errors}
        return after_selection(regress(self._sample, readings | covariates, **model))  # type: ignore[arg-type]

    def __getitem__(self, index: Index) -> LassoPath:
        """Returns the paths of a batch that `index` selects."""
        sample, at = self._sample[index], index if isinstance(index, tuple) else (index,)
        numbers = picked(self._numbers, len(self.batch_shape), index)
        columns, errors = (
            self._candidates.of(self.batch_shape, at),
            self._errors.of(self.batch_shape, at),
        )
        return replace(self, _numbers=numbers, _sample=sample, _candidates=columns, _errors=errors)

    def __repr__(self) -> str:
        head = f"LassoPath({self.family}, {len(self._candidates.names):,} columns"
        if self.batch_shape:
            return f"{head}, batch_shape={self.batch_shape}, failed={np.sum(~np.array(self.ok))})"
        return f"{head}, {len(self.selected):,} selected, {self.status!s})"

    def __str__(self) -> str:
        if self.batch_shape or np.isnan(self.penalty):
            return repr(self)
        names = self.selected
        shown = ", ".join(names[:_MOST_SHOWN]) + ", and so on" * (len(names) > _MOST_SHOWN)
        return f"{headline(self)}: {shown}" if names else headline(self)


def headline(path: LassoPath) -> str:
    """Returns what one path chose, and how."""
    (penalty,) = format_values([float(path.penalty)])
    return (
        f"{'Lasso' if path.l1_ratio == 1 else 'Elastic net'}, {path.family}, {path.status!s}: "
        f"{CRITERIA[path.choose]} chose the penalty {penalty} and {len(path.selected):,} of "
        f"{len(path.columns):,} columns"
    )


def deviations_of(path: LassoPath) -> np.ndarray:
    """Returns the standard deviation of each column."""
    return path._numbers.deviations
