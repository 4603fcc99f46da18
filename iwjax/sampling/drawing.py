"""Drawing one sample as a pure function, complete or under a scheme."""

import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.sampling.scheme import Scheme, lifetimes


def draw_one(
    dist: Distribution,
    scheme: Scheme | None,
    stream: Stream,
    size: int,
    n: Array | int | None = None,
) -> Sample:
    """Returns one sample of `n` units padded to `size` rows, or of `size` units if `n` is None."""
    if scheme is None:
        return first_units(Sample(lifetimes(dist, stream, size)), n)
    time, event = scheme.draw(dist, stream, size, size if n is None else n)
    return first_units(Sample(time, event, scheme=scheme), n)


def draw_unlike(
    dist: Distribution, scheme: Scheme | None, stream: Stream, size: int, n: Array | None = None
) -> Sample:
    """Returns a sample as `draw_one` does, from a `dist` with a member for each row, in order."""
    if scheme is None:
        return draw_one(dist, None, stream, size, n)
    life = lifetimes(dist, stream, size)
    life = life if n is None else jnp.where(jnp.arange(size) < n, life, jnp.inf)
    return first_units(Sample(*scheme._observe(life, stream), scheme=scheme), n)


def first_units(sample: Sample, n: Array | int | None) -> Sample:
    """Returns the sample with weights of 0 from row `n` on, or unchanged if `n` is None."""
    if n is None:
        return sample
    return sample.with_weights((jnp.arange(sample.size) < n).astype(sample.time.dtype))
