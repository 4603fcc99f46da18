"""Users' columns as arrays of one shape.

Ragged lists are padded with weights of 0. That weight drops masked entries, and on request `nan`.
"""

import functools
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import jax
import numpy as np

from iwjax.engine.batch import memory
from iwjax.engine.precision import Array, as_floats, contents, is_container, is_traced, namespace
from iwjax.errors import DataError, check_choice, warn

# A part may be padded to so many times its values, or else up to a size that is quick anyway.
_MOST_PADDING, _SMALL_PART = 4, 2**18

_MASK = "the mask of "  # begins the name of a column that holds another's mask


@dataclass(frozen=True, eq=False)
class Runs:
    """Where each of some samples starts in columns that hold them end to end, and its length."""

    starts: np.ndarray
    lengths: np.ndarray

    def __getitem__(self, index: object) -> "Runs":
        return Runs(np.asarray(self.starts[index]), np.asarray(self.lengths[index]))  # type: ignore[call-overload]

    @cached_property
    def parts(self) -> list[np.ndarray]:
        """Returns the samples' indices, split into sets that are each worth padding as one."""
        rest, parts = np.argsort(-self.lengths, kind="stable"), []
        while rest.size:
            padded = self.lengths[rest[0]] * np.arange(1, rest.size + 1)
            count = np.sum(padded <= _MOST_PADDING * np.cumsum(self.lengths[rest]) + _SMALL_PART)
            if count < rest.size:  # the shorter ones will have a part anyway
                count = min(count, np.sum(_MOST_PADDING * self.lengths[rest] >= padded[0]))
            parts.append(np.sort(rest[:count]))
            rest = rest[count:]
        return parts

    def joined(self, results: Sequence[Array]) -> Array:
        """Returns the results for the `parts` as one array, with a row for each sample."""
        return namespace(results).concatenate(results)[np.argsort(np.concatenate(self.parts))]

    def padded(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Returns the columns with a row for each sample, padded to the longest by weights of 0."""
        longest = int(self.lengths.max(initial=0))
        memory.require(
            8 * (len(columns) + 3) * longest * self.lengths.size,
            f"Padding {self.lengths.size:,} samples to the longest, of {longest:,} values,",
            "Take the long and the short samples in separate calls.",
        )
        present = np.arange(longest) < self.lengths[..., None]
        source = np.where(present, self.starts[..., None] + np.arange(longest), 0)
        padded: dict[str, Array] = {"weights": present.astype(float)}
        for name, column in columns.items():
            filler = np.array(name not in ("weights", "entry"), column.dtype)
            padded[name] = namespace(column).where(present, column[source], filler)
        return padded


def align(columns: Mapping[str, object]) -> dict[str, Array]:
    """Returns the columns that are not None as arrays of one shape. The first sets their length."""
    arrays, runs = align_or_join(columns)
    return arrays if runs is None else runs.padded(arrays)


def align_or_join(columns: Mapping[str, object]) -> tuple[dict[str, Array], Runs | None]:
    """Returns the columns as `align` does, but ragged samples end to end, with their `Runs`."""
    first = next(iter(columns))
    if columns[first] is None:
        raise DataError("The data are None. Pass an array of observed times.")
    columns = {name: values for name, values in columns.items() if values is not None}
    if is_ragged(columns[first]):
        return _joined(columns, first)
    return _broadcast(columns, first), None


def _broadcast(columns: Mapping[str, object], first: str) -> dict[str, Array]:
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
    if name == "cause" and type(values) is np.ndarray and values.dtype == np.int8:
        return values
    return as_floats(values, name)


def is_ragged(values: object) -> bool:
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


def _joined(columns: Mapping[str, object], first: str) -> tuple[dict[str, Array], Runs]:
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
    runs = Runs(np.cumsum(lengths) - lengths, np.array(lengths))
    return {name: namespace(each).concatenate(each) for name, each in rows.items()}, runs


def omits_nan(nan_policy: str) -> bool:
    return check_choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def split_masks(columns: dict[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Returns users' columns without their masks, and the masks under names of their own."""
    plain, masks = dict(columns), {}
    for name, values in columns.items():
        if values is None or (type(values) is np.ndarray and values.dtype != object):
            continue  # the usual case, and a small fit feels every microsecond
        values = _as_array(values)
        if any(isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x) for x in contents(values)):
            plain[name] = _each_array(_unmasked, values)
            masks[_MASK + name] = _each_array(np.ma.getmaskarray, values)
    return plain, masks


def _unmasked(values: Array) -> Array:
    data = np.ma.getdata(values)
    return data if data.dtype.kind == "f" else np.ma.filled(values, 1)


def _as_array(values: object) -> object:
    """Returns the array that an array-like stands for. It may be masked, as netCDF's can be."""
    if isinstance(values, np.ndarray | jax.Array) or not hasattr(values, "__array__"):
        return values
    try:
        return np.asanyarray(values)
    except (TypeError, ValueError):  # `as_floats` says why
        return values


def _each_array(function: Callable[..., Array], values: object) -> object:
    if is_container(values) and not isinstance(values, np.ma.MaskedArray):
        return [_each_array(function, _as_array(item)) for item in values]
    return function(values)


def left_out(aligned: dict[str, Array], omit_nan: bool) -> dict[str, Array]:
    """Returns the columns without the masks among them, and a weight of 0 for what is missing.

    A warning says how much that is. An interval with just one end that is no finite number may be
    open there, and to drop such units would bias the fit: it stays, and that end is invalid.
    """
    columns = {name: array for name, array in aligned.items() if not name.startswith(_MASK)}
    gaps: dict[str, Array | bool]
    gaps = {name: aligned.get(_MASK + name, 0) != 0 for name in columns}
    if omit_nan:
        gaps = {name: gap | (columns[name] != columns[name]) for name, gap in gaps.items()}
    if "upper" in columns:
        xp, alone = namespace(aligned), gaps["lower"] != gaps["upper"]
        for end in ("lower", "upper"):
            doubtful = gaps[end] & alone & ~xp.isfinite(columns[end])
            columns[end] = xp.where(doubtful, np.nan, columns[end])
            gaps[end] = gaps[end] & ~doubtful
    missing = cast(Array, functools.reduce(operator.or_, gaps.values()))
    xp, first = namespace(columns, missing), next(iter(columns.values()))
    weights = columns["weights"] if "weights" in columns else xp.ones_like(first)
    if not is_traced((missing, weights)):
        if not missing.any():
            return columns
        present = weights != 0
        if (dropped := present & missing).any():
            affected = dropped.any(-1)
            where = f", in {affected.sum():,} of {affected.size:,} samples" if affected.ndim else ""
            warn(f"Left out {dropped.sum():,} of {present.sum():,} values as missing{where}.")
    harmless = {name: 0 if name == "entry" else True for name in columns}
    filled = {name: xp.where(missing, harmless[name], array) for name, array in columns.items()}
    return filled | {"weights": xp.where(missing, 0, weights)}
