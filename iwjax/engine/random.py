"""Random streams in which every number is a function of (seed, replicate, position) alone."""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from iwjax.engine.fusion import unfused
from iwjax.engine.precision import Array, ArrayLike, Seed, is_traced, namespace
from iwjax.errors import DataError, check_count

Word: TypeAlias = Array | np.uint32

_LANE = 2**28  # positions in one lane; the sixteenth lane names child streams
_CHILDREN = 15 * _LANE


def threefry(key: tuple[Word, Word], counter: tuple[Word, Word]) -> tuple[Word, Word]:
    """Threefry-2x32 (Salmon et al. 2011), bit for bit JAX's own.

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
        """From an int or a JAX key. A concrete key becomes NumPy: it does not set the precision."""
        if isinstance(seed, Stream):
            return seed
        if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            seed = jax.random.key_data(seed)
        if is_traced(seed) and np.shape(seed) == ():
            seed = jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
        if np.shape(seed) == ():
            number = seed.item() if hasattr(seed, "item") else seed
            high, low = divmod(check_count("seed", number, 0, 2**64 - 1), 2**32)
            return cls(np.uint32(high), np.uint32(low), np.uint32(0))
        if getattr(seed, "dtype", None) != np.uint32 or np.shape(seed) not in ((2,), (4,)):
            raise DataError("seed must be a whole number or one JAX key.")
        words = jnp.asarray(seed) if is_traced(seed) else np.asarray(seed)
        return cls(words[-2], words[-1], np.uint32(0))

    def at(self, replicate: ArrayLike) -> "Stream":
        """The stream of another replicate, or of an array of them."""
        xp = namespace(self, replicate)
        return Stream(*xp.broadcast_arrays(self.high, self.low, xp.asarray(replicate, np.uint32)))

    def child(self, purpose: int = 0) -> "Stream":
        """A family of replicates that belongs to this replicate alone, such as its resamples."""
        key, counter = (self.high, self.low), (self.replicate, np.uint32(_CHILDREN + purpose))
        with np.errstate(over="ignore"):
            high, low = (_traced_threefry if is_traced(self) else threefry)(key, counter)
        return Stream(high, low, namespace(high).zeros_like(high))

    def for_batch(self, batch_shape: tuple[int, ...], purpose: int = 0) -> "Stream":
        """A child for each sample of a batch; one sample alone gets the first."""
        numbers = np.arange(np.prod(batch_shape, dtype=int)).reshape(batch_shape)
        return self.child(purpose).at(numbers).child()

    def uniform(self, size: int, dtype: DTypeLike, lane: int = 0) -> Array:
        """`size` uniforms strictly inside (0, 1). Lanes 0 to 14 are independent."""
        return self.uniform_at(lax.iota(np.uint32, size), dtype, lane)

    def uniform_at(self, position: Word, dtype: DTypeLike, lane: int = 0) -> Array:
        counter = (self.replicate, position + np.uint32(lane * _LANE))
        return _UNIFORM[np.dtype(dtype)]((self.high, self.low), counter)
