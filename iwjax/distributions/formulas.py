"""A user's formula, evaluated with functions that vectorise and that keep their digits.

Papers write 1 - exp(-w) and log(1 + w), which cancel in one tail. So each value remembers whether
it is a constant plus or minus another value or its exponential, and its logarithm uses that.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.engine import compat, fastmath
from iwjax.engine.precision import Array, ArrayLike


class _Term(NamedTuple):
    """A value. With `inner` it equals offset + sign·inner, or offset + sign·exp(inner)."""

    value: Array
    varies: bool = True  # with the formula's arguments
    inner: "_Term | None" = None
    exponential: bool = False
    offset: float = 0
    sign: int = 1


def elementwise_formula(function: Callable[..., ArrayLike]) -> Callable[..., Array]:
    """`function` of scalars, as a function of arrays that broadcast."""

    @jax.jit
    def formula(*args: Array) -> Array:
        terms = compat.interpret(jax.make_jaxpr(function)(*args), map(_Term, args), _fixed, _apply)
        return jnp.asarray(terms[0].value if terms else function(*args), args[0].dtype)

    def broadcasting(*args: Array) -> Array:
        dtype = jnp.result_type(*args, float)
        return jnp.vectorize(formula)(*(jnp.asarray(arg, dtype) for arg in args))

    return broadcasting


def _fixed(value: Array) -> _Term:
    return _Term(value, varies=False)


def _apply(name: str, terms: Sequence[_Term], bind: Callable[..., list[Array]]) -> list[_Term]:
    varies = any(term.varies for term in terms)
    if varies and all(jnp.issubdtype(jnp.result_type(term.value), jnp.floating) for term in terms):
        match name, *terms:
            case "neg", a:
                return [_negated(a)]
            case ("add", a, b) | ("add", b, a) if _is_one(b):
                return [_plus(a, float(b.value))]
            case "sub", a, b if _is_one(b):
                return [_plus(a, -float(b.value))]
            case "sub", a, b if _is_one(a):
                return [_plus(_negated(b), float(a.value))]
            case "div", a, b if b.varies:
                return [_Term(_quotient(a.value, b.value))]
            case "exp", a:
                return [_exp(a)]
            case "expm1", a:
                return [_plus(_exp(a), -1)]
            case "log", a:
                return [_log(a)]
            case "log1p", a:
                return [_log(_plus(a, 1))]
            case "pow", a, b if b.varies:  # a fixed power may be whole, and its base negative
                return [_exp(_Term(b.value * _log(a).value))]
    return [_Term(value, varies) for value in bind(*(term.value for term in terms))]


def _is_one(term: _Term) -> bool:
    """Whether it is the literal 1 or -1."""
    known = not term.varies and not isinstance(term.value, jax.Array)
    return known and jnp.shape(term.value) == () and abs(float(term.value)) == 1


def _negated(a: _Term) -> _Term:
    if a.inner is None:
        return _Term(-a.value, inner=a, sign=-1)
    return a._replace(value=-a.value, offset=-a.offset, sign=-a.sign)


def _plus(a: _Term, constant: float) -> _Term:
    if a.inner is None:
        return _Term(a.value + constant, inner=a, offset=constant)
    offset = a.offset + constant
    cancels = a.exponential and offset == -a.sign
    value = a.sign * _expm1(a.inner.value) if cancels else a.value + constant
    if offset == 0:
        value = a.sign * (fastmath.exp(a.inner.value) if a.exponential else a.inner.value)
    return a._replace(value=value, offset=offset)


def _exp(a: _Term) -> _Term:
    return _Term(fastmath.exp(a.value), inner=a, exponential=True)


def _log(a: _Term) -> _Term:
    if (inner := a.inner) is not None:
        match a.exponential, a.offset, a.sign:
            case True, 0, 1:
                return inner
            case True, 1, 1:
                return _Term(_softplus(inner.value))
            case True, 1, -1:
                if inner.inner and (inner.exponential, inner.offset, inner.sign) == (True, 0, -1):
                    return _Term(fastmath.log1mexp(inner.inner.value))
                return _Term(log_complement(inner.value))
            case False, 1, _:
                return _Term(fastmath.log1p(a.sign * inner.value))
    return _Term(fastmath.log(jnp.asarray(a.value)))


@jax.custom_jvp
def log_complement(log_p: Array) -> Array:
    """log(1 - p) from log p."""
    near_1 = fastmath.log(-jnp.expm1(log_p))
    return jnp.where(log_p > -math.log(2), near_1, fastmath.log1p(-jnp.exp(log_p)))


@jax.custom_jvp
def _softplus(x: Array) -> Array:
    return jnp.maximum(x, 0) + fastmath.log1p(jnp.exp(-jnp.abs(x)))


@jax.custom_jvp
def _expm1(x: Array) -> Array:
    """JAX's own derivative is expm1(x) + 1, which cancels."""
    return jnp.expm1(x)


@jax.custom_jvp
def _quotient(a: Array, b: Array) -> Array:
    """JAX's own derivative squares b, which overflows in a very large or small unit."""
    return a / b


log_complement.defjvps(lambda dx, value, x: -dx * fastmath.exp(x - value))
_softplus.defjvps(lambda dx, value, x: dx * fastmath.exp(-_softplus(-x)))
_expm1.defjvps(lambda dx, _, x: dx * fastmath.exp(x))


@functools.partial(_quotient.defjvp, symbolic_zeros=True)
def _quotient_jvp(primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    (a, b), (da, db), zero = primals, tangents, jax.custom_derivatives.SymbolicZero
    value, inverse = _quotient(a, b), _quotient(jnp.ones_like(b), b)
    change = jnp.zeros_like(value) if isinstance(da, zero) else da * inverse
    return value, change if isinstance(db, zero) else change - value * (db * inverse)
