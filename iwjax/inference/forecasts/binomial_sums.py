"""The law of a sum of independent binomials, from its characteristic function.

Nearly all the mass lies in a window about the mean, where a Fourier series gives it. A narrow law
has every term of its series. In a wide one the later terms vanish, since the characteristic
function is at most exp(-variance·(1 - cos t)). So the work does not grow with the counts, and the
distribution function is within 1e-6 of the exact one.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine.batch.batching import power_above
from iwjax.engine.precision import Array

TERMS = 20
_SURPRISE = math.log(1e7)  # minus the log of Bernstein's bound on the mass beyond a window's end

# A complex number less 1, by its two parts. One near 1 then keeps its digits through high powers.
_NearOne = tuple[jax.Array, jax.Array]


class BinomialSum(NamedTuple):
    """The law of one sum, or of several along the leading axes."""

    mean: Array
    first: Array  # the least count in the window, which may be negative
    width: Array  # the number of counts in the window
    terms: Array  # of the distribution function's series, along the last axis

    @classmethod
    def of(cls, units: Array, hazard: Array) -> "BinomialSum":
        """Returns the law of the failures in groups of `units`, each under a cumulative hazard."""
        # Where most units fail their survivors are counted, whose chance has more digits.
        most_fail = hazard > math.log(2)
        rarer = jnp.where(most_fail, jnp.exp(-hazard), -jnp.expm1(-hazard.clip(0)))
        signed, base = jnp.where(most_fail, -rarer, rarer), (units * most_fail).sum()
        excess, variance = (units * signed).sum(), (units * rarer * (1 - rarer)).sum()
        reach = _SURPRISE / 3 + jnp.sqrt(_SURPRISE**2 / 9 + 2 * _SURPRISE * variance)
        reach = jnp.maximum(jnp.ceil(reach), TERMS)
        first, width = jnp.round(excess) - reach, 2 * reach + 1

        t = 2 * np.pi / width * jnp.arange(1, TERMS + 1, dtype=hazard.dtype)
        versine, sine = 2 * jnp.sin(t / 2) ** 2, jnp.sin(t)
        real, imaginary = _product_of_powers(
            (-rarer[:, None] * versine, signed[:, None] * sine), units.astype(np.int32)
        )
        centred = lax.complex(1 + real, imaginary) * jnp.exp(-1j * t * first)
        return cls(base + excess, base + first, width, centred / lax.complex(versine, sine))

    @property
    def last(self) -> Array:
        """Returns the greatest count in the window."""
        return self.first + self.width - 1

    def cdf(self, count: Array) -> Array:
        """Returns the chance of at most `count` failures."""
        share = jnp.clip((count - self.first + 1) / self.width, 0, 1)
        turn = jnp.exp(-2j * np.pi * share)
        waves = turn * jnp.polyval(jnp.moveaxis(self.terms[..., ::-1], -1, 0), turn, unroll=1)
        return share + 2 * (self.terms.sum(-1) - waves).real / self.width


def _product_of_powers(factors: _NearOne, powers: Array) -> _NearOne:
    """Returns the product along the first axis, a binary digit of all the `powers` at a time."""

    def digit(state: tuple[jax.Array, _NearOne]) -> tuple[jax.Array, _NearOne]:
        place, so_far = state
        taken = (powers & place > 0)[:, None]
        product = _product((jnp.where(taken, factors[0], 0), jnp.where(taken, factors[1], 0)))
        return place >> 1, _times(_times(so_far, so_far), product)

    highest, one = 1 << (31 - lax.clz(powers.max() | 1)), jnp.zeros_like(factors[0][0])
    return lax.while_loop(lambda state: state[0] > 0, digit, (highest, (one, one)))[1]


def _product(factors: _NearOne) -> _NearOne:
    """Returns the product along the first axis, by halves."""
    spare = power_above(len(factors[0])) - len(factors[0])
    real, imaginary = (jnp.pad(part, ((0, spare), (0, 0))) for part in factors)
    while half := len(real) // 2:
        real, imaginary = _times((real[:half], imaginary[:half]), (real[half:], imaginary[half:]))
    return real[0], imaginary[0]


def _times(left: _NearOne, right: _NearOne) -> _NearOne:
    (a, b), (c, d) = left, right
    return a + c + (a * c - b * d), b + d + (a * d + b * c)
