"""Random streams, and uniform and multinomial draws from them.

Every number is a function of (seed, replicate, position) alone, so no result depends on how the
work is divided.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from iwjax.engine.batch.sharding import first_row
from iwjax.engine.numerics.loops import unfused, while_loop
from iwjax.engine.precision import Array, ArrayLike, PyTree, Seed, is_traced, namespace
from iwjax.errors import DataError, check_count

Word: TypeAlias = Array | np.uint32

_LANE = 2**28  # positions in one lane; the sixteenth lane names child streams
_CHILDREN = 15 * _LANE
_ATTEMPTS = 7  # the `purpose` of the child stream that gives a binomial draw its attempts
_KEY = 8  # the `purpose` of the child stream that gives a JAX key
_SMALL_MEAN = 10  # a binomial's, below which rejection does not hold and inversion is quick


def threefry(key: tuple[Word, Word], counter: tuple[Word, Word]) -> tuple[Word, Word]:
    """Returns the Threefry-2x32 hash (Salmon et al. 2011), bit for bit as JAX computes it.

    JAX rolls the rounds into a loop on CPU; unrolled they vectorise.
    """
    keys = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    x, y = counter[0] + keys[0], counter[1] + keys[1]
    for block in range(5):
        for turn in (17, 29, 16, 24) if block % 2 else (13, 15, 26, 6):
            x = x + y
            y = x ^ ((y << turn) | (y >> (32 - turn)))
        x, y = x + keys[(block + 1) % 3], y + keys[(block + 2) % 3] + np.uint32(block + 1)
    return x, y


_traced_threefry = jax.jit(threefry)


def _uniform(dtype: np.dtype, key: tuple[Word, Word], counter: tuple[Word, Word]) -> Array:
    high, low = _traced_threefry(key, counter)
    if dtype == np.float64:
        bits = (high.astype(np.uint64) << 20) | (low >> 12) | np.float64(1).view(np.uint64)
    else:
        bits = (high >> 9) | np.float32(1).view(np.uint32)
    # From [1, 2) to the midpoints of its steps, so that neither 0 nor 1 is drawn.
    return lax.bitcast_convert_type(bits, dtype) - (1 - float(jnp.finfo(dtype).eps) / 2)


# The generator must never fuse into a reduction. LLVM would search that loop for a checksum, along
# each of the exponentially many paths through the twenty rounds (llvm-project pull request 211711).
_UNIFORM = {
    dtype: unfused(functools.partial(_uniform, dtype))
    for dtype in (np.dtype(np.float32), np.dtype(np.float64))
}


class Stream(NamedTuple):
    """One replicate's random numbers. A pytree, so a batch of streams maps like any array."""

    high: Word
    low: Word
    replicate: Word

    @classmethod
    def from_seed(cls, seed: "Seed | Stream") -> "Stream":
        """Returns the stream of an int or a JAX key. A concrete key does not set the precision."""
        if isinstance(seed, Stream):
            return seed
        if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            seed = jax.random.key_data(seed)
        if is_traced(seed) and np.shape(seed) == () and jnp.result_type(seed).kind in "iu":
            seed = jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
        if np.shape(seed) == ():
            number = seed.item() if hasattr(seed, "item") and not is_traced(seed) else seed
            high, low = divmod(check_count("seed", number, 0, 2**64 - 1), 2**32)
            return cls(np.uint32(high), np.uint32(low), np.uint32(0))
        if getattr(seed, "dtype", None) != np.uint32 or np.shape(seed) not in ((2,), (4,)):
            raise DataError("seed must be a whole number or one JAX key.")
        words = jnp.asarray(seed) if is_traced(seed) else np.asarray(seed)
        return cls(words[-2], words[-1], np.uint32(0))

    def at(self, replicate: ArrayLike) -> "Stream":
        """Returns the stream of another replicate, or of an array of them."""
        xp = namespace(self, replicate)
        return Stream(*xp.broadcast_arrays(self.high, self.low, xp.asarray(replicate, np.uint32)))

    def child(self, purpose: int = 0) -> "Stream":
        """Returns a new stream for this replicate's own replicates, such as its resamples.

        Children with different `purpose` numbers are independent.
        """
        key, counter = (self.high, self.low), (self.replicate, np.uint32(_CHILDREN + purpose))
        with np.errstate(over="ignore"):
            high, low = (_traced_threefry if is_traced(self) else threefry)(key, counter)
        return Stream(high, low, namespace(high).zeros_like(high))

    def for_batch(
        self, batch_shape: tuple[int, ...], purpose: int = 0, *, of: PyTree = None
    ) -> "Stream":
        """Returns a child stream for each sample of a batch. A single sample gets the first.

        Inside a `shard_map`, the samples `of` the batch are numbered across the devices.
        """
        numbers = np.arange(math.prod(batch_shape)).reshape(batch_shape)
        first = first_row(of, numbers.size) if batch_shape else 0
        return self.child(purpose).at(first + numbers).child()

    def key(self) -> Array:
        """Returns a JAX key for code that draws by `jax.random`. Each replicate has its own."""
        return jax.random.wrap_key_data(jnp.stack(self.child(_KEY)[:2]), impl="threefry2x32")

    def uniform(self, size: int, dtype: DTypeLike, lane: int = 0) -> Array:
        """Returns `size` uniforms strictly inside (0, 1). Lanes 0 to 14 are independent."""
        return self.uniform_at(lax.iota(np.uint32, size), dtype, lane)

    def uniform_at(self, position: Word, dtype: DTypeLike, lane: int = 0) -> Array:
        """Returns the uniforms at these positions of a lane."""
        counter = (self.replicate, position + np.uint32(lane * _LANE))
        return _UNIFORM[np.dtype(dtype)]((self.high, self.low), counter)


def multinomial(stream: Stream, units: Array, chances: Array) -> Array:
    """Shares each column's `units` among its outcomes, in a time that does not grow with them.

    Returns the counts as integers. `chances` has the shape (outcomes, columns), and a column need
    not add up to 1. Outcomes of chance 0 at the end change no count. A column with no chance at all
    gets no units.
    """
    # An invalid sample's negative chance would never be accepted, and stall its whole batch.
    chances = lax.stop_gradient(jnp.where(chances > 0, chances, 0))
    later = jnp.pad(lax.cumsum(chances, reverse=True)[1:], ((0, 1), (0, 0)))
    positions = lax.iota(np.uint32, chances.size).reshape(chances.shape)

    def share(left: Array, outcome: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        chance, rest, position = outcome
        count = binomial(stream, position, left, chance, rest)
        return left - count, count

    return lax.scan(share, units.astype(np.int32), (chances, later, positions))[1]


def binomial(stream: Stream, position: Array, units: Array, chance: Array, rest: Array) -> Array:
    """Returns how many `units` have an outcome at the odds of `chance` to `rest`, in their type.

    Draws at different positions of the stream are independent.
    """
    rarer = lax.stop_gradient(jnp.nan_to_num(jnp.minimum(chance, rest) / (chance + rest)))
    units = lax.stop_gradient(units)
    drawn = _binomial(stream.child(_ATTEMPTS), position, units.astype(rarer.dtype), rarer)
    drawn = jnp.minimum(drawn.astype(units.dtype), units)  # which float32 can round up
    return jnp.where(chance > rest, units - drawn, drawn)


class _Attempt(NamedTuple):
    number: Array
    accepted: Array
    successes: Array
    uniform: Array


def _binomial(attempts: Stream, position: Array, n: Array, p: Array) -> Array:
    """Returns binomial draws for p up to 1/2, by rejection (Hörmann 1993) or by inversion."""
    small, spread = n * p < _SMALL_MEAN, jnp.sqrt(n * p * (1 - p))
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
    inverted = _binomial_quantile(found.uniform, jnp.where(small, n, 0), p)
    return jnp.where(small, inverted, found.successes)


def _log_ratio_to_mode(k: Array, n: Array, p: Array) -> Array:
    """Returns log P(k)/P(mode), in a form whose rounding error does not grow with n."""
    mode = jnp.floor((n + 1) * p)
    gap = k - mode
    errors = _stirling_error(jnp.stack([mode, n - mode, k, n - k]))
    return (
        gap * jnp.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        - (mode + 0.5) * jnp.log1p(gap / (mode + 1))
        - (n - mode + 0.5) * jnp.log1p(-gap / (n - mode + 1))
        + (errors[0] + errors[1] - errors[2] - errors[3])
    )


_STIRLING_ERRORS = [
    math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2 for x in range(1, 17)
]


def _stirling_error(k: Array) -> Array:
    """Returns log k! minus Stirling's formula at k + 1."""
    x = 1 / (k + 1)
    series = x * (1 / 12 - x**2 * (1 / 360 - x**2 * (1 / 1260 - x**2 / 1680)))
    listed = jnp.array(_STIRLING_ERRORS, k.dtype).at[k.astype(np.int32)].get(mode="clip")
    return jnp.where(k < len(_STIRLING_ERRORS), listed, series)


_Search = tuple[Array, Array, Array]  # a count, its chance, and what is left of the uniform


def _binomial_quantile(uniform: Array, n: Array, p: Array) -> Array:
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
