"""Erto's three physical processes whose time to failure is exactly inverse Weibull.

Each holds its constants, which broadcast. `dist` is the law that they imply, and `simulate` runs
the process itself, without using that law.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.inverse_weibull import InverseWeibull, check_positive
from iwjax.distributions.weibull import Weibull
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, map_replicates
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, ArrayLike, Numbers, Seed, as_floats, is_traced, namespace
from iwjax.errors import DataError, check_count

__all__ = ["DefensiveAttempts", "Deterioration", "StressStrength"]

_MANY_ATTEMPTS = 1e6  # beyond this, JAX's Poisson sampler loses accuracy and the count its spread


class Mechanism:
    def __post_init__(self) -> None:
        fields = vars(self)
        fields.update({name: check_positive(value, name)[()] for name, value in fields.items()})
        self._batch_with(0.0)

    def _parameters(self) -> tuple[Array, Array]:
        """Returns the shape, and the log of the scale."""
        raise NotImplementedError

    def _has_failed(self, t: Array, stream: Stream) -> Array:
        raise NotImplementedError

    def _is_valid(self) -> Array | bool:
        valid: Array | bool = True
        for value in vars(self).values():
            valid = valid & (value > 0) & (value < np.inf)
        return valid

    def _check_times(self, t: Array) -> None:
        if not np.all((t >= 0) & (t < np.inf)):
            raise DataError(f"t must be finite and not negative, not {t}.")

    def _batch_with(self, t: ArrayLike) -> tuple[int, ...]:
        shapes = [np.shape(value) for value in (*vars(self).values(), t)]
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            raise DataError(f"The constants and times do not broadcast: {shapes}.") from None

    @property
    def dist(self) -> InverseWeibull:
        """Returns the law of the time to failure; `nan` for invalid constants in a batch."""
        xp = namespace(self)
        with np.errstate(all="ignore"):
            shape, log_scale = self._parameters()
            return InverseWeibull(
                *(xp.where(self._is_valid(), p, np.nan) for p in (shape, xp.exp(log_scale)))
            )

    def simulate(self, t: Numbers, size: int, seed: Seed = 0) -> Array:
        """Returns whether each of `size` units, on a new last axis, has failed by the times `t`.

        `seed` is an int or a JAX key.
        """
        t, size = as_floats(t, "t"), check_count("size", size)
        batch = self._batch_with(t)
        if not is_traced((self, t)):
            if not np.all(self._is_valid()):
                raise DataError(f"Some constants of {self!r} are out of range.")
            self._check_times(t)
        args = broadcast((self, t, Stream.from_seed(seed)), batch)
        return map_replicates(_one_unit, args, batch, 4, size)


def _one_unit(mechanism: Mechanism, t: Array, stream: Stream, index: Array) -> Array:
    return mechanism._has_failed(t, stream.at(index))


def _weibull(shape: Array, stream: Stream) -> Array:
    return Weibull(shape).ppf(stream.uniform_at(np.uint32(0), shape.dtype))


@dataclass(frozen=True, eq=False)
class Deterioration(Mechanism):
    """A Weibull index of wear, whose scale grows as k·t^h, passes a threshold.

    Args:
        k: The index's scale at t = 1.
        h: The power of time by which that scale grows.
        v: The index's Weibull shape.
        threshold: The index at which a unit fails.

    Returns:
        The mechanism, whose `dist` has shape v·h and scale (threshold/k)^(1/h).
    """

    k: Array
    h: Array
    v: Array
    threshold: Array

    if TYPE_CHECKING:

        def __init__(self, k: Numbers, h: Numbers, v: Numbers, threshold: Numbers) -> None: ...

    def _parameters(self) -> tuple[Array, Array]:
        log = namespace(self).log
        return self.v * self.h, (log(self.threshold) - log(self.k)) / self.h

    def _has_failed(self, t: Array, stream: Stream) -> Array:
        return self.k * t**self.h * _weibull(self.v, stream) >= self.threshold


@dataclass(frozen=True, eq=False)
class StressStrength(Mechanism):
    """A Weibull stress passes a strength that falls as k·t^-h.

    Args:
        k: The strength at t = 1.
        h: The power of time by which the strength falls.
        v: The stress's Weibull shape.
        u: The stress's Weibull scale.

    Returns:
        The mechanism, whose `dist` has shape v·h and scale (k/u)^(1/h).
    """

    k: Array
    h: Array
    v: Array
    u: Array

    if TYPE_CHECKING:

        def __init__(self, k: Numbers, h: Numbers, v: Numbers, u: Numbers) -> None: ...

    def _parameters(self) -> tuple[Array, Array]:
        log = namespace(self).log
        return self.v * self.h, (log(self.k) - log(self.u)) / self.h

    def _has_failed(self, t: Array, stream: Stream) -> Array:
        return self.u * _weibull(self.v, stream) >= self.k * t**-self.h


@dataclass(frozen=True, eq=False)
class DefensiveAttempts(Mechanism):
    """Poisson(beta·t) attempts at defence, each succeeding with the chance k·t^-h, all fail.

    It describes times from k^(1/h) on, where that chance is at most 1.

    Args:
        k: The factor of the chance of success.
        h: The power of time by which that chance falls, above 1.
        beta: The attempts in a unit of time.

    Returns:
        The mechanism, whose `dist` has shape h - 1 and scale (beta·k)^(1/shape).
    """

    k: Array
    h: Array
    beta: Array

    if TYPE_CHECKING:

        def __init__(self, k: Numbers, h: Numbers, beta: Numbers) -> None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_traced(self.h) and self.h.ndim == 0 and not self.h > 1:
            raise DataError(f"h must exceed 1, or the defence never gives way; it is {self.h}.")

    def _is_valid(self) -> Array:
        return super()._is_valid() & (self.h > 1)

    def _check_times(self, t: Array) -> None:
        super()._check_times(t)
        if not np.all(t >= (first := self.k ** (1 / self.h)) * (1 - 1e-6)):
            raise DataError(f"t must be at least k^(1/h) = {first}, or a chance would exceed 1.")

    def _parameters(self) -> tuple[Array, Array]:
        log = namespace(self).log
        return self.h - 1, (log(self.beta) + log(self.k)) / (self.h - 1)

    def _has_failed(self, t: Array, stream: Stream) -> Array:
        own, expected = stream.child(), self.beta * t
        key = jax.random.wrap_key_data(jnp.stack([own.high, own.low]), impl="threefry2x32")
        drawn = jax.random.poisson(key, jnp.minimum(expected, _MANY_ATTEMPTS))
        attempts = jnp.where(expected > _MANY_ATTEMPTS, expected, drawn)
        chance = jnp.minimum(self.k * t**-self.h, 1)
        uniform = stream.uniform_at(np.uint32(0), t.dtype)
        misses_before_a_success = jnp.floor(jnp.log(uniform) / jnp.log1p(-chance))
        return misses_before_a_success >= attempts


for _each in (Deterioration, StressStrength, DefensiveAttempts):
    pytrees.register(_each)
