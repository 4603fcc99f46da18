"""`draw`: samples from a distribution, complete or under a sampling design."""

from __future__ import annotations

import jax

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.base import check_distribution
from iwjax.engine import devices, pytrees
from iwjax.engine.batch.batching import broadcast, map_replicates
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced
from iwjax.errors import check_count
from iwjax.models.registry import scheme_of
from iwjax.sampling.cause_draws import with_named_causes
from iwjax.sampling.drawing import as_drawn, drawing_size
from iwjax.sampling.scheme import Params, Scheme, TracedScheme, lifetimes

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
    numbers. The draws are differentiable in the parameters and in a scheme's time or rate, with
    each unit held as failed or as censored.

    Args:
        dist: A distribution, or a batch of them.
        n: The number of units in each sample.
        replicates: The number of samples from each distribution. None draws one, without that axis.
        censoring: A scheme from `iwjax.censoring` or its text, or None for complete data.
        seed: An int or a JAX key.
        device: Where to compute: "cpu", "gpu", "gpu:1", a `jax.Device` or a list of them.

    Returns:
        A `Sample` of shape (*dist.batch_shape, replicates, n), which remembers its scheme.
        Under a scheme that counts its units, such as `Inspections`, the last axis has its rows.
        Of competing risks whose causes have names, it records each failure's `cause`.

    >>> from iwjax import InverseWeibull
    >>> draw(InverseWeibull(2.0, 3.0), 20, replicates=5)
    Sample(complete, shape=(5, 20))
    """
    scheme = censoring if isinstance(censoring, Scheme) else scheme_of(censoring)
    form, settings = scheme.split() if scheme else (None, {})
    n, form = check_design(dist, n, form)
    count = 1 if replicates is None else check_count("replicates", replicates)
    size, batch = drawing_size(form, n, count), dist.batch_shape
    args = broadcast((dist, settings, Stream.from_seed(seed), float(n)), batch)
    with devices.using(device):
        drawn = map_replicates(bind(_replicate, form, size), args, batch, size, count)
    if scheme and is_traced(settings):
        scheme = TracedScheme(scheme.name)
    rows = slice(None if scheme and scheme.own_rows else n)
    wanted = (..., 0 if replicates is None else slice(None), rows)
    return pytrees.replace(jax.tree.map(lambda column: column[wanted], drawn), scheme=scheme)


def check_design(dist: Distribution, n: object, censoring: object) -> tuple[int, Scheme | None]:
    """Returns the size and the scheme of users' description of a life test, checked."""
    check_distribution(dist)
    n, scheme = check_count("n", n, 1, MAX_UNITS), scheme_of(censoring)
    if scheme is not None:
        scheme.check_draws(dist, n)
    return n, scheme


def _replicate(
    form: Scheme | None,
    size: int,
    dist: Distribution,
    settings: Params,
    stream: Stream,
    n: Array,
    index: Array,
) -> Sample:
    stream = stream.at(index)
    if form is None:
        drawn = Sample(lifetimes(dist, stream, size))
    else:
        drawn = as_drawn(form.with_settings(settings).draw(dist, stream, size, n), form, size)
    for setting in settings.values():  # a traced one is nan if it is out of range
        drawn = pytrees.replace(drawn, time=pytrees.nan_unless(setting > 0, drawn.time))
    return with_named_causes(drawn, dist, stream, form)
