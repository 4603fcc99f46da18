"""Drawing samples from a distribution, complete or under a censoring scheme."""

from __future__ import annotations

import jax.numpy as jnp

from iwjax.data.censoring import Scheme, lifetimes
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.base import check_distribution
from iwjax.engine import devices
from iwjax.engine.batch.batching import broadcast, map_replicates, padded_size
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed
from iwjax.errors import DataError, check_count

MAX_UNITS = 2**28  # the positions in one lane of a stream


def draw(
    dist: Distribution,
    n: int,
    replicates: int | None = None,
    censoring: Scheme | None = None,
    seed: Seed = 0,
    *,
    device: devices.Choice = None,
) -> Sample:
    """Draw samples from a distribution, complete or under a censoring scheme.

    Replicate i depends on the seed and i alone, so a batch of distributions shares its random
    numbers. The draws are differentiable in the parameters.

    Args:
        dist: A distribution, or a batch of them.
        n: The number of units in each sample.
        replicates: The number of samples from each distribution. None draws one, without that axis.
        censoring: A scheme from `iwjax.censoring`, or None for complete data.
        seed: An int or a JAX key.
        device: Where to compute: "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them.

    Returns:
        A `Sample` of shape (*dist.batch_shape, replicates, n), which remembers its scheme.

    >>> from iwjax import InverseWeibull
    >>> draw(InverseWeibull(2.0, 3.0), 20, replicates=5)
    Sample(complete, shape=(5, 20))
    """
    n = check_design(dist, n, censoring)
    count = 1 if replicates is None else check_count("replicates", replicates)
    size, batch = padded_size(n, count), dist.batch_shape
    args = broadcast((dist, Stream.from_seed(seed), float(n)), batch)
    with devices.using(device):
        time, event = map_replicates(bind(_replicate, censoring, size), args, batch, size, count)
    wanted = (..., 0 if replicates is None else slice(None), slice(n))
    return Sample(time[wanted], None if event is None else event[wanted], scheme=censoring)


def check_design(dist: object, n: object, censoring: object) -> int:
    """Check users' description of a life test, and return n."""
    check_distribution(dist)
    n = check_count("n", n, 1, MAX_UNITS)
    if censoring is not None:
        if not isinstance(censoring, Scheme):
            raise DataError(f"censoring must be a scheme from iwjax.censoring, not {censoring!r}.")
        censoring.check_units(n)
    return n


def _replicate(
    scheme: Scheme | None, size: int, dist: Distribution, stream: Stream, n: Array, index: Array
) -> tuple[Array, Array | None]:
    sample = draw_one(dist, scheme, stream.at(index), size, n)
    return sample.time, None if scheme is None else sample.event


def draw_one(
    dist: Distribution,
    scheme: Scheme | None,
    stream: Stream,
    size: int,
    n: Array | int | None = None,
) -> Sample:
    """One sample as a pure function: n units in `size` places, or `size` units if n is None."""
    if scheme is None:
        return first_units(Sample(lifetimes(dist, stream, size)), n)
    drawn = scheme.draw(dist, stream, size, size if n is None else n)
    return first_units(Sample(*drawn, scheme=scheme), n)


def draw_unlike(
    dist: Distribution, scheme: Scheme | None, stream: Stream, size: int, n: Array | None = None
) -> Sample:
    """`draw_one` for a `dist` with a member for each place. The units keep their order."""
    if scheme is None:
        return draw_one(dist, None, stream, size, n)
    life = lifetimes(dist, stream, size)
    life = life if n is None else jnp.where(jnp.arange(size) < n, life, jnp.inf)
    return first_units(Sample(*scheme._observe(life, stream), scheme=scheme), n)


def first_units(sample: Sample, n: Array | int | None) -> Sample:
    """The sample with weights of 0 from place n on; unchanged if n is None."""
    if n is None:
        return sample
    return sample.with_weights((jnp.arange(sample.size) < n).astype(sample.time.dtype))
