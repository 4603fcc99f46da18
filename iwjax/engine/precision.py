"""The precision rule, and the conversion of users' numbers to arrays.

NumPy input is computed in float64 and gives NumPy. JAX input keeps the caller's precision and gives
JAX arrays.
"""

import datetime
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any, TypeAlias, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from iwjax.engine import compat
from iwjax.errors import DataError

# Which of the two is known only at run time, and a tracer counts as a `jax.Array`.
Array: TypeAlias = jax.Array | np.ndarray
ArrayLike: TypeAlias = jax.typing.ArrayLike  # an `Array` or a number
Numbers: TypeAlias = ArrayLike | npt.ArrayLike  # what users may pass: lists and columns too
Seed: TypeAlias = int | jax.Array  # a whole number or a JAX key
PyTree: TypeAlias = Any  # arrays in nested containers, which no static type describes

T = TypeVar("T")

_HOST = (np.ndarray, np.generic, float, int)
_PLAIN = {float, int, bool, np.float64, np.int64}
_DEEPEST = 64  # NumPy refuses more axes than this


class StandIn:
    """Base of objects that stand for a pytree of NumPy arrays, and make it only on demand."""


_is_stand_in = StandIn.__instancecheck__  # quicker than a lambda


def jax_leaves(tree: PyTree) -> list[jax.Array]:
    """Returns the leaves that are JAX arrays or tracers."""
    # Asking for jax.Array is slow, and a small fit asks dozens of times: rule NumPy out first.
    leaves = (tree,) if type(tree) is np.ndarray else jax.tree_util.tree_leaves(tree, _is_stand_in)
    return [leaf for leaf in leaves if not isinstance(leaf, _HOST) and isinstance(leaf, jax.Array)]


def is_jax(tree: PyTree) -> bool:
    """Returns whether any leaf is a JAX array or a tracer."""
    return bool(jax_leaves(tree))


def is_traced(tree: PyTree) -> bool:
    """Returns whether any leaf is a tracer, as under `jit`, `grad` or `vmap`."""
    return any(map(compat.is_tracer, jax_leaves(tree)))


def namespace(*trees: PyTree) -> ModuleType:
    """Returns `jax.numpy` if any leaf is a JAX array, and else `numpy`."""
    return jnp if is_jax(trees) else np


def float_type(tree: PyTree) -> np.dtype:
    """Returns the precision in which to compute on `tree`. Half precision becomes float32."""
    arrays = jax_leaves(tree)
    if not arrays:
        return np.dtype(np.float64)
    floats = [leaf for leaf in arrays if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return np.promote_types(jnp.result_type(float, *floats).type(0).dtype, np.float32)


def unify(tree: T, xp: ModuleType | None, dtype: np.dtype | None = None) -> T:
    """Returns the tree with all floats in one precision, as arrays of `xp` or of their own kind."""
    dtype = float_type(tree) if dtype is None else dtype

    def convert(leaf: Array) -> Array:
        if xp is np and type(leaf) is np.ndarray and leaf.dtype == dtype:
            return leaf
        floating = jnp.issubdtype(getattr(leaf, "dtype", type(leaf)), jnp.floating)
        return (xp or namespace(leaf)).asarray(leaf, dtype if floating else None)

    return jax.tree.map(convert, tree)


def as_floats(values: object, what: str) -> Array:
    """Returns a user's numbers as a float array, or raises a `DataError` that names `what`."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, jax.Array):
        if jnp.iscomplexobj(values):
            raise DataError(f"{what} must be real numbers, not complex.")
        floating = jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.itemsize >= 4
        return values if floating else values.astype(float)
    _check_numbers(values, what)
    if isinstance(values, list | tuple) and values and _holds_jax(values):
        return as_floats(jnp.asarray(values), what)
    try:
        if values is None:
            raise TypeError("got None")
        array = np.asanyarray(values)
        if array is not values:  # a column, say, shows its objects or its mask only now
            _check_numbers(array, what)
        if array.dtype == object and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), np.nan, array)  # pandas' NA is no float
        return np.asarray(array, np.float64)
    except DataError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must be real numbers: {error}.") from None


def _check_numbers(values: object, what: str) -> None:
    if reason := why_not_numbers(values):
        raise DataError(f"{what} must be real numbers, {reason}.")


def _holds_jax(values: list | tuple) -> bool:
    kinds = set(map(type, values))
    return not kinds <= {float, int, np.float64, np.ndarray} and is_jax(values)


@contextmanager
def eagerly(x64: bool) -> Iterator[None]:
    """Makes JAX compute at once, even inside a trace or a mesh. Each thread must enter it."""
    with compat.outside_traces(), compat.outside_meshes(), jax.enable_x64(x64):
        yield


def exact_products() -> AbstractContextManager[None]:
    """Returns a context for full-precision matrix products: a GPU would keep three digits."""
    return jax.default_matmul_precision("highest")


def needs_x64(tree: PyTree) -> bool:
    """Returns whether to compute on `tree` with JAX's 64-bit types enabled."""
    return bool(jax.config.jax_enable_x64) or not is_jax(tree)  # type: ignore[attr-defined]


def is_container(values: object) -> TypeGuard[Sequence | np.ndarray]:
    """Returns whether `values` is a sequence, such as a list, or a NumPy array of objects."""
    if isinstance(values, np.ndarray):
        return values.dtype == object
    return isinstance(values, Sequence) and not isinstance(values, str | bytes | memoryview)


def contents(values: object, depth: int = 0) -> Iterator[object]:
    """Yields `values`, and everything inside it at any depth except plain numbers."""
    yield values
    if is_container(values) and depth < _DEEPEST:
        items = np.asarray(values).ravel() if isinstance(values, np.ndarray) else values
        if not set(map(type, items)) <= _PLAIN:
            for item in items:
                if type(item) not in _PLAIN:
                    yield from contents(item, depth + 1)


def why_not_numbers(values: object) -> str | None:
    """Returns what to tell the user if NumPy would convert any of `values` to a wrong float."""
    for item in contents(values):
        kind = getattr(getattr(item, "dtype", None), "kind", None)
        if kind == "m" or isinstance(item, datetime.timedelta):
            advice = "np.array(x, 'm8[us]') / np.timedelta64(1, 'h')"
            return f"not durations. Divide them by a unit, as in {advice}"
        if kind == "M" or isinstance(item, datetime.date):
            return "not dates. For the days between two columns, use iwjax.read(..., start=, end=)"
        if kind == "c" or isinstance(item, complex):
            return "not complex"
        if isinstance(item, np.ma.MaskedArray) and np.ma.is_masked(item):
            return "with none masked"
    return None
