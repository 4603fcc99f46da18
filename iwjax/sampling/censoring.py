"""What the schemes that only censor have in common, and random censoring."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution
from iwjax.distributions.support import Parameter
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, as_floats, is_traced
from iwjax.errors import DataError, check_untraced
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
    return at_cumulative_hazard(dist, jnp.cumsum(jnp.where(at_risk > 0, waits, 0)))


def at_cumulative_hazard(dist: Distribution, hazard: Array) -> Array:
    """Returns the times at which the cumulative hazard has these positive values."""
    return dist.isf(jnp.minimum(jnp.exp(-hazard), 1 - jnp.finfo(hazard.dtype).epsneg))


def is_by(time: Array | float, limit: Array | float) -> Array:
    """Returns whether `time` is at most `limit`, but for rounding. Either may be negative."""
    return time <= limit + _ROUNDING * jnp.abs(limit)


def is_at(time: Array | float, limit: Array | float) -> Array:
    """Returns whether `time` equals the finite `limit`, but for rounding."""
    return is_by(time, limit) & is_by(limit, time) & jnp.isfinite(limit)


def positive(name: str, value: object) -> float:
    """Returns a scheme's setting as a float, and raises unless it is positive and finite."""
    value = value.item() if hasattr(value, "item") and getattr(value, "shape", 0) == () else value
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < np.inf
    ):
        raise DataError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def listed(name: str, given: object, what: str) -> Sequence[object]:
    """Returns a scheme's setting as a sequence, and raises unless it is one with some entries."""
    check_untraced(name, given)
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, Sequence) or isinstance(given, str) or not given:
        raise DataError(f"{name} must list {what}, not {given!r}.")
    return given


@dataclass(frozen=True)
class Censoring(Scheme):
    """A scheme that only censors. Its `traceable` settings are all times or rates."""

    def __post_init__(self) -> None:
        for name in self.traceable:
            value = getattr(self, name)
            if is_traced(value) and np.shape(value) == ():
                vars(self)[name] = self._traced(as_floats(value, name))
            else:
                vars(self)[name] = positive(name, value)

    def _traced(self, setting: Array) -> Array:
        """Returns a setting that cannot be checked now: `nan` if it is out of range."""
        return pytrees.nan_unless((setting > 0) & (setting < np.inf), setting)


@dataclass(frozen=True)
class Exponential(Censoring):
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
