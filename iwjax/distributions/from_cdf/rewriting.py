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

from iwjax.distributions.special.incomplete import gamma_tails, log_beta_tail
from iwjax.engine import compat
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike

Formula = Callable[..., ArrayLike]


class _Term(NamedTuple):
    """A value. With `inner` it equals offset + sign·inner, or offset + sign·exp(inner)."""

    value: Array
    varies: bool = True  # with the formula's arguments
    inner: "_Term | None" = None
    exponential: bool = False
    offset: float = 0
    sign: int = 1
    is_time: bool = False
    log: Array | None = None  # for time and its multiples, so that one logarithm serves them all


def exactly(function: Formula, x: Array, *values: Array) -> Array:
    """Returns `function` of scalars, with its steps rewritten so that they do not cancel."""
    return _evaluate(function, _Term(x), values).value


def log_density(function: Formula, sign: int, x: Array, *values: Array) -> Array:
    """Returns the log-density of log time, from the log-CDF (sign 1) or log survival (sign -1)."""

    def parts(x: Array, log_x: Array) -> tuple[Array, Array]:
        """The log-density is the first plus the log of the second's slope."""
        term = _evaluate(function, _Term(x, log=log_x, is_time=True), values)
        if term.inner and term.exponential:
            return term.value + term.inner.value, sign * term.sign * term.inner.value
        return term.value, sign * term.value

    (level, _), (_, rate) = jax.jvp(parts, (x, fastmath.log(x)), (x, jnp.ones_like(x)))
    return jnp.where(level == -jnp.inf, -jnp.inf, level + fastmath.log(rate))


def _evaluate(function: Formula, x: _Term, values: Sequence[Array]) -> _Term:
    traced = jax.make_jaxpr(function)(x.value, *values)
    terms = compat.interpret(traced, [x, *map(_Term, values)], _fixed, _apply)
    return terms[0] if terms else _Term(jnp.asarray(function(x.value, *values)))


def _fixed(value: Array) -> _Term:
    return _Term(value, varies=False)


def _apply(name: str, terms: list[_Term], bind: Callable[..., Sequence[Array]]) -> list[_Term]:
    varies = any(term.varies for term in terms)
    floats = all(jnp.issubdtype(jnp.result_type(term.value), jnp.floating) for term in terms)
    if (
        varies
        and floats
        and (term := _rewritten(name, terms[0], terms[-1]) or _special(name, terms))
    ):
        return [term]
    return [_Term(value, varies) for value in bind(*(term.value for term in terms))]


def _rewritten(name: str, a: _Term, b: _Term) -> _Term | None:
    """Returns the result of a step of one operand or two, if there is a better way to take it."""
    match name:
        case "neg":
            return _negated(a)
        case "add" if _is_one(a):
            return _plus(b, float(a.value))
        case "add" | "sub" if _is_one(b):
            return _plus(a, float(b.value) * (1 if name == "add" else -1))
        case "sub" if _is_one(a):
            return _plus(_negated(b), float(a.value))
        case "mul" if a.is_time or b.is_time:
            return _Term(a.value * b.value, log=_log(a).value + _log(b).value)
        case "div" if b.varies:
            log = _log(a).value - _log(b).value if a.is_time or b.is_time else None
            return _Term(_quotient(a.value, b.value), log=log)
        case "exp":
            return _exp(a)
        case "expm1":
            return _plus(_exp(a), -1)
        case "log":
            return _log(a)
        case "log1p":
            return _log(_plus(a, 1))
        case "pow" if b.varies:  # a fixed power may be whole, and its base negative
            return _exp(_Term(b.value * _log(a).value))
    return None


def _special(name: str, terms: list[_Term]) -> _Term | None:
    """Returns an incomplete gamma or beta function, which JAX cannot differentiate twice."""
    if not any(shape.varies for shape in terms[:-1]):
        return None
    x = terms[-1]
    if name in ("igamma", "igammac"):
        tails = gamma_tails(*jnp.broadcast_arrays(terms[0].value, _log(x).value))
        return _exp(_Term(tails.lower if name == "igamma" else tails.upper))
    if name == "regularized_incomplete_beta":
        logs = _log(x).value, _log(_plus(_negated(x), 1)).value
        tail, upper = log_beta_tail(terms[0].value, terms[1].value, *logs)
        return _exp(_Term(jnp.where(upper, log_complement(jnp.where(upper, tail, -1)), tail)))
    return None


def _is_one(term: _Term) -> bool:
    """Returns whether it is the literal 1 or -1."""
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
    if a.log is not None:
        return _Term(a.log)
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
    """Returns log(1 - p) from log p."""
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
