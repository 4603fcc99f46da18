"""A lasso's `measurement_error`, which is checked at once and used only by the refit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.formulas.covariates import names_in
from iwjax.data.measurement import MeasurementError, read_errors, with_mean_readings
from iwjax.engine.precision import Numbers
from iwjax.errors import DataError, check_choice
from iwjax.estimators.penalised.candidate_columns import CandidateColumns, as_named


@dataclass(frozen=True)
class NoisyColumns:
    """The columns that have errors. No matrix over all of them is formed, unless one was given."""

    entries: dict[str, object]  # by column: a standard deviation, or the names of its readings
    covariance: np.ndarray | None = None  # in the order of `entries`, whose values it overrides
    readings: CandidateColumns | None = None

    @classmethod
    def read(
        cls, given: MeasurementError | None, covariates: Covariates | Numbers, rows: int
    ) -> tuple[CandidateColumns, NoisyColumns]:
        """Returns the candidates, with means in place of repeated readings, and their errors."""
        entries = {str(k): x for k, x in given.items()} if isinstance(given, Mapping) else {}
        repeated = {k: x for k, x in entries.items() if isinstance(x, list | tuple)}
        readings = None
        if repeated:
            named = with_mean_readings(entries, as_named(covariates, rows))
            named = {name: named[key] for name, key in names_in(named).items()}
            used = {each: named[each] for x in repeated.values() for each in x if each in named}
            readings = CandidateColumns.read(used, rows) if used else None
            covariates = {k: x for k, x in named.items() if k in repeated or k not in used}
        candidates = CandidateColumns.read(covariates, rows)
        if given is None or (isinstance(given, Mapping) and not given):
            return candidates, cls({})
        numeric, known = candidates.numeric, dict.fromkeys(candidates.sources, 0)
        if hasattr(given, "columns") or any(isinstance(x, Mapping) for x in entries.values()):
            names, covariance = read_errors(given, known, numeric)
            return candidates, cls(dict.fromkeys(names), np.asarray(covariance[0]))
        if not entries:
            read_errors(given, known, numeric[:1])
            return candidates, cls(dict.fromkeys(numeric, given))
        for name, entry in entries.items():
            if name not in known:
                check_choice("column in measurement_error:", name, known)
            if name in candidates.categories or name in candidates.flags:
                raise DataError(f"Column {name!r} is a category, which has no measurement_error.")
            read_errors({name: entry}, {name: 0} | (used if name in repeated else {}), [name])
        return candidates, cls(entries, None, readings)

    def check_spreads(self, names: list[str], deviations: np.ndarray) -> None:
        """Raises if a known error is as large as the standard deviation of its whole column."""
        spreads = dict(zip(names, deviations, strict=True))
        for i, (name, entry) in enumerate(self.entries.items()):
            if not isinstance(entry, list | tuple):
                error = entry if self.covariance is None else np.sqrt(self.covariance[i, i])
                if 0 < spreads[name] <= error:
                    raise DataError(
                        f"The error variance of column {name!r} is above the column's own: their "
                        f"standard deviations are {error:.3g} and {spreads[name]:.3g}."
                    )

    def of(self, batch_shape: tuple[int, ...], index: tuple) -> NoisyColumns:
        """Returns the errors of some data sets of a batch."""
        return replace(self, readings=self.readings and self.readings.of(batch_shape, index))

    def part(self, selected: Iterable[str]) -> tuple[dict | None, dict[str, object]]:
        """Returns `measurement_error` for a regression on these columns, and any readings."""
        entries = {name: self.entries[name] for name in selected if name in self.entries}
        if self.covariance is not None:
            places = {name: i for i, name in enumerate(self.entries) if name in entries}
            matrix = self.covariance
            entries = {a: {b: matrix[i, j] for b, j in places.items()} for a, i in places.items()}
        readings = (
            self.readings.covariates(range(len(self.readings.names))) if self.readings else {}
        )
        return entries or None, readings
