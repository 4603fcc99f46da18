"""Integrals, roots and quotients that have every derivative, and terms to second order.

The integrals are sums over fixed nodes, so they can be differentiated in every mode.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike, PyTree
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root

T = TypeVar("T")
_TERMS = 10  # of a quotient's Taylor series


def legendre(size: int) -> tuple[Array, Array]:
    """Returns the nodes and weights of Gauss and Legendre, on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


LEGENDRE = legendre(32)


def _tanh_sinh(step: float) -> tuple[Array, Array]:
    t = np.arange(-8, 3.25, step)
    left, right = (-np.logaddexp(0, sign * np.pi * np.sinh(t)) for sign in (-1, 1))
    return left, left + right + np.log(step * np.pi * np.cosh(t))


LOG_TANH_SINH = _tanh_sinh(1 / 32)  # logs of nodes and weights on (0, 1), for a singularity at 0


def along_nodes(tree: T) -> T:
    """Returns the tree with a last axis on every leaf, to broadcast against a rule's nodes."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], tree)


def root_of(
    equation: Callable[[Array, PyTree], Array],
    args: PyTree,
    low: ArrayLike,
    high: ArrayLike,
    start: Array | None = None,
) -> Array:
    """Returns where `equation(s, args)` falls through 0, for each element of a batch.

    The root is differentiable in `args`. The equation must not close over arrays.
    """

    def one(args: PyTree, bracket: tuple) -> Array:
        fixed, bracket = lax.stop_gradient((args, bracket))
        return implicit(equation, falling_root(lambda s: equation(s, fixed), *bracket), args)

    leaves, structure = jax.tree.flatten((args, (low, high, start)))
    dtype = jnp.result_type(*leaves)
    leaves = [jnp.asarray(leaf, dtype) for leaf in leaves]
    if not (shape := jnp.broadcast_shapes(*(leaf.shape for leaf in leaves))):
        return one(*jax.tree.unflatten(structure, leaves))
    # A scalar stays one, so that what depends on it alone is computed once.
    flat = [jnp.broadcast_to(leaf, shape).ravel() if leaf.ndim else leaf for leaf in leaves]
    each = jax.vmap(
        lambda *leaves: one(*jax.tree.unflatten(structure, leaves)),
        [0 if leaf.ndim else None for leaf in flat],
    )
    return each(*flat).reshape(shape)


def peak_among(
    times: Array,
    heights: Array,
    rise: Callable[[Array, T], Array],
    args: T,
    ends: tuple[ArrayLike, ArrayLike] = (0.0, math.inf),
) -> Array:
    """Returns where a curve is highest: one of its `ends`, a root of its `rise`, or `nan` if level.

    `heights` are the curve's logs at rising `times`, along the last axis. `rise(s, args)` has the
    sign of its slope at the log time s.
    """
    eps, top = float(jnp.finfo(times.dtype).eps), jnp.nanmax(heights, -1)
    first, last = (heights[..., end] >= top - eps**0.5 for end in (0, -1))
    best = jnp.take_along_axis(times, jnp.nanargmax(heights, -1)[..., None], -1)
    low = jnp.where(times < best * (1 - eps**0.5), times, times[..., :1]).max(-1)
    high = jnp.where(times > best * (1 + eps**0.5), times, times[..., -1:]).min(-1)
    args = pytrees.mask_gradients(~(first | last), args)
    inner = jnp.exp(root_of(rise, args, jnp.log(low), jnp.log(high)))
    flat = ~(top - jnp.nanmin(heights, -1) > eps**0.25)
    return jnp.select([flat, first, last], [jnp.nan, *ends], inner)


def slope(function: Callable[[Array], Array], s: Array) -> Array:
    return jax.jvp(function, (s,), (jnp.ones_like(s),))[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def log1p_over(x: Array, order: int = 0) -> Array:
    """Returns log(1 + x)/x, or its derivative of this order, for x > -1. It is smooth at 0."""

    def numerator(x: Array, k: int) -> Array:
        return -math.factorial(k - 1) * (-1 / (1 + x)) ** k if k else fastmath.log1p(x)

    return _quotient(numerator, lambda j: (-1) ** j / (j + 1), x, order)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def expm1_over(x: Array, order: int = 0) -> Array:
    """Returns (exp(x) - 1)/x, or its derivative of this order. It is smooth at 0."""

    def numerator(x: Array, k: int) -> Array:
        # `expm1` does not vectorise, and the series covers the x for which this would cancel.
        return jnp.exp(x) if k else jnp.exp(x) - 1

    return _quotient(numerator, lambda j: 1 / math.factorial(j + 1), x, order)


def _quotient(
    numerator: Callable[[Array, int], Array],
    coefficient: Callable[[int], float],
    x: Array,
    order: int,
) -> Array:
    """Returns a derivative of f(x)/x, from those of f, or near 0 from its Taylor series."""
    small = jnp.abs(x) < (float(jnp.finfo(x.dtype).eps) / abs(coefficient(_TERMS))) ** (1 / _TERMS)
    series: Array | float = 0.0
    for j in reversed(range(order, order + _TERMS)):
        series = series * x + coefficient(j) * math.perm(j, order)
    above = numerator(x, 0)
    for k in range(1, order + 1):  # Leibniz's rule for x·quotient
        above = numerator(x, k) - k * (above / x)
    # XLA never repeats a division, so with that last it sums the series once for all readers.
    return jnp.where(small, series, above) / jnp.where(small, 1, x)


def _with_derivatives(function: jax.custom_jvp) -> None:
    @function.defjvp
    def rule(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return function(*primals, order), function(*primals, order + 1) * tangents[0]


_with_derivatives(log1p_over)
_with_derivatives(expm1_over)


class Jet(NamedTuple):
    """A function of two coordinates, u and v, with its first and second derivatives.

    Written by hand, a likelihood's terms are a fifth of the code that nested autodiff makes.
    """

    value: Array
    u: Array
    v: Array
    uu: Array
    uv: Array
    vv: Array

    def stretched(self, du: Array | float, dv: Array | float) -> "Jet":
        """Returns the jet in coordinates whose unit steps move u by `du` and v by `dv`."""
        value, u, v, uu, uv, vv = self
        return Jet(value, u * du, v * dv, uu * du**2, uv * (du * dv), vv * dv**2)

    def at(self, du: Array, dv: Array) -> Array:
        """Returns the value a short step away."""
        value, u, v, uu, uv, vv = self
        return value + du * (u + uu * du / 2 + uv * dv) + dv * (v + vv * dv / 2)
