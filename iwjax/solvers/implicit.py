"""Derivatives of a root by the implicit function theorem, to any order, forward and reverse."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from iwjax.engine import compat
from iwjax.engine.precision import Array, PyTree, exact_products


def implicit(equations: Callable[[Array, PyTree], Array], root: Array, args: PyTree) -> Array:
    """Returns `root`, with the derivative in `args` that keeps `equations(root, args)` at 0.

    Unlike `lax.custom_root` this traces `equations` only when a derivative is taken, which keeps
    it out of an ordinary fit's compile time. In return `equations` must not close over tracers.
    """
    # Under `vmap` the root must be batched whenever its derivative is, so tie it to the arguments.
    tie = sum(jnp.ravel(leaf)[:1].sum() for leaf in jax.tree.leaves(args) if _is_float(leaf))
    return _implicit(equations, jnp.where(True, root, jnp.asarray(tie, root.dtype)), args)


def _is_float(leaf: Array) -> bool:
    return isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.floating)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(equations: Callable, root: Array, args: PyTree) -> Array:
    return root


@_implicit.defjvp
def _implicit_jvp(equations: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    args = primals[1]
    root = _implicit(equations, *primals)
    with exact_products():  # this is traced later than the kernel, and so outside its setting
        jacobian = jax.jacfwd(equations)(root, args)
        _, push = jax.jvp(lambda moved: equations(root, moved), (args,), (tangents[1],))
        return root, -push / jacobian if root.ndim == 0 else -jnp.linalg.solve(jacobian, push)


def closure_convert(function: Callable, *example: PyTree) -> tuple[Callable, list[jax.Array]]:
    """Splits `function(*example)` into `closed(captured, *example)` and the captured arrays."""
    traced, shape = jax.make_jaxpr(function, return_shape=True)(*example)

    def closed(captured: list[jax.Array], *args: PyTree) -> PyTree:
        outputs = compat.run_traced(traced, captured, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shape), outputs)

    return closed, list(traced.consts)
