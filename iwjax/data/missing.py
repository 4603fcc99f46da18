"""Missing values: masked entries, and on request `nan`, get a weight of 0 and are counted."""

import functools
import operator
from collections.abc import Callable, Sequence

import jax
import numpy as np

from iwjax.engine.containers import contents, is_container
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import check_choice, warn


def omits_nan(nan_policy: str) -> bool:
    return check_choice("nan_policy", nan_policy, ("raise", "omit")) == "omit"


def split_masks(columns: dict[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """Users' columns without their masks; and the masks, nested alike, under names of their own."""
    plain, masks = dict(columns), {}
    for name, values in columns.items():
        if values is None or (type(values) is np.ndarray and values.dtype != object):
            continue  # the usual case, and a small fit feels every microsecond
        values = _opened(values)
        if any(isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x) for x in contents(values)):
            plain[name] = _each_array(lambda array: np.ma.filled(array, 1), values)
            masks[f"the mask of {name}"] = _each_array(np.ma.getmaskarray, values)
    return plain, masks


def _opened(values: object) -> object:
    """An array-like as the array it stands for, which may be masked, as a netCDF variable's is."""
    if isinstance(values, np.ndarray | jax.Array) or not hasattr(values, "__array__"):
        return values
    try:
        return np.asanyarray(values)
    except (TypeError, ValueError):  # `as_floats` says why
        return values


def _each_array(function: Callable[[Array], Array], values: Array) -> object:
    if is_container(values) and not isinstance(values, np.ma.MaskedArray):
        return [_each_array(function, _opened(item)) for item in values]
    return function(values)


def nan_in(columns: dict[str, Array]) -> Array:
    """Where an observation has a `nan`. One end of an interval does not count: it may be open."""
    flags = {name: array != array for name, array in columns.items()}
    if "upper" in flags:
        flags["upper"] = flags["upper"] & flags.pop("lower")
    return functools.reduce(operator.or_, flags.values())


def left_out(columns: dict[str, Array], flags: Sequence[Array]) -> dict[str, Array]:
    """Aligned columns with a weight of 0 wherever a flag is set; a warning says how often."""
    missing = functools.reduce(operator.or_, (flag != 0 for flag in flags))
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
