"""A lasso's `measurement_error`, which is checked at once and used only by the refit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.formulas.covariates import names_in
from iwjax.data.measurement import (
    MeasurementError,
    by_column,
    check_spread,
    labelled,
    lists_columns,
    read_errors,
    with_mean_readings,
)
from iwjax.engine.precision import Numbers
from iwjax.errors import check_choice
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
        entries = (given is not None and by_column(given)) or {}
        repeated = {k: x for k, x in entries.items() if lists_columns(x)}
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
        categories = {*candidates.categories, *candidates.flags}
        if any(isinstance(x, Mapping) for x in entries.values()):
            names, covariance = read_errors(entries, known, numeric, categories)
            return candidates, cls(dict.fromkeys(names), np.asarray(covariance[0]))
        if not entries:
            read_errors(given, known, numeric[:1])
            return candidates, cls(dict.fromkeys(numeric, given))
        for name, entry in entries.items():
            if name not in known:
                check_choice("column in measurement_error:", name, known)
            columns = {name: 0} | (used if name in repeated else {})
            read_errors({name: entry}, columns, [name], categories)
        return candidates, cls(entries, None, readings)

    def check_spreads(self, names: list[str], deviations: np.ndarray) -> None:
        """Raises if a known error is as large as the standard deviation of its whole column."""
        spreads = dict(zip(names, deviations, strict=True))
        for i, (name, entry) in enumerate(self.entries.items()):
            if not lists_columns(entry):
                error = (
                    cast(float, entry) ** 2 if self.covariance is None else self.covariance[i, i]
                )
                check_spread(name, error, spreads[name] ** 2)

    def of(self, batch_shape: tuple[int, ...], index: tuple) -> NoisyColumns:
        """Returns the errors of some data sets of a batch."""
        return replace(self, readings=self.readings and self.readings.of(batch_shape, index))

    def part(self, selected: Iterable[str]) -> tuple[dict | None, dict[str, object]]:
        """Returns `measurement_error` for a regression on these columns, and any readings."""
        entries = {name: self.entries[name] for name in selected if name in self.entries}
        if self.covariance is not None:
            places = [list(self.entries).index(name) for name in entries]
            entries = dict(labelled(list(entries), self.covariance[np.ix_(places, places)]))
        readings = (
            self.readings.covariates(range(len(self.readings.names))) if self.readings else {}
        )
        return entries or None, readings
