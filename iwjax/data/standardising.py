"""The centre and spread of a sample's times or their logs, by which solvers standardise them."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.observations import Observations, given_weights, typical_time
from iwjax.data.transforms import as_right_censored
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array


class LogMoments(NamedTuple):
    """The centre of the log failure times, and their spread with the units censored after it.

    A unit censored early says little; one censored late shows that the spread is wide.
    """

    centre: Array
    spread: Array  # 1 where the times do not vary
    farthest: Array  # the largest distance from the centre
    failures: Array
    units: Array  # the number that count towards the spread


def log_moments(logs: Array, failed: Array, weights: Array | None) -> LogMoments:
    """Returns the moments of log times along the first axis, which may have lanes beside it."""
    failures = lanes.total(failed.astype(logs.dtype), weights)
    centre = lanes.total(jnp.where(failed, logs, 0), weights) / jnp.where(failures > 0, failures, 1)
    telling = failed | (logs > centre)
    units = lanes.total(telling.astype(logs.dtype), weights)
    square = jnp.where(telling, logs - centre, 0) ** 2
    variance = lanes.total(square, weights) / units
    spread = jnp.sqrt(jnp.where(variance > 1e-28, variance, 1))  # differentiable at 0 too
    return LogMoments(centre, spread, jnp.sqrt(square.max(0)), failures, units)


def relative_log_moments(sample: Observations) -> tuple[Array, LogMoments]:
    """Returns a reference time and the moments of log(time/reference), for a sanitised sample."""
    reference, rough = typical_time(sample), as_right_censored(sample)
    logs = jnp.where(rough.time > 0, fastmath.log_ratio(rough.time, reference), -jnp.inf)
    return reference, log_moments(logs, rough.event & (rough.time > 0), given_weights(rough))


def within_range(time: Array) -> tuple[Array, Array, Array]:
    """Returns the values mapped to [0, 1], their least and their range, along the first axis."""
    least = time.min(0)
    width = time.max(0) - least
    return (time - least) / jnp.where(width > 0, width, 1), least, width
