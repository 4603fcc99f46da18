"""One column of a frame or a mapping, as numbers or as labels."""

import datetime
import decimal
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union

import jax
import numpy as np

from iwjax.data.spellings import first_spellings
from iwjax.engine.precision import Array, as_floats, is_jax, is_traced
from iwjax.errors import DataError, check_choice

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

# An array's last axis is the observations, and any others are a batch's. All of them broadcast.
Covariates: TypeAlias = Union["pd.DataFrame", "pl.DataFrame", Mapping[str, object]]
Level: TypeAlias = str | bool | int | float


class Labels(NamedTuple):
    """A column as its distinct values, and the place of each entry among them."""

    values: tuple[Level, ...]
    codes: np.ndarray  # -1 where missing
    declared: bool = False  # whether its type says that it is a category

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def recoded(self, values: Sequence[object], dtype: type = float) -> np.ndarray:
        """Returns each entry as its counterpart in `values`; if it is missing, as `nan` or None."""
        return np.array([*values, None], dtype)[self.codes.ravel()].reshape(self.shape)


Column: TypeAlias = Array | Labels


def row_count(covariates: Covariates) -> int | None:
    """Returns the length of the last axis, or None if there are no columns."""
    keys = _keys(covariates)
    if not keys:
        return None
    if not isinstance(covariates, Mapping):
        return len(covariates)
    return max({_length(covariates[key]) for key in keys} - {1}, default=1)


def names_in(covariates: Covariates) -> dict[str, str]:
    """Returns each column's key by its name. pandas' keys may be numbers."""
    return {str(key): key for key in _keys(covariates)}


def column(covariates: Covariates, name: str) -> Array:
    """Returns one column: numbers as floats, or a category as objects with None for a gap."""
    values = read(covariates, name)
    if not is_category(values):
        return to_numbers(values, name)
    labels = to_labels(values, name)
    return labels.recoded(labels.values, object)


def read(covariates: Covariates, name: str) -> Column:
    """Returns a column as an array of numbers or booleans, not copied, or else as labels."""
    keys = names_in(covariates)
    if not keys:
        raise DataError(f"Unknown column {name!r}: the covariates have no columns.")
    values = covariates[keys[check_choice("column", name, keys)]]
    if hasattr(values, "columns"):
        raise DataError(f"More than one column is named {name!r}. Rename or drop the others.")
    if isinstance(values, jax.Array | Labels):
        return values
    if isinstance(values, list | tuple) and _holds_jax(values):
        return as_floats(values, f"Column {name!r}")
    if (declared := _declared(values)) is not None:
        return _in_one_form(declared)
    array = _to_array(values, name)
    if array.dtype.kind in "mM":
        raise _not_a_covariate(name, np.zeros((), array.dtype)[()])
    return array if array.dtype.kind in "biuf" else _in_one_form(_factorised(array, name))


def is_category(values: Column) -> bool:
    if isinstance(values, Labels):
        return values.declared or any(isinstance(each, str | bool) for each in values.values)
    return values.dtype == bool


def to_numbers(values: Column, name: str) -> Array:
    if not isinstance(values, Labels):
        return as_floats(values, f"Column {name!r}")
    if texts := [each for each in values.values if isinstance(each, str)]:
        example = min(texts, key=lambda text: number_in(text) is not None)
        raise DataError(
            f"Column {name!r} must hold numbers for this formula, but has the text {example!r}. "
            "Convert it to numbers, with nan for any that are missing."
        )
    return values.recoded(values.values)


def to_labels(values: Column, name: str) -> Labels:
    if isinstance(values, Labels):
        return values
    if is_traced(values):
        raise DataError(
            f"Column {name!r} is a category, so its values must be known, but JAX is tracing it. "
            "Close over it as a NumPy array, or pass columns of 0.0 and 1.0 in its place."
        )
    array = np.asarray(values)
    finite = np.isfinite(array)
    distinct = np.unique(array[finite])
    codes = np.where(finite, np.searchsorted(distinct, array), -1)
    return Labels(tuple(map(_plain, distinct)), codes)


def number_in(value: Level) -> float | None:
    """Returns the finite number that a value is or spells, if any."""
    try:
        return float(value) if np.isfinite(float(value)) else None
    except (ValueError, OverflowError):
        return None


def _keys(covariates: Covariates) -> list[str]:
    if isinstance(covariates, Mapping):
        return list(covariates)
    if hasattr(covariates, "__len__") and hasattr(covariates, "columns"):
        return list(covariates.columns)
    raise DataError(
        "covariates must be a pandas or polars DataFrame, or a dict of arrays such as "
        f"{{'temp': temp}}, not {type(covariates).__name__}."
    )


def _length(values: object) -> int:
    while isinstance(values, list | tuple):
        if not values or not (isinstance(values[0], list | tuple) or np.ndim(values[0])):
            return len(values)
        values = values[0]
    return (1, *np.shape(values))[-1]  # type: ignore[call-overload]


def _holds_jax(values: list | tuple) -> bool:
    return not set(map(type, values)) <= {float, int, str, bool} and is_jax(values)


def _declared(values: object) -> Labels | None:
    """Returns the labels of a pandas Categorical or a polars Enum, in its own order; or None."""
    dtype = getattr(values, "dtype", None)
    if type(dtype).__name__ == "Enum":
        codes = values.to_physical().cast(int).fill_null(-1).to_numpy()  # type: ignore[attr-defined]
    elif type(dtype).__name__ == "CategoricalDtype":
        codes = np.asarray(getattr(values, "array", values).codes)  # type: ignore[attr-defined]
    else:
        return None
    levels = dtype.categories.to_list()  # type: ignore[union-attr]
    return _in_order(Labels(tuple(map(_plain, levels)), codes, True), np.unique(codes[codes >= 0]))


def _to_array(values: object, name: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind not in "mM":
        return np.where(np.ma.getmaskarray(values), None, values.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"Column {name!r} has rows of different lengths.") from None
    # NumPy makes text of the numbers in a mixed list, and frames make floats of integers with gaps.
    if array.dtype.kind == "U" and isinstance(values, list | tuple):
        return np.array(values, object)
    if array.dtype.kind == "f" and "Int" in str(getattr(values, "dtype", "")):
        return np.array(list(values), object)  # type: ignore[call-overload]
    return array


def _factorised(array: np.ndarray, name: str) -> Labels:
    import pandas as pd

    try:
        codes, distinct = pd.factorize(array.astype(object, copy=False).ravel())
    except TypeError:
        raise DataError(f"Column {name!r} must have one number or label in each row.") from None
    for value in distinct:
        usable = isinstance(value, str | bytes | numbers.Real | decimal.Decimal | np.bool_)
        if not usable or isinstance(value, np.timedelta64):  # which NumPy counts as an integer
            raise _not_a_covariate(name, value)
    values = tuple(map(_plain, distinct))
    order = sorted(range(len(values)), key=lambda i: (isinstance(values[i], str), values[i]))
    return _in_order(Labels(values, codes.reshape(array.shape)), order)


def _in_one_form(labels: Labels) -> Labels:
    """Returns the labels with texts that differ only in their Unicode form merged."""
    texts = [each for each in labels.values if isinstance(each, str) and not each.isascii()]
    firsts = dict(zip(texts, first_spellings(texts), strict=True))
    repeats = {text: first for text, first in firsts.items() if text != first}
    if not repeats:
        return labels
    place_of = {each: place for place, each in enumerate(labels.values)}
    places = list(range(len(labels.values)))
    for text, first in repeats.items():
        places[place_of[text]] = place_of[first]
    merged = labels._replace(codes=np.array([*places, -1])[labels.codes])
    return _in_order(merged, sorted(set(places)))


def _in_order(labels: Labels, order: Iterable[int]) -> Labels:
    """Returns the labels with only the values at these places, and in this order."""
    order = list(order)
    places = np.full(len(labels.values) + 1, -1)
    places[order] = np.arange(len(order))
    values = tuple(labels.values[i] for i in order)
    return Labels(values, np.asarray(places[labels.codes]), labels.declared)


def _plain(value: object) -> Level:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, np.floating):
        return float(str(value))  # so that a float32's 0.1 stays 0.1
    if isinstance(value, numbers.Real | decimal.Decimal):
        return float(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _not_a_covariate(name: str, value: object) -> DataError:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        what, advice = "durations", "Divide by a unit, as in x / np.timedelta64(1, 'h')"
    elif isinstance(value, datetime.date | np.datetime64):
        what, advice = "dates", "Count from a start, as in (x - start) / np.timedelta64(1, 'D')"
    else:
        what, advice = f"values of type {type(value).__name__}", "Convert it first"
    return DataError(f"Column {name!r} holds {what}, not real numbers or text. {advice}.")
