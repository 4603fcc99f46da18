"""Drawing the causes of a sample's failures, once their times have been drawn."""

import jax
import jax.numpy as jnp

from iwjax.data.failure_modes import UNKNOWN_CODE, Causes
from iwjax.data.observations import (
    Observations,
    Observed,
    all_causes_known,
    with_causes,
)
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.engine.numerics.random import Stream, multinomial
from iwjax.sampling.causes import log_shares_seen, uses_causes
from iwjax.sampling.scheme import Scheme

_CAUSE_LANE = 3  # of a replicate's stream
_COUNTS = 9  # the `purpose` of the child stream that shares counts among the causes


def draws_causes(family: type[Distribution]) -> bool:
    """Returns whether a new sample from the family records its causes, as named ones are."""
    return any(isinstance(label, str) for label in family.causes)


def with_drawn_causes(
    sample: Observed,
    dist: Distribution,
    stream: Stream,
    scheme: Scheme | None,
    like: Observations | None = None,
) -> Observed:
    """Returns one drawn sample with a cause for each failure.

    If its scheme counts failures in rows of its own, each row becomes one for each code.

    Args:
        sample, dist, stream, scheme: The sample, and what it was drawn with.
        like: Data whose share of unknown causes the draw repeats.
    """
    all_known, failed = like is None or all_causes_known(like), sample.upper < jnp.inf
    chances = jnp.exp(jnp.stack(log_shares_seen(dist, sanitise(sample), failed)))
    codes = jnp.arange(1, len(chances) + 1, dtype=jnp.int8)
    if like is not None and not all_known:
        unknown = like.total(1.0 * (like.cause == UNKNOWN_CODE)) / jnp.maximum(like.events, 1)
        chances = jnp.concatenate([chances * (1 - unknown), jnp.full_like(chances[:1], unknown)])
        codes = jnp.append(codes, jnp.int8(UNKNOWN_CODE))
    chances, causes = jax.lax.stop_gradient(chances), Causes(dist.causes, all_known)
    if not (scheme and scheme.own_rows and sample.weighted):
        below = jnp.cumsum(chances[:-1], 0) < stream.uniform(
            sample.size, chances.dtype, _CAUSE_LANE
        )
        return with_causes(sample, codes[below.sum(0)], causes)
    chances = jnp.where(failed & (sample.weights > 0), chances, codes[:, None] == 1)
    counts = multinomial(stream.child(_COUNTS), sample.weights, chances).astype(sample.time.dtype)
    rows = jax.tree.map(lambda leaf: jnp.concatenate([leaf] * len(codes)), sample)
    return with_causes(rows.with_weights(counts.ravel()), codes.repeat(sample.size), causes)


def with_named_causes(
    sample: Observed, dist: Distribution, stream: Stream, scheme: Scheme | None
) -> Observed:
    """Returns a new sample from `dist`, with its failures' causes if `draws_causes`."""
    return with_drawn_causes(sample, dist, stream, scheme) if draws_causes(type(dist)) else sample


def with_causes_like(
    like: Observations, sample: Observed, dist: Distribution, stream: Stream, scheme: Scheme | None
) -> Observed:
    """Returns a resample from `dist`, with causes if the data `like` record them."""
    records = uses_causes(type(dist), like)
    return with_drawn_causes(sample, dist, stream, scheme, like) if records else sample
