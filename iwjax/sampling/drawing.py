"""Drawing one sample as a pure function, complete or under a scheme."""

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import example_dist
from iwjax.engine.batch.batching import map_rows, padded_size
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, eagerly
from iwjax.sampling.cause_draws import with_named_causes
from iwjax.sampling.scheme import Columns, Drawn, Scheme, lifetimes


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
    drawn = as_drawn(scheme.draw(dist, stream, size, size if n is None else n), scheme, size)
    return drawn if scheme.own_rows else first_units(drawn, n)


def as_drawn(columns: Drawn | Columns, scheme: Scheme | None, size: int) -> Sample:
    """Returns the columns that a scheme drew at this `size` as a sample, which remembers both."""
    n = size if scheme and scheme.takes_plain_n else None
    return Sample(*Columns(*columns), scheme=scheme, _drawn_n=n)


def drawing_size(scheme: Scheme | None, n: int, count: int) -> int:
    """Returns the `size` at which to draw `count` samples of `n` units."""
    return n if scheme and scheme.own_rows else padded_size(n, count)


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


def example_sample(scheme: Scheme | None, n: int, family: type[Distribution]) -> Sample:
    """Returns a sample with the columns that the scheme draws. Only its counts take memory."""
    draw, args = bind(_of_plain_size, scheme, n), (example_dist(family), Stream.from_seed(0))
    with eagerly(True):
        if (shapes := jax.eval_shape(draw, *args)).weighted:  # its counts choose the intervals
            return map_rows(draw, args, (), n, "once")
    return jax.tree.map(lambda each: np.broadcast_to(np.ones((), each.dtype), each.shape), shapes)


def _of_plain_size(scheme: Scheme | None, n: int, dist: Distribution, stream: Stream) -> Sample:
    return with_named_causes(draw_one(dist, scheme, stream, n), dist, stream, scheme)
