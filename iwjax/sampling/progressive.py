"""Life tests that withdraw some of their survivors at each failure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.observations import Observations, Observed, at_most_right_censored, given_weights
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import summary
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError, check_count
from iwjax.sampling.censoring import Censoring, is_at, is_by, listed, ordered_lifetimes
from iwjax.sampling.scheme import CENSORING_LANE, Columns, Drawn, Scheme
from iwjax.sampling.stopping import cut_short


@dataclass(frozen=True)
class _Withdraws(Censoring):
    removals: Sequence[int] | np.ndarray

    def __post_init__(self) -> None:
        given = listed("removals", self.removals, "a count for each failure")
        vars(self)["removals"] = tuple(check_count("each of removals", k, 0) for k in given)
        super().__post_init__()

    @property
    def units(self) -> int:
        """Returns the number of units on test: the failures and the withdrawals."""
        return len(self.removals) + sum(self.removals)

    def check_units(self, n: int) -> None:
        if n != self.units:
            raise DataError(
                f"removals describe {len(self.removals)} failures and {sum(self.removals)} "
                f"withdrawals, so n must be {self.units}, not {n}."
            )

    def explains(self, sample: Observations) -> Array:
        return (sample.events == len(self.removals)) & (sample.n == self.units)

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        made = self._removals_made(dist, stream)
        # Each failure is followed by the units withdrawn at it. The last takes all the rest.
        first = jnp.cumsum(1 + made) - (1 + made)
        event = jnp.zeros(size, bool).at[first].set(True, mode="drop")
        return Drawn(self._failures(dist, stream, made)[jnp.cumsum(event) - 1], event)

    @property
    def _rows(self) -> int:
        return 2 * len(self.removals)

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> Columns:
        made, failures = self._removals_made(dist, stream), len(self.removals)
        time = jnp.tile(self._failures(dist, stream, made), 2)
        counts = jnp.append(jnp.ones(failures, n.dtype), made.astype(n.dtype))
        counts = counts.at[-1].add(n - counts.sum())
        return Columns(time, jnp.arange(self._rows) < failures, weights=counts)

    def _removals_made(self, dist: Distribution, stream: Stream) -> Array:
        """Returns the removals of one test, but for any that are put off to its end."""
        return jnp.array(self.removals)

    def _failures(self, dist: Distribution, stream: Stream, removals: Array) -> Array:
        gone = jnp.cumsum(1 + removals) - (1 + removals)
        return ordered_lifetimes(dist, stream, self.units - gone)

    def _withdrawn(self, life: Array, stream: Stream, until: float) -> Drawn:
        """Returns what is seen if random survivors are withdrawn at each failure before `until`."""
        order = jnp.argsort(stream.uniform(len(life), life.dtype, CENSORING_LANE))
        life, places = life[order], jnp.arange(len(life))

        def fail(state: tuple[Array, Drawn], count: Array) -> tuple[tuple[Array, Drawn], None]:
            running, seen = state
            first = jnp.argmin(jnp.where(running, life, jnp.inf))
            seen = Drawn(jnp.where(running, life[first], seen.time), seen.event | (places == first))
            running &= places != first
            return (running & (jnp.cumsum(running) > (life[first] < until) * count), seen), None

        start: tuple[Array, Drawn] = order < self.units, Drawn(life, places < 0)
        time, event = lax.scan(fail, start, jnp.array(self.removals))[0][1]
        back = jnp.argsort(order)
        return Drawn(time[back], event[back])


@dataclass(frozen=True)
class Progressive(_Withdraws):
    """Progressive Type II: survivors are withdrawn at each failure.

    Args:
        removals: The number of survivors withdrawn at each failure.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "progressive"
    pivotal = True

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return self._withdrawn(life, stream, np.inf)

    def check_sample(self, sample: Observations) -> None:
        _check_withdrawals(self, self.removals, sample)


@dataclass(frozen=True)
class AdaptiveProgressive(_Withdraws):
    """Progressive Type II that stops withdrawing units when the test runs long.

    Args:
        removals: The number of survivors to withdraw at each failure.
        time: After this time, no unit is withdrawn until the last failure.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "adaptive-progressive"
    traceable = ("time",)

    time: float

    def _traced(self, setting: Array) -> Array:
        return pytrees.refuse_gradients(
            super()._traced(setting),
            "The time of AdaptiveProgressive only decides which units are withdrawn, so a draw "
            "moves in jumps and has no useful derivative in it. Take a difference of two means.",
        )

    def _removals_made(self, dist: Distribution, stream: Stream) -> Array:
        planned = jnp.array(self.removals)
        # Up to the first failure after `time`, the planned test and the adapted one are the same.
        return jnp.where(self._failures(dist, stream, planned) < self.time, planned, 0)

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return self._withdrawn(life, stream, self.time)


@dataclass(frozen=True)
class ProgressiveHybrid(_Withdraws):
    """Progressive Type II that stops at a time, if it is still running (Kundu and Joarder 2006).

    Args:
        removals: The number of survivors withdrawn at each failure.
        time: The time at which any units that remain are withdrawn.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "progressive-hybrid"
    traceable = ("time",)

    time: float

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        return cut_short(super().draw(dist, stream, size, n), self.time)

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> Columns:
        time, event, _, counts, _ = super()._draw_rows(dist, stream, n)
        assert event is not None
        return Columns(*cut_short(Drawn(time, event), self.time), weights=counts)

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return cut_short(self._withdrawn(life, stream, np.inf), self.time)

    def explains(self, sample: Observations) -> Array:
        last, missing = sample.keep(sample.time, -jnp.inf).max(), len(self.removals) - sample.events
        ended = jnp.where(missing == 0, is_by(last, self.time), is_at(last, self.time))
        return (sample.n == self.units) & (missing >= 0) & ended

    def check_sample(self, sample: Observations) -> None:
        _check_withdrawals(self, self.removals, sample, until=self.time)


@dataclass(frozen=True)
class FirstFailure(Scheme):
    """Progressive first-failure censoring: a group of units leaves the test at its first failure.

    `n` counts the groups (Wu and Kuş 2009). A sample counts their units, in two rows for each
    failure. `fit` also takes a row for each group, or the failure times alone.

    Args:
        group_size: The number of units in each group.
        removals: The number of other groups withdrawn at each failure.

    Returns:
        A scheme to pass as `censoring`.

    >>> import iwjax
    >>> iwjax.fit([0.8, 1.1, 1.9], censoring=FirstFailure(4, [2, 0, 1])).data
    Sample(right-censored, n=24, events=3)
    """

    name = "first-failure"
    pivotal = own_rows = True

    group_size: int
    removals: Sequence[int] | np.ndarray

    def __post_init__(self) -> None:
        vars(self)["group_size"] = check_count("group_size", self.group_size)
        vars(self)["removals"] = self._of_groups.removals

    @cached_property
    def _of_groups(self) -> Progressive:
        return Progressive(self.removals)

    @cached_property
    def _of_units(self) -> Progressive:
        """Returns the same test, as the progressive censoring of single units that it is."""
        return Progressive([self.group_size * (1 + groups) - 1 for groups in self.removals])

    @property
    def _rows(self) -> int:
        return self._of_units._rows

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Columns:
        units = self._of_units
        return units._draw_rows(dist, stream, jnp.asarray(units.units, dist.loc.dtype))

    def check_units(self, n: int) -> None:
        try:
            self._of_groups.check_units(n)
        except DataError as error:
            raise DataError(f"n counts the groups. Their {error}") from None

    def explains(self, sample: Observations) -> Array:
        return self._of_units.explains(sample)

    def check_sample(self, sample: Observations) -> None:
        if sample.n != self._of_units.units:
            raise DataError(
                f"Give data from {self.text} as their {len(self.removals)} failure times, or with "
                f"all {self._of_groups.units} groups or all {self._of_units.units} units. These "
                f"have {sample.n:g} values."
            )
        _check_withdrawals(self, self._of_units.removals, sample)

    def attached_to(self, sample: Observed, family: type[Distribution]) -> Observed:
        if at_most_right_censored(sample) and not is_traced(given_weights(sample)):
            sample = self._with_every_unit(sample)
        return super().attached_to(sample, family)

    def _with_every_unit(self, sample: Observed) -> Observed:
        """Returns a sample of groups, or of their failures alone, as a sample of units."""
        xp, time = namespace(sample), sample.time
        # In NumPy, the counts stay plain numbers under `jit`, as resampling needs.
        counts = sample.weights if sample.weighted else np.ones(time.shape, time.dtype)
        failed = counts if sample.kind == "complete" else counts * sample.event
        if np.any(summary(lambda x: x.sum(-1), counts) == self._of_groups.units):
            others = counts * self.group_size - failed
        elif sample.size == len(self.removals) and not sample.weighted:
            time, others = xp.sort(time), counts * np.array(self._of_units.removals, time.dtype)
        else:
            return sample
        weights = namespace(failed).concatenate([failed, others], -1)
        flags = np.broadcast_to(np.arange(2 * sample.size) < sample.size, weights.shape)
        time = xp.concatenate([time, time], -1)
        return pytrees.replace(sample, time=time, _event=flags, _weights=weights)


def _check_withdrawals(
    scheme: Scheme,
    removals: Sequence[int] | np.ndarray,
    sample: Observations,
    until: float = np.inf,
) -> None:
    """Raises unless each failure of a concrete sample, before `until`, has its `removals`."""
    time, event, weights = map(np.asarray, (sample.time, sample.event, sample.weights))
    whole, seen = np.all(weights % 1 == 0) and np.all(weights >= 0), weights[event].sum()
    if not whole or seen > len(removals) or (seen < len(removals) and until == np.inf):
        return  # the fit reports that
    failures = np.sort(np.repeat(time[event], weights[event].astype(int)))
    for at in np.unique(failures[failures < until]):
        planned = np.sum(removals[: len(failures)], where=failures == at)
        if (made := weights[~event & (time == at)].sum()) != planned:
            raise DataError(
                f"{scheme} withdraws {planned} at the failure time {at:g}, but in these data "
                f"{made:g} are censored then."
            )
    stray = ~event & (weights > 0) & ~np.isin(time, failures) & ~np.asarray(is_by(until, time))
    if until < np.inf and stray.any():
        raise DataError(
            f"{scheme} withdraws units only at a failure or at its end, but in these data one is "
            f"censored at {time[stray][0]:g}."
        )
