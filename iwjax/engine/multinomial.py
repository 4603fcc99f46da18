"""Binomial and multinomial draws from a stream, in a time that does not grow with the counts."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream

_ATTEMPTS = 7  # the purpose of the child stream, whose replicates are a draw's attempts
_SMALL = 10  # the mean below which rejection does not hold, and inversion is quick


def multinomial(stream: Stream, units: Array, chances: Array) -> Array:
    """Shares each column's `units` among its outcomes, and returns the counts as integers.

    `chances` has the shape (outcomes, columns), and a column need not add up to 1. Outcomes of
    chance 0 at the end change no count. A column with no chance at all gets no units.
    """
    # An invalid sample's negative chance would never be accepted, and stall its whole batch.
    chances = lax.stop_gradient(jnp.where(chances > 0, chances, 0))
    attempts = stream.child(_ATTEMPTS)
    later = jnp.pad(lax.cumsum(chances, reverse=True)[1:], ((0, 1), (0, 0)))
    positions = lax.iota(np.uint32, chances.size).reshape(chances.shape)

    def share(left: Array, outcome: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        chance, rest, position = outcome
        rarer = jnp.nan_to_num(jnp.minimum(chance, rest) / (chance + rest))
        drawn = _binomial(attempts, position, left.astype(rarer.dtype), rarer).astype(left.dtype)
        drawn = jnp.minimum(drawn, left)  # which float32 can round up
        count = jnp.where(chance > rest, left - drawn, drawn)
        return left - count, count

    return lax.scan(share, units.astype(np.int32), (chances, later, positions))[1]


class _Attempt(NamedTuple):
    number: Array
    accepted: Array
    successes: Array
    uniform: Array


def _binomial(attempts: Stream, position: Array, n: Array, p: Array) -> Array:
    """Draws for p up to 1/2: by transformed rejection (Hörmann 1993), or else by inversion."""
    small, spread = n * p < _SMALL, jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p

    def attempt(last: _Attempt) -> _Attempt:
        both = jnp.stack([2 * position, 2 * position + 1])
        u, v = attempts.at(last.number).uniform_at(both, p.dtype)
        edge = 0.5 - jnp.abs(u - 0.5)
        k = jnp.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
        height = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
        fits = (k >= 0) & (k <= n) & (jnp.log(height) <= _log_ratio_to_mode(k, n, p))
        successes = jnp.where(last.accepted, last.successes, k)
        uniform = jnp.where(last.accepted, last.uniform, u)
        return _Attempt(last.number + 1, last.accepted | small | fits, successes, uniform)

    first = _Attempt(jnp.uint32(0), n * p == 0, jnp.zeros_like(p), jnp.zeros_like(p))
    found = while_loop(lambda state: ~state.accepted.all(), attempt, first)
    inverted = _inverted(found.uniform, jnp.where(small, n, 0), p)
    return jnp.where(small, inverted, found.successes)


def _log_ratio_to_mode(k: Array, n: Array, p: Array) -> Array:
    """Returns log P(k)/P(mode), in a form whose rounding error does not grow with n."""
    mode = jnp.floor((n + 1) * p)
    gap = k - mode
    rests = _stirling_rest(jnp.stack([mode, n - mode, k, n - k]))
    return (
        gap * jnp.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        - (mode + 0.5) * jnp.log1p(gap / (mode + 1))
        - (n - mode + 0.5) * jnp.log1p(-gap / (n - mode + 1))
        + (rests[0] + rests[1] - rests[2] - rests[3])
    )


_RESTS = [
    math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2 for x in range(1, 17)
]


def _stirling_rest(k: Array) -> Array:
    """Returns what Stirling's formula at k + 1 leaves of log k!."""
    x = 1 / (k + 1)
    series = x * (1 / 12 - x**2 * (1 / 360 - x**2 * (1 / 1260 - x**2 / 1680)))
    listed = jnp.array(_RESTS, k.dtype).at[k.astype(np.int32)].get(mode="clip")
    return jnp.where(k < len(_RESTS), listed, series)


_Search = tuple[Array, Array, Array]  # a count, its chance, and what is left of the uniform


def _inverted(uniform: Array, n: Array, p: Array) -> Array:
    """Returns the binomial quantile at `uniform`, by adding up the chances from 0."""
    # Rounding may leave the sum short of `uniform`, so the search also ends with the chances.
    least = jnp.finfo(p.dtype).eps / 16

    def beyond(state: _Search) -> Array:
        k, chance, left = state
        return (left > chance) & (chance > least) & (k < n)

    def advance(state: _Search) -> _Search:
        (k, chance, left), on = state, beyond(state)
        following = chance * (n - k) * p / ((k + 1) * (1 - p))
        return k + on, jnp.where(on, following, 0), left - chance

    first: _Search = jnp.zeros_like(p), jnp.exp(n * jnp.log1p(-p)), uniform
    return while_loop(lambda state: beyond(state).any(), advance, first)[0]
