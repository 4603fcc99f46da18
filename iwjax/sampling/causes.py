"""Recorded causes of failure, and what they add to a likelihood.

Under any design, the chance of a failure with its cause is that of the failure, times that of the
cause given the failure's time or interval. So causes are a second step after the times.
"""

import jax
import jax.numpy as jnp

from iwjax.data.observations import (
    Observations,
    cause_among,
    records_causes,
    typical_time,
)
from iwjax.distributions import Distribution
from iwjax.distributions.composite.composed import entry_at
from iwjax.distributions.parameters import log_cause_shares
from iwjax.engine.precision import Array
from iwjax.sampling.likelihood import bounds_seen


def uses_causes(family: type[Distribution], sample: Observations) -> bool:
    """Returns whether the sample records causes, and the family has any."""
    return bool(family.causes) and records_causes(sample)


def log_shares_seen(dist: Distribution, sample: Observations, wanted: Array) -> list[Array]:
    """Returns the log of each cause's chance at a sanitised sample's `wanted` observations."""
    lower, upper = bounds_seen(sample)
    # The other observations borrow a time at which some cause has a density.
    stand_in = jax.lax.stop_gradient(jnp.where(sample.keep(wanted, False), upper, -jnp.inf).max())
    stand_in = jnp.where(jnp.isfinite(stand_in), stand_in, typical_time(sample))
    lower, upper = (jnp.where(wanted, end, stand_in) for end in (lower, upper))
    return log_cause_shares(dist, lower, upper if sample.kind == "interval" else None)


def cause_terms(dist: Distribution, sample: Observations) -> Array:
    """Returns what each cause adds to a sanitised sample's log-likelihood: 0 if it is unknown."""
    code = cause_among(sample, dist.causes)
    known = sample.keep(code > 0, False)
    return jnp.where(known, entry_at(log_shares_seen(dist, sample, known), code - 1), 0)
