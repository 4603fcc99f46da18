"""Missing values: masked entries, and on request `nan`, get a weight of 0 and are counted."""

import functools
import operator
from collections.abc import Callable
from typing import cast

import jax
import numpy as np

from iwjax.engine.precision import Array, contents, is_container, is_traced, namespace
from iwjax.errors import check_choice, warn

_MASK = "the mask of "


def omits_nan(nan_policy: str) -> bool:
    return check_choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def split_masks(columns: dict[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Users' columns without their masks; and the masks, nested alike, under names of their own."""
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
    """An array-like as the array it stands for, which may be masked, as a netCDF variable's is."""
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
    """The columns without the masks among them, and with a weight of 0 for what is missing.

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
            columns[end], gaps[end] = (
                xp.where(doubtful, np.nan, columns[end]),
                gaps[end] & ~doubtful,
            )
    missing = cast(Array, functools.reduce(operator.or_, gaps.values()))
    xp, first = namespace(columns, missing), next(iter(columns.values()))
    weights = columns["weights"] if "weights" in columns else xp.ones_like(first)
    if not is_traced((missing, weights)):
        if not missing.any():
            return columns
        _say_how_many(np.asarray(missing & (weights != 0)), np.asarray(weights != 0))
    harmless = {name: 0 if name == "entry" else True for name in columns}
    filled = {name: xp.where(missing, harmless[name], array) for name, array in columns.items()}
    return filled | {"weights": xp.where(missing, 0, weights)}


def _say_how_many(missing: np.ndarray, present: np.ndarray) -> None:
    if count := int(missing.sum()):
        affected = missing.any(-1)
        where = f", in {affected.sum():,} of {affected.size:,} samples" if affected.ndim else ""
        warn(f"Left out {count:,} of {present.sum():,} values as missing{where}.")
