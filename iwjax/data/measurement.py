"""Users' `measurement_error`: which covariates have errors, and the covariance of those."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard, Union

import numpy as np

from iwjax.data.formulas.covariates import Covariates, names_in, read, to_numbers
from iwjax.engine.precision import Array, Numbers, as_floats, is_traced, namespace
from iwjax.errors import DataError, check_choice

if TYPE_CHECKING:
    import pandas as pd

# For each covariate: a standard deviation, the columns of its readings, or its row of a covariance.
ByColumn: TypeAlias = Mapping[str, Numbers | Sequence[str] | Mapping[str, float]]
MeasurementError: TypeAlias = Union[Numbers, ByColumn, "pd.DataFrame"]


class Errors(NamedTuple):
    """The covariates that have errors, and the covariance of those.

    The covariance has the axes (..., row, covariate, covariate). Repeated readings give each row an
    estimate of its own, and the sample's is their mean. A known one has a single row.
    """

    names: tuple[str, ...]
    covariance: Array


def with_mean_readings(given: MeasurementError, covariates: Covariates) -> Covariates:
    """Returns the covariates, with a column for each that `given` has repeated readings of."""
    repeated = {name: x for name, x in (by_column(given) or {}).items() if lists_columns(x)}
    if not repeated:
        return covariates
    means = {name: _readings(name, each, covariates).mean(0) for name, each in repeated.items()}
    return {name: covariates[key] for name, key in names_in(covariates).items()} | means


def read_errors(
    given: MeasurementError,
    covariates: Covariates,
    columns: Sequence[str],
    categories: Collection[str] = (),
) -> Errors:
    """Returns the errors of those among `columns` that have any.

    `covariates` are from `with_mean_readings`, and `columns` and `categories` are those in use.
    """
    entries = by_column(given)
    if entries is None:
        entries = dict.fromkeys(columns, given)
    known = names_in(covariates)
    for name in filter(lambda name: name not in known, entries):
        check_choice("column in measurement_error:", name, known)
    for name in filter(categories.__contains__, entries):
        raise DataError(f"Column {name!r} is a category, which has no measurement_error.")
    if not (names := tuple(name for name in columns if name in entries)):
        raise DataError(
            "measurement_error names no numeric covariate that is in use. Those are: "
            f"{', '.join(columns[:20]) or 'none'}."
        )
    if any(isinstance(each, Mapping) for each in entries.values()):
        return Errors(names, _covariance(entries, names)[None])
    variances = [_variance(name, entries[name], covariates) for name in names]
    xp = namespace(variances)
    diagonal = xp.stack(xp.broadcast_arrays(*variances), -1)
    return Errors(names, xp.where(np.eye(len(names), dtype=bool), diagonal[..., None], 0))


def labelled(names: Sequence[str], covariance: Array) -> dict[str, dict[str, float]]:
    """Returns a covariance by row and column, in a form that `read_errors` takes."""
    rows = zip(names, np.asarray(covariance).tolist(), strict=True)
    return {name: dict(zip(names, row, strict=True)) for name, row in rows}


def check_spread(name: str, error: float, own: float) -> None:
    """Raises if the variance of a covariate's `error` is as large as the column's `own`."""
    if 0 < own <= error:
        raise DataError(
            f"The error of {name} has the variance {error:.4g}, but the column's own is only "
            f"{own:.4g}. measurement_error takes standard deviations, in the column's unit."
        )


def by_column(given: MeasurementError) -> dict[str, object] | None:
    """Returns the entry of each column, or None if one number is to serve them all."""
    if (columns := getattr(given, "columns", None)) is None:
        items = getattr(given, "items", None)  # of a dict, or of a pandas Series
        return items and {str(name): entry for name, entry in items()}
    names = list(map(str, columns))
    rows = list(map(str, getattr(given, "index", names)))  # polars has no labels for rows
    if len(given) != len(names) or sorted(rows) != sorted(set(names)):  # type: ignore[arg-type]
        raise DataError(
            "A covariance for measurement_error needs the same labels for its rows as for its "
            "columns, each once, as in pandas.DataFrame(matrix, names, names)."
        )
    matrix = as_floats(np.asarray(given), "measurement_error")
    return {row: dict(zip(names, x, strict=True)) for row, x in zip(rows, matrix, strict=True)}


def lists_columns(entry: object) -> TypeGuard[Sequence[str]]:
    """Returns whether a covariate's entry names the columns of its readings."""
    return isinstance(entry, list | tuple) and any(isinstance(each, str) for each in entry)


def _readings(name: str, columns: object, covariates: Covariates) -> Array:
    """Returns a covariate's repeated readings, along a new first axis."""
    assert isinstance(columns, list | tuple)
    if len(set(columns)) < max(len(columns), 2):
        raise DataError(
            f"The readings of {name} must be two or more different columns, not {list(columns)}."
        )
    readings = [to_numbers(read(covariates, each), each) for each in columns]
    if len(shapes := {np.shape(each) for each in readings}) > 1:
        raise DataError(f"The readings of {name} differ in shape: {sorted(shapes)}.")
    return namespace(readings).stack(readings)


def _variance(name: str, entry: object, covariates: Covariates) -> Array:
    """Returns the variance of a covariate's error, with a last axis of rows."""
    if lists_columns(entry):
        readings = _readings(name, entry, covariates)
        return readings.var(0, ddof=1) / len(readings)
    sd = as_floats(entry, f"The measurement_error of {name}")
    if np.ndim(sd) or not (is_traced(sd) or 0 <= sd < np.inf):
        raise DataError(
            f"The measurement_error of {name} must be one standard deviation, finite and not "
            f"negative, or a list of the columns of its readings, not {entry!r}. Give a covariance "
            "as a frame labelled by column."
        )
    return (sd**2)[None]


def _covariance(entries: Mapping[str, object], names: tuple[str, ...]) -> np.ndarray:
    """Returns the part for `names` of a covariance that is given by rows, and checks it."""
    rows = [entries[name] for name in names]
    tables = [row for row in rows if isinstance(row, Mapping) and set(names) <= row.keys()]
    if len(tables) < len(names):
        raise DataError(
            "A covariance for measurement_error needs an entry for each pair of columns."
        )
    matrix = np.array([[row[name] for name in names] for row in tables], float)
    if not np.isfinite(matrix).all():
        raise DataError("The covariance for measurement_error has a missing or infinite value.")
    sd = np.sqrt(abs(np.diag(matrix)))
    scaled = matrix / np.outer(*[np.where(sd > 0, sd, 1)] * 2)
    if not np.allclose(scaled, scaled.T, 0, 1e-8):
        raise DataError("The covariance for measurement_error is not symmetric.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-8 or matrix[sd == 0].any():
        raise DataError(
            "The covariance for measurement_error is not positive: it has a negative variance, or "
            "correlations that no errors can have."
        )
    return matrix
