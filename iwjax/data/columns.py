"""Users' columns as arrays of one shape: ragged lists are padded with weights of 0."""

from collections.abc import Collection, Mapping
from typing import cast

import numpy as np

from iwjax.engine.precision import Array, as_floats, namespace
from iwjax.errors import DataError

_MAX_PADDED = 2**30


def align(columns: Mapping[str, object]) -> dict[str, Array]:
    """Convert the columns that are not None. The first sets the number of observations."""
    columns = {name: values for name, values in columns.items() if values is not None}
    if not columns:
        raise DataError("The data are None. Pass an array of observed times.")
    first = next(iter(columns))
    if _is_ragged(columns[first]):
        return _pad_rows(columns, first)
    arrays = {name: _convert(values, name) for name, values in columns.items()}
    if arrays[first].ndim == 0:
        raise DataError(f"{first} is the single value {arrays[first]}. Pass an array of them.")
    if len(arrays) == 1:
        return arrays
    size = arrays[first].shape[-1]
    for name, array in arrays.items():
        if array.ndim and array.shape[-1] != size:
            raise DataError(
                f"The lengths differ: {first} has {size} values and {name} has {array.shape[-1]}."
            )
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in arrays.items())
        raise DataError(f"The batch shapes differ: {shapes}.") from None
    return {
        name: array if array.shape == shape else namespace(array).broadcast_to(array, shape)
        for name, array in arrays.items()
    }


def _convert(values: object, name: str) -> Array:
    if name == "event" and type(values) is np.ndarray and values.dtype == bool:
        return values
    return as_floats(values, name)


def _is_ragged(values: object) -> bool:
    nested = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)
    rows = cast(Collection[Array], values)  # if nested: a list, or any library's column of objects
    if not nested or getattr(values, "ndim", 1) != 1 or not len(rows):
        return False
    try:
        if np.ndim(next(iter(rows))) != 1:
            return False
        return not isinstance(values, list | tuple) or len({np.shape(row) for row in rows}) > 1
    except ValueError:
        raise DataError("A batch of different lengths must be a list of flat arrays.") from None


def _pad_rows(columns: Mapping[str, object], first: str) -> dict[str, Array]:
    rows = {
        name: [as_floats(row, name) for row in values] if np.iterable(values) else []
        for name, values in columns.items()
    }
    if any(row.ndim != 1 for row in rows[first]):
        raise DataError(f"Each sample in the list {first} must be a one-dimensional array.")
    lengths = [len(row) for row in rows[first]]
    for name, each in rows.items():
        if [row.shape for row in each] != [(length,) for length in lengths]:
            raise DataError(f"The lengths differ: the samples of {name} must match {first}'s.")
    if max(lengths) * len(lengths) > _MAX_PADDED:
        raise DataError(
            f"{len(lengths):,} samples padded to the longest, {max(lengths):,}, would pass "
            f"{_MAX_PADDED:,} values. Fit the long and the short samples in separate calls."
        )
    present = np.arange(max(lengths)) < np.array(lengths)[:, None]
    source = np.where(present, present.cumsum().reshape(present.shape), 0)
    padded: dict[str, Array] = {"weights": present.astype(float)}
    for name, each in rows.items():
        xp, filler = namespace(each), 0.0 if name in ("weights", "entry") else 1.0
        padded[name] = xp.concatenate([np.array([filler]), *each])[source]
    return padded
