"""`draw`: samples from a distribution, complete or under a sampling design."""

from __future__ import annotations

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.base import check_distribution
from iwjax.engine import devices
from iwjax.engine.batch.batching import broadcast, map_replicates, padded_size
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed
from iwjax.errors import check_count
from iwjax.models.registry import scheme_of
from iwjax.sampling.censoring import Scheme
from iwjax.sampling.drawing import draw_one

MAX_UNITS = 2**28  # the positions in one lane of a stream


def draw(
    dist: Distribution,
    n: int,
    replicates: int | None = None,
    censoring: Scheme | str | None = None,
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
        censoring: A scheme from `iwjax.censoring` or its text, or None for complete data.
        seed: An int or a JAX key.
        device: Where to compute: "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them.

    Returns:
        A `Sample` of shape (*dist.batch_shape, replicates, n), which remembers its scheme.

    >>> from iwjax import InverseWeibull
    >>> draw(InverseWeibull(2.0, 3.0), 20, replicates=5)
    Sample(complete, shape=(5, 20))
    """
    n, censoring = check_design(dist, n, censoring)
    count = 1 if replicates is None else check_count("replicates", replicates)
    size, batch = padded_size(n, count), dist.batch_shape
    args = broadcast((dist, Stream.from_seed(seed), float(n)), batch)
    with devices.using(device):
        time, event = map_replicates(bind(_replicate, censoring, size), args, batch, size, count)
    wanted = (..., 0 if replicates is None else slice(None), slice(n))
    return Sample(time[wanted], None if event is None else event[wanted], scheme=censoring)


def check_design(dist: object, n: object, censoring: object) -> tuple[int, Scheme | None]:
    """Returns the size and the scheme of users' description of a life test, checked."""
    check_distribution(dist)
    n, scheme = check_count("n", n, 1, MAX_UNITS), scheme_of(censoring)
    if scheme is not None:
        scheme.check_units(n)
    return n, scheme


def _replicate(
    scheme: Scheme | None, size: int, dist: Distribution, stream: Stream, n: Array, index: Array
) -> tuple[Array, Array | None]:
    sample = draw_one(dist, scheme, stream.at(index), size, n)
    return sample.time, None if sample.kind == "complete" else sample.event
