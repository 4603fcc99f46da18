"""Censoring schemes: how a life test ends. Each can draw a sample and recognise its own."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution
from iwjax.distributions.support import Parameter
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, as_floats, is_traced
from iwjax.errors import DataError, check_count, check_untraced
from iwjax.sampling.scheme import CENSORING_LANE, Drawn, Params, Sampling, Scheme

RATE = "censoring_rate"
_ROUNDING = 1e-6


def censor(time: Array, limit: Array | float) -> Drawn:
    """Returns what is seen of lifetimes that are watched until `limit`."""
    # A time that is nan must stay so, and not pass for a censored one.
    return Drawn(jnp.minimum(time, limit), time <= limit)


def ordered_lifetimes(dist: Distribution, stream: Stream, at_risk: Array) -> Array:
    """Returns the failure times of a test in order, given the units `at_risk` before each.

    No sort is needed, since the cumulative hazard grows by Exp(1)/(units at risk) at each failure.
    """
    dtype = dist.loc.dtype
    waits = -fastmath.log(stream.uniform(len(at_risk), dtype)) / at_risk.astype(dtype)
    survival = jnp.exp(-jnp.cumsum(jnp.where(at_risk > 0, waits, 0)))
    return dist.isf(jnp.minimum(survival, 1 - jnp.finfo(dtype).epsneg))


def _rounded_up(time: Array | float) -> Array:
    """Returns the most that `time` may have been before rounding, even if it is negative."""
    return time + _ROUNDING * jnp.abs(time)


def _ends_by(sample: Observations, time: Array | float) -> Array:
    """Returns whether the test stopped by `time`, with every censored unit withdrawn at its end."""
    last = sample.keep(sample.time, -jnp.inf).max()
    early = sample.keep(~sample.event & (_rounded_up(sample.time) < last), False)
    return (last <= _rounded_up(time)) & ~early.any()


@dataclass(frozen=True)
class _Censoring(Scheme):
    """The base of these schemes, whose `traceable` settings are all times or rates."""

    def __post_init__(self) -> None:
        for name in self.traceable:
            value = getattr(self, name)
            if is_traced(value) and np.shape(value) == ():
                vars(self)[name] = self._traced(as_floats(value, name))
                continue
            value = value.item() if getattr(value, "shape", None) == () else value
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not is_number or not 0 < float(value) < np.inf:
                raise DataError(f"{name} must be a positive, finite number, not {value!r}.")
            vars(self)[name] = float(value)

    def _traced(self, setting: Array) -> Array:
        """Returns a setting that cannot be checked now: `nan` if it is out of range."""
        return pytrees.nan_unless((setting > 0) & (setting < np.inf), setting)


@dataclass(frozen=True)
class Exponential(_Censoring):
    """Random censoring: each unit leaves at an independent exponential time.

    Args:
        rate: The reciprocal of the mean censoring time.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "exponential"
    unit_by_unit = True
    traceable = ("rate",)

    rate: float

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        waits = -fastmath.log(stream.uniform(len(life), life.dtype, CENSORING_LANE))
        return censor(life, waits / self.rate)


@dataclass(frozen=True)
class FittedRate(Sampling):
    """Random censoring at an exponential rate that is estimated too.

    The likelihood is the lifetimes' times the rate's, so each has its maximum alone.
    """

    parameters = (Parameter(RATE),)

    def estimate(self, sample: Observations) -> Params:
        censored = sample.total((~sample.event).astype(sample.time.dtype))
        return {RATE: censored / sample.total(sample.time)}

    def own_terms(self, params: Params, sample: Observations) -> Array:
        # A failure right-censors its unit's censoring time.
        log_rate = fastmath.log_ratio(jnp.where(params[RATE] > 0, params[RATE], 1), 1.0)
        return jnp.where(sample.event, 0, log_rate) - params[RATE] * sample.time

    def fitted_scheme(self, params: Params) -> Scheme:
        return pytrees.unchecked(Exponential, rate=params[RATE])


@dataclass(frozen=True)
class TypeI(_Censoring):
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

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return censor(life, self.time)

    def explains(self, sample: Observations) -> Array:
        early = sample.keep(~sample.event & (_rounded_up(sample.time) < self.time), False)
        return _ends_by(sample, self.time) & ~early.any()


@dataclass(frozen=True)
class _CountsFailures(_Censoring):
    failures: int

    def __post_init__(self) -> None:
        vars(self)["failures"] = check_count("failures", self.failures)
        super().__post_init__()

    def check_units(self, n: int) -> None:
        if self.failures > n:
            raise DataError(f"failures = {self.failures} is more than the n = {n} units on test.")

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        times = ordered_lifetimes(dist, stream, n - jnp.arange(self.failures))
        place = jnp.arange(size)
        return Drawn(times[jnp.minimum(place, self.failures - 1)], place < self.failures)

    @property
    def _rows(self) -> int:
        return self.failures + 1

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> tuple[Drawn, Array]:
        counts = jnp.append(jnp.ones(self.failures, n.dtype), n - self.failures)
        return self.draw(dist, stream, self._rows, n), counts

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return censor(life, jnp.sort(life)[self.failures - 1])


@dataclass(frozen=True)
class TypeII(_CountsFailures):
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

    def explains(self, sample: Observations) -> Array:
        last_failure = sample.keep(jnp.where(sample.event, sample.time, -jnp.inf), -jnp.inf).max()
        return (sample.events == self.failures) & _ends_by(sample, last_failure)


@dataclass(frozen=True)
class Hybrid(_CountsFailures):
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

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Drawn:
        return self._stopped_at_time(super().draw(dist, stream, size, n))

    def _observe(self, life: Array, stream: Stream) -> Drawn:
        return self._stopped_at_time(super()._observe(life, stream))

    def _stopped_at_time(self, counted: Drawn) -> Drawn:
        timed = censor(counted.time, self.time)
        return Drawn(timed.time, timed.event & counted.event)

    def explains(self, sample: Observations) -> Array:
        counted = TypeII(self.failures).explains(sample) & _ends_by(sample, self.time)
        return counted | ((sample.events < self.failures) & TypeI(self.time).explains(sample))


@dataclass(frozen=True)
class _Withdraws(_Censoring):
    removals: Sequence[int] | np.ndarray

    def __post_init__(self) -> None:
        check_untraced("removals", self.removals)
        given = self.removals.tolist() if hasattr(self.removals, "tolist") else self.removals
        if not isinstance(given, Sequence) or isinstance(given, str) or not given:
            raise DataError(f"removals must list a count for each failure, not {given!r}.")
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

    def _draw_rows(self, dist: Distribution, stream: Stream, n: Array) -> tuple[Drawn, Array]:
        made, failures = self._removals_made(dist, stream), len(self.removals)
        time = jnp.tile(self._failures(dist, stream, made), 2)
        counts = jnp.append(jnp.ones(failures, n.dtype), made.astype(n.dtype))
        return Drawn(time, jnp.arange(self._rows) < failures), counts.at[-1].add(n - counts.sum())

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
        time, event, weights = map(np.asarray, (sample.time, sample.event, sample.weights))
        whole = np.all(weights % 1 == 0) and np.all(weights >= 0)
        if not whole or weights[event].sum() != len(self.removals):
            return  # the fit reports that
        failures = np.sort(np.repeat(time[event], weights[event].astype(int)))
        for at in np.unique(failures):
            planned = np.sum(self.removals, where=failures == at)
            if (made := weights[~event & (time == at)].sum()) != planned:
                raise DataError(
                    f"{self} withdraws {planned} at the failure time {at:g}, but in these data "
                    f"{made:g} are censored then."
                )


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
