"""The precision rule. NumPy in: float64, NumPy out. JAX in: the caller's precision, JAX out."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import compat
from iwjax.errors import DataError

# A NumPy array, a JAX array or a tracer: which one is known only at run time.
Array: TypeAlias = Any

_HOST = (np.ndarray, np.generic, float, int)


def jax_leaves(tree: Any) -> list[Array]:
    # Asking for jax.Array is slow, and a small fit asks dozens of times: rule NumPy out first.
    leaves = (tree,) if type(tree) is np.ndarray else jax.tree_util.tree_leaves(tree)
    return [leaf for leaf in leaves if not isinstance(leaf, _HOST) and isinstance(leaf, jax.Array)]


def is_jax(tree: Any) -> bool:
    return bool(jax_leaves(tree))


def is_traced(tree: Any) -> bool:
    return any(map(compat.is_tracer, jax_leaves(tree)))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's, else `numpy`."""
    return jnp if is_jax(trees) else np


def float_type(tree: Any) -> np.dtype:
    """The precision in which to compute on `tree`: half precision is raised to float32."""
    arrays = jax_leaves(tree)
    if not arrays:
        return np.dtype(np.float64)
    floats = [leaf for leaf in arrays if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return np.promote_types(jnp.result_type(float, *floats).type(0).dtype, np.float32)


def unify(tree: Any, xp: Any, dtype: np.dtype | None = None) -> Any:
    """Make every leaf an `xp` array, with all floats in one precision."""
    dtype = float_type(tree) if dtype is None else dtype

    def convert(leaf: Any) -> Array:
        if type(leaf) is xp.ndarray and leaf.dtype == dtype:
            return leaf
        floating = jnp.issubdtype(getattr(leaf, "dtype", type(leaf)), jnp.floating)
        return xp.asarray(leaf, dtype if floating else None)

    return jax.tree.map(convert, tree)


def as_floats(values: Any, what: str) -> Array:
    """Users' numbers as a float array, or an error that names what is not a number."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if isinstance(values, jax.Array):
        if jnp.iscomplexobj(values):
            raise DataError(f"{what} must be real numbers, not complex.")
        floating = jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.itemsize >= 4
        return values if floating else values.astype(float)
    if isinstance(values, list | tuple) and values and _holds_jax(values):
        return as_floats(jnp.asarray(values), what)
    if np.ma.is_masked(values):
        raise DataError(f"{what} has masked entries. Drop them, or give them weights of 0.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM" or values is None:
            raise TypeError(f"got {'None' if values is None else array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must be real numbers: {error}.") from None


def _holds_jax(values: list | tuple) -> bool:
    kinds = set(map(type, values))
    return not kinds <= {float, int, np.float64, np.ndarray} and is_jax(values)


@contextmanager
def eagerly(x64: bool) -> Iterator[None]:
    """Compute now, even inside a caller's trace. Thread-local, so each worker enters it itself."""
    with compat.outside_traces(), jax.enable_x64(x64):
        yield


def exact_products() -> AbstractContextManager:
    """Trace matrix products in full precision: a GPU would round float32 to three digits."""
    return jax.default_matmul_precision("highest")


def needs_x64(tree: Any) -> bool:
    return bool(jax.config.jax_enable_x64) or not is_jax(tree)  # type: ignore[attr-defined]
