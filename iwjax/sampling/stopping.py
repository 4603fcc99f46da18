"""Life tests that stop all their units at once: at a time, at a failure, or by a rule of both."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError, check_count
from iwjax.sampling.censoring import Censoring, censor, is_at, is_by, ordered_lifetimes
from iwjax.sampling.scheme import Columns, Drawn

Failure = Callable[[int], Array]  # gives the time of the k-th failure, from k = 1


@dataclass(frozen=True)
class _Stops(Censoring):
    """A test is defined by its `_end`, from which it draws samples and recognises its own."""

    def __post_init__(self) -> None:
        for name in self._counts:
            vars(self)[name] = check_count(name, getattr(self, name))
        super().__post_init__()

    @property
    def _counts(self) -> list[str]:
        """Returns the names of the settings that count failures, which are all but the times."""
        return [name for name in vars(self) if name not in self.traceable]

    def _end(self, failure: Failure) -> Array | float:
        """Returns when the test stops: by minima and maxima of failure times and settings."""
        raise NotImplementedError

    def check_units(self, n: int) -> None:
        for name in self._counts:
            if (count := getattr(self, name)) > n:
                raise DataError(f"{name} = {count} is more than the n = {n} units on test.")

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return censor(life, self._end(lambda k: jnp.sort(life)[k - 1]))

    def explains(self, sample: Observations) -> Array:
        last = sample.keep(jnp.where(sample.event, sample.time, -jnp.inf), -jnp.inf).max()
        failures = sample.events

        def failure(k: int) -> Array:
            # A failure before the last did not stop the test, so its time plays no part.
            return jnp.select([failures > k, failures < k], [-jnp.inf, jnp.inf], last)

        end = self._end(failure)
        withdrawn_at_end = sample.keep(sample.event | is_at(sample.time, end), True).all()
        return is_by(last, end) & jnp.isfinite(end) & withdrawn_at_end


@dataclass(frozen=True)
class TypeI(_Stops):
    """The test stops at a fixed time.

    Args:
        time: The time at which the test stops.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "type-i"
    unit_by_unit = True
    traceable = ("time",)

    time: float

    def _end(self, failure: Failure) -> float:
        return self.time


@dataclass(frozen=True)
class _AtMost(_Stops):
    """A test that never sees more than its `failures`, so that no later one need be drawn."""

    failures: int

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        times = ordered_lifetimes(dist, stream, n - jnp.arange(self.failures))
        place = jnp.arange(size)
        return Drawn(times[jnp.minimum(place, self.failures - 1)], place < self.failures)

    @property
    def _rows(self) -> int:
        return self.failures + 1

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> Columns:
        counts = jnp.append(jnp.ones(self.failures, n.dtype), n - self.failures)
        return Columns(*self.draw(dist, stream, self._rows, n), weights=counts)


@dataclass(frozen=True)
class TypeII(_AtMost):
    """The test stops at a fixed number of failures.

    Args:
        failures: The number of failures at which the test stops.

    Returns:
        A scheme to pass as `censoring`.

    >>> import iwjax
    >>> iwjax.draw(iwjax.InverseWeibull(2.0), 10, censoring=TypeII(6))
    Sample(right-censored, n=10, events=6)
    """

    name = "type-ii"
    pivotal = True

    def _end(self, failure: Failure) -> Array:
        return failure(self.failures)


@dataclass(frozen=True)
class Hybrid(_AtMost):
    """The test stops at a number of failures or at a time, whichever comes first.

    Args:
        failures: The number of failures at which the test stops.
        time: The time at which the test stops.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "hybrid"
    traceable = ("time",)

    time: float

    def _end(self, failure: Failure) -> Array:
        return jnp.minimum(failure(self.failures), self.time)

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        return cut_short(super().draw(dist, stream, size, n), self.time)


@dataclass(frozen=True)
class _AtLeast(_Stops):
    """A test that always waits for some failures, and may see all its units fail."""

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        times = ordered_lifetimes(dist, stream, n - jnp.arange(size))
        return censor(times, self._end(lambda k: times[k - 1]))


@dataclass(frozen=True)
class HybridII(_AtLeast):
    """Type II hybrid: the test stops at a number of failures or at a time, whichever comes last.

    Args:
        failures: The least number of failures.
        time: The least duration of the test.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "hybrid-ii"
    traceable = ("time",)

    failures: int
    time: float

    def _end(self, failure: Failure) -> Array:
        return jnp.maximum(failure(self.failures), self.time)


@dataclass(frozen=True)
class UnifiedHybrid(_AtLeast):
    """The test stops at a failure, but within two times (Balakrishnan et al. 2008).

    Args:
        fewest: The test always waits for this many failures, even beyond `latest`.
        most: The test stops at this failure, if that comes between the two times.
        earliest: The test always runs until this time, even beyond `most` failures.
        latest: The test stops at this time, if it has had `fewest` failures but not `most`.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "unified-hybrid"
    traceable = ("earliest", "latest")

    fewest: int
    most: int
    earliest: float
    latest: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for low, high in ("fewest", "most"), self.traceable:
            a, b = getattr(self, low), getattr(self, high)
            if is_traced((a, b)):
                vars(self)[high] = pytrees.nan_unless(a <= b, b)
            elif a > b:
                raise DataError(f"{low} = {a:g} must not be above {high} = {b:g}.")

    def _end(self, failure: Failure) -> Array:
        planned = jnp.clip(failure(self.most), self.earliest, self.latest)
        return jnp.maximum(failure(self.fewest), planned)


def cut_short(drawn: Drawn, time: float) -> Drawn:
    """Returns what is seen of a test that is stopped at `time`, if it is still running then."""
    timed = censor(drawn.time, time)
    return Drawn(timed.time, timed.event & drawn.event)
