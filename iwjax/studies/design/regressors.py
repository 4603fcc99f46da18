"""What makes a study one of a regression: its fixed covariates, its formulas, and `at`.

Tables of covariates become plain values, which a folder can store.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from iwjax.data.formulas import learn
from iwjax.data.formulas.coding import numeric_variables
from iwjax.data.formulas.covariates import Covariates, Labels, Level, read, to_labels
from iwjax.data.measurement import (
    Errors,
    MeasurementError,
    labelled,
    read_errors,
    with_mean_readings,
)
from iwjax.distributions import Distribution
from iwjax.distributions.base import parameters_of
from iwjax.distributions.parameters import member
from iwjax.distributions.special.coordinates import from_line
from iwjax.errors import DataError
from iwjax.estimators.results.undetermined import dependence
from iwjax.models.regression_formulas import Formulas
from iwjax.studies.design.keys import check_distinct, inside, show

if TYPE_CHECKING:
    import pandas as pd

# A declared category stays one, since the order of its levels decides the coefficients.
Column: TypeAlias = Union[tuple[Level, ...], "pd.Categorical"]
Columns: TypeAlias = dict[str, Column]
StoredErrors: TypeAlias = dict[str, float] | dict[str, dict[str, float]]  # as `regress` takes them


def read_columns(given: Covariates, names: Iterable[str]) -> Columns:
    """Returns copies of these columns, all of one length. A single value serves every row."""
    found = {name: _labels(given, name) for name in names}
    rows = max(each.codes.size for each in found.values())
    columns: Columns = {}
    for name, each in found.items():
        if each.codes.size not in (1, rows):
            raise DataError(f"Column {name!r} has {each.codes.size} values, and another {rows}.")
        values = tuple(each.values[code] for code in np.broadcast_to(each.codes, rows))
        columns[name] = declared(values, each.values) if each.declared else values
    return columns


def declared(values: Iterable[Level], levels: Iterable[Level]) -> Column:
    """Returns the values as a category whose levels are in this order."""
    import pandas as pd

    return pd.Categorical(list(values), list(levels))


def row_labels(columns: Columns) -> Iterator[str]:
    """Yields a label for each row, such as "voltage=20, lot=a"."""
    for row in zip(*columns.values(), strict=True):
        yield ", ".join(f"{name}={show(x)}" for name, x in zip(columns, row, strict=True))


def _labels(given: Covariates, name: str) -> Labels:
    labels = to_labels(read(given, name), name)
    if labels.codes.ndim > 1 or not labels.codes.size:
        raise DataError(f"Column {name!r} must be one list of values, not of shape {labels.shape}.")
    if (missing := np.flatnonzero(labels.codes < 0)).size:
        raise DataError(f"Column {name!r} is missing or not finite at index {missing[0]}.")
    for text in (name, *map(str, labels.values)):
        if not text.isprintable():  # it goes into tables
            raise DataError(f"A column's name and levels must each be one line, unlike {text!r}.")
    return labels


@dataclass(frozen=True, eq=False)
class Regressors:
    """A regression's formulas, and its two tables with only the columns that those read."""

    covariates: Columns
    formulas: dict[str, str]
    at: Columns | None
    errors: StoredErrors | None = None
    _coded: dict[type[Distribution], Formulas] = field(default_factory=dict, repr=False)

    @property
    def rows(self) -> int:
        return len(next(iter(self.covariates.values())))

    def coded(self, family: type[Distribution]) -> Formulas:
        """Returns the formulas, coded from the unrepeated rows so that n changes no coefficient."""
        if family not in self._coded:
            with inside("formulas"):
                self._coded[family] = Formulas.read(family, self.formulas, self.covariates)
        return self._coded[family]

    @cached_property
    def noise(self) -> Errors:
        """Returns the covariates' errors, in one order for every family that is fitted."""
        assert self.errors is not None
        return read_errors(self.errors, self.covariates, list(self.errors))

    def members(
        self, family: type[Distribution], values: Mapping[str, float], rows: Columns
    ) -> Distribution:
        """Returns the distribution at each of the `rows`. `values` are named as a fit's are."""
        coded, ranges = self.coded(family), {own.name: own for own in parameters_of(family)}
        found = {name: np.asarray(x) for name, x in values.items()}
        with np.errstate(all="ignore"):
            for term, coding in zip(coded.predictor.terms, coded.codings, strict=True):
                line = coding.matrix(rows) @ np.array([values[name] for name in term.names])
                found[term.parameter] = np.asarray(from_line(ranges[term.parameter], line))
        return member(family, found)

    def check(self, family: type[Distribution]) -> None:
        """Raises unless both tables can be coded, and the design determines every coefficient."""
        coded = self.coded(family)
        with inside("covariates"):
            if cause := dependence(coded.predictor, np.asarray(coded.matrix_at(self.covariates))):
                raise DataError(f"No fit can exist, since {cause}. Remove a term, or add rows.")
        if self.at:
            with inside("at"):
                coded.matrix_at(self.at)
            check_distinct("at", row_labels(self.at))


def read_regressors(
    covariates: Covariates | None,
    formulas: object,
    at: Covariates | None,
    errors: MeasurementError | None,
) -> Regressors | None:
    """Returns the checked keys of a regression, or None for a study that has none of them."""
    if covariates is None and formulas is None and at is None and errors is None:
        return None
    if covariates is None or formulas is None:
        missing = "covariates" if covariates is None else "formulas"
        raise DataError(f"The key {missing!r} is missing, which a study of a regression needs.")
    if not isinstance(formulas, Mapping):
        raise DataError(
            f'formulas must be a table, such as {{ scale = "log(voltage)" }}, not {formulas!r}.'
        )
    for key, table in {"covariates": covariates, "at": at}.items():
        if not (isinstance(table, Mapping | None) or hasattr(table, "columns")):
            raise DataError(
                f"{key} must be a frame or a table of columns, such as {{ voltage = [20, 30] }}."
            )
    codings = []
    for parameter, formula in formulas.items():
        with inside(f"formulas, {parameter}"):
            codings.append(learn(formula, covariates))
    if not (names := [name for coding in codings for name in coding.variables]):
        raise DataError("The formulas read no column of the covariates.")
    with inside("covariates"):
        design = read_columns(covariates, names)
    stored = None if errors is None else _stored(errors, covariates, numeric_variables(codings))
    with inside("at"):
        new = None if at is None else read_columns(at, names)
    return Regressors(design, dict(formulas), new, stored)


def _stored(given: MeasurementError, covariates: Covariates, numeric: list[str]) -> StoredErrors:
    """Returns the errors as plain values: standard deviations, unless they are correlated."""
    if with_mean_readings(given, covariates) is not covariates:
        raise DataError("A study draws errors of a known size, so it takes no repeated readings.")
    names, (covariance,) = read_errors(given, covariates, sorted(numeric))
    if np.count_nonzero(covariance) == np.count_nonzero(np.diag(covariance)):
        return dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    return labelled(names, covariance)
