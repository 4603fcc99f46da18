"""Life tests whose units are only inspected, with some survivors withdrawn at each inspection."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream, binomial
from iwjax.engine.precision import Array, eagerly, needs_x64
from iwjax.errors import DataError
from iwjax.sampling.censoring import is_at, listed, positive
from iwjax.sampling.scheme import Columns, Scheme


@dataclass(frozen=True)
class Inspections(Scheme):
    """Progressive interval censoring: failures are only counted, between inspections.

    A sample has a row with a count for each interval, and then one for each withdrawal
    (Aggarwala 2001).

    Args:
        times: The times of the inspections, rising. The last one ends the test.
        removals: The share of the survivors that is withdrawn at each inspection, with their number
            rounded down. The last share may be left out. By default none leaves before the end.

    Returns:
        A scheme to pass as `censoring`.

    >>> import iwjax
    >>> iwjax.draw(iwjax.InverseWeibull(2.0), 40, censoring=Inspections([1, 2], [0.25])).upper
    array([ 1.,  2., inf, inf])
    """

    name = "inspections"
    own_rows = True
    only_right_censors = False

    times: Sequence[float] | np.ndarray
    removals: Sequence[float] | np.ndarray | None = None

    def __post_init__(self) -> None:
        given = listed("times", self.times, "the time of each inspection")
        times = tuple(positive("each of times", time) for time in given)
        if (np.diff(times) <= 0).any():
            raise DataError(f"The times of the inspections must rise, unlike {list(given)}.")
        vars(self)["times"] = times
        if self.removals is not None:
            shares = listed("removals", self.removals, "a share for each inspection")
            if len(shares) not in (len(times), len(times) - 1):
                raise DataError(
                    f"removals must have a share for each of the {len(times)} inspections, or for "
                    f"all but the last, and it has {len(shares)}."
                )
            early = tuple(map(_share, shares))[: len(times) - 1]
            vars(self)["removals"] = (*early, 1.0) if any(early) else None

    @property
    def _shares(self) -> np.ndarray:
        none = np.arange(len(self.times)) == len(self.times) - 1
        return np.array(none if self.removals is None else self.removals, float)

    @property
    def _rows(self) -> int:
        return len(self.times) + len(np.flatnonzero(self._shares))

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Columns:
        dtype, shares = dist.loc.dtype, self._shares
        times, leaving = np.array(self.times, dtype), np.flatnonzero(shares)
        logsf = pytrees.refuse_gradients(
            dist.logsf(times),
            "Inspections give counts, which move in jumps and have no useful derivative in dist. "
            "Take a difference of two means, with one seed.",
        )
        lasting = jnp.where(logsf == -jnp.inf, -jnp.inf, jnp.diff(logsf, prepend=0))  # as logs

        def inspect(running: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            number, lasting, share = step
            failed = binomial(stream, number, running, -jnp.expm1(lasting), jnp.exp(lasting))
            removed = _rounded_down(share * (running - failed))
            return running - failed - removed, jnp.stack([failed, removed])

        steps = np.arange(len(times), dtype=np.uint32), lasting, shares.astype(dtype)
        units: Array = jnp.asarray(n, dtype)
        failed, removed = lax.scan(inspect, units, steps)[1].T
        lower = np.concatenate([[0], times[:-1], times[leaving]], dtype=dtype)
        upper = np.concatenate([times, np.full(len(leaving), np.inf)], dtype=dtype)
        # A distribution that is out of range must not pass for one under which nothing fails.
        time = jnp.where(jnp.isnan(logsf).any(), jnp.nan, lower)
        return Columns(time, None, jnp.asarray(upper), jnp.append(failed, removed[leaving]))

    def explains(self, sample: Observations) -> Array:
        unplanned, planned, made = self._tally(sample)
        return ~unplanned.any() & jnp.all(jnp.abs(made - planned) < 1) & (not sample.truncated)

    def check_sample(self, sample: Observations) -> None:
        with eagerly(needs_x64(sample)):
            unplanned, planned, made = map(np.asarray, self._tally(sample))
        for i in np.flatnonzero(unplanned)[:1]:
            raise DataError(
                f"At index {i}, ({sample.lower[i]:g}, {sample.upper[i]:g}] with the count "
                f"{sample.weights[i]:g} does not come from {self.text}. Give whole counts of units "
                "that failed between one inspection and the next, or were running at one."
            )
        for i in np.flatnonzero(abs(made - planned) >= 1)[:1]:
            raise DataError(
                f"{self.text} withdraws {planned[i]:g} units at the time {self.times[i]:g}, but in "
                f"these data {made[i]:g} are censored then."
            )

    def _tally(self, sample: Observations) -> tuple[Array, Array, Array]:
        """Returns the rows that no inspection gives, and the withdrawals planned and made at each.

        Those planned are not rounded, since a laboratory may round either way.
        """
        times = np.array(self.times, sample.time.dtype)[:, None]
        left_at = is_at(sample.lower, times)
        after = jnp.concatenate([sample.lower[None] <= 0, left_at[:-1]])
        failed, removed = after & is_at(sample.upper, times), left_at & (sample.upper == jnp.inf)
        unplanned = sample.keep(~(failed | removed).any(0) | (sample.weights % 1 != 0), False)
        made = sample.total(removed.astype(times.dtype))
        survivors = sample.n - jnp.cumsum(sample.total(failed.astype(times.dtype)) + made) + made
        return unplanned, self._shares.astype(times.dtype) * survivors, made


def _rounded_down(units: Array) -> Array:
    """Returns the whole part of a share of units: 0.29·100 gives 29, though floats fall short."""
    return jnp.where(units % 1 == 0, units, jnp.floor(units * (1 + 2 * jnp.finfo(units.dtype).eps)))


def _share(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise DataError(
            f"each of removals is a share of the survivors, from 0 to 1, not {value!r}."
        )
    return float(value)
