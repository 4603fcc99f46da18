"""Logarithms that vectorise, and exponentials whose gradients survive an overflow.

XLA's CPU `log` calls the C library once per element, at ten times the cost of its `exp`. Arithmetic
on the float's bits is as accurate, to a few units in the last place, but slower to compile. So each
logarithm is a primitive, which becomes that arithmetic only for large arrays in optimised CPU code.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import compat
from iwjax.engine.compile.kernels import current_tuning
from iwjax.engine.precision import Array, ArrayLike

LARGE = 2**12  # elements, from which a logarithm is compiled as arithmetic


def _exponent_and_mantissa(x: Array) -> tuple[Array, Array]:
    """Returns (e, m) with x = 2^e·m and m in [√½, √2), for a positive normal x."""
    integer = np.dtype(f"int{8 * x.dtype.itemsize}")
    shift = jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(integer)) >> shift
    mantissa = lax.bitcast_convert_type(bits - (exponent << shift), x.dtype)
    return exponent.astype(x.dtype), mantissa


def _log_from_parts(x: Array, octaves: Array, difference: Array, total: Array) -> Array:
    """Returns octaves·log 2 + 2·atanh(difference/total), or log x unless x is positive and finite.

    It ends in its only division: XLA would repeat anything cheaper for each reader of the result.
    """
    d2, t2 = difference * difference, total * total
    # The Padé approximant of atanh(s), good to 2e-17 for |s| ≤ 3 - 2√2, cleared of fractions.
    upper = (((-15159 / 35) * d2 + 4213 * t2) * d2 - 9867 * t2**2) * d2 + 6435 * t2**3
    lower = (((35 * d2 - 1260 * t2) * d2 + 6930 * t2**2) * d2 - 12012 * t2**3) * d2 + 6435 * t2**4
    regular = octaves * math.log(2) * lower + 2 * difference * total * upper
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), regular, edge) / lower


def _fast_log(x: Array) -> Array:
    exponent, m = _exponent_and_mantissa(x)
    return _log_from_parts(x, exponent, m - 1, m + 1)


def _fast_log1p(x: Array) -> Array:
    exponent, m = _exponent_and_mantissa(1 + x)
    return _log_from_parts(1 + x, exponent, jnp.where(exponent == 0, x, m - 1), m + 1)


def _fast_log_ratio(x: Array, reference: Array) -> Array:
    exponent, m = _exponent_and_mantissa(x)
    base_exponent, base = _exponent_and_mantissa(reference)
    base = jnp.where((reference > 0) & (reference < jnp.inf), base, jnp.nan)
    # Bring the two mantissas within √2 of each other, where their difference is exact.
    above, below = m > base * math.sqrt(2), m * math.sqrt(2) < base
    base = jnp.where(above, 2 * base, jnp.where(below, base / 2, base))
    return _log_from_parts(x, exponent - base_exponent + above - below, m - base, m + base)


def _plain_log_ratio(x: Array, reference: Array) -> Array:
    reference = jnp.where((reference > 0) & (reference < jnp.inf), reference, jnp.nan)
    excess = jnp.abs(x - reference) / jnp.minimum(x, reference)
    near = jnp.where(x < reference, -1, 1) * jnp.log1p(excess)
    # The difference of two values near the smallest float would be flushed to 0.
    limits = jnp.finfo(x.dtype)
    regular = (x > limits.tiny / limits.eps) & (excess < jnp.inf)
    return jnp.where(regular, near, jnp.log(x) - jnp.log(reference))


def _elementwise(name: str, plain: Callable, fast: Callable) -> Callable[..., Array]:
    """Returns `plain`, to compile as `fast` for a large array on a CPU. It has no derivative."""

    plain, fast = jax.jit(plain), jax.jit(fast)  # so that programs share one trace of each

    def on_cpu(*args: Array) -> Array:
        vectorised = args[0].size >= LARGE and current_tuning() != "least"
        return (fast if vectorised else plain)(*args)

    function = compat.elementwise(f"iwjax_{name}", plain, on_cpu)

    def apply(*args: ArrayLike) -> Array:
        dtype = jnp.result_type(*args, float)
        return function(*jnp.broadcast_arrays(*(jnp.asarray(arg, dtype) for arg in args)))

    return apply


_log = _elementwise("log", jnp.log, _fast_log)
_log1p = _elementwise("log1p", jnp.log1p, _fast_log1p)
_log_ratio = _elementwise("log_ratio", _plain_log_ratio, _fast_log_ratio)


@jax.custom_jvp
def log(x: ArrayLike) -> Array:
    return _log(x)


@jax.custom_jvp
def log1p(x: ArrayLike) -> Array:
    return _log1p(x)


@jax.custom_jvp
def log_ratio(x: ArrayLike, reference: ArrayLike) -> Array:
    """Returns log(x/reference) without overflow, equally exact in any unit.

    The reference must be positive and finite.
    """
    return _log_ratio(x, reference)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """Returns 1/x, with derivatives that never square x, which overflows in an extreme unit."""
    return 1 / x


reciprocal.defjvps(lambda dx, value, _: -(dx * value) * value)
log.defjvps(lambda dx, _, x: dx * reciprocal(x))
log1p.defjvps(lambda dx, _, x: dx * reciprocal(1 + x))


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (x, reference), (dx, dreference) = primals, tangents
    return log_ratio(x, reference), dx * reciprocal(x) - dreference * reciprocal(reference)


def stored(x: Array) -> Array:
    """Returns x, and makes XLA compute it once for all its readers, as it does any division.

    It also lets the readers of a gather vectorise.
    """
    return x / jax.lax.optimization_barrier(jnp.ones((), x.dtype))


@jax.custom_jvp
def exp(x: ArrayLike) -> Array:
    """Returns exp(x), with a derivative of 0 where it is 0 or overflows, so no 0·inf arises."""
    return jnp.exp(x)


@exp.defjvp
def _exp_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = exp(*primals)
    flat = (value == 0) | (value == jnp.inf)
    return value, jnp.where(flat, 0, jnp.where(flat, 0, value) * tangents[0])


@jax.custom_jvp
def log1mexp(log_w: ArrayLike) -> Array:
    """Returns log(1 - exp(-w)) from log w, with finite derivatives from w = 0 to w = inf."""
    w = jnp.exp(log_w)
    square = w * w
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    return jnp.where(w < 0.1, log_w - w / 2 + series, log1p(-jnp.exp(-w)))


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (log_w,), value = primals, log1mexp(*primals)
    return value, exp(log_w - value - exp(log_w)) * tangents[0]


@jax.custom_jvp
def asinh(x: Array) -> Array:
    """Returns asinh(x) for a search. It is level beyond ±1e15, where its slope is `nan`."""
    size = jnp.minimum(jnp.abs(x), 1e15)
    return jnp.sign(x) * log1p(size + size * size / (1 + jnp.sqrt(1 + size * size)))


asinh.defjvps(lambda dx, _, x: dx * jnp.where(abs(x) < 1e15, lax.rsqrt(1 + x * x), jnp.nan))
