"""Draw, estimate and reduce: the one loop behind bootstraps, pivots, tests and studies."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax.numpy as jnp

from iwjax.data.batches import padded
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batching import map_replicates
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.estimators.estimation import Estimation, assembled, estimated
from iwjax.estimators.estimator import Estimator
from iwjax.models.base import Params

Source = TypeVar("Source")
Known = TypeVar("Known")
Found = TypeVar("Found")
T = TypeVar("T")


def replicate(
    draw: Callable[[Source, Stream], tuple[Sample, Known]],
    estimate: Callable[[Sample, Known], Found],
    statistic: Callable[[Source, Found], T],
    source: Source,
    stream: Stream,
    index: Array,
) -> T:
    """Replicate `index` of a simulation from `source`. Only its statistic leaves the kernel."""
    return statistic(source, estimate(*draw(source, stream.at(index))))


def resample(plan: Resampling, source: Estimation, stream: Stream) -> tuple[Sample, Params]:
    """The bootstrap's `draw`: a sample like the source's, from its estimate."""
    drawn = source.model.simulate(source.estimate.params, source.sample, plan, stream)
    # Cases can be drawn without an estimate, but then there is nothing to resample for.
    time = jnp.where(source.estimate.ok, drawn.time, jnp.nan)
    return pytrees.replace(drawn, time=time, scheme=None), source.known


def replicates(
    statistic: Callable[[Estimation, Estimation], T],
    source: Estimation,
    plan: Resampling,
    streams: Stream,
    count: int,
    *,
    draw: Callable[[Resampling, Estimation, Stream], tuple[Sample, Params]] = resample,
    estimator: Estimator | None = None,
) -> T:
    """`statistic(source, refit)` for `count` resamples of each sample, along a new axis.

    They are refitted by `estimator`, which by default is the source's. One that runs to the
    family's limit counts at that limit.
    """
    estimator = estimator or source.estimator
    estimator = replace(estimator, accepts_limit=estimator.model.capabilities.runs_off)
    one = bind(replicate, bind(draw, plan), bind(estimated, estimator), statistic)
    args = (padded(source.data), source.known, source.estimate, streams)
    batch, width = source.data.batch_shape, plan.size * estimator.memory_factor
    return map_replicates(bind(assembled, one, source.estimator), args, batch, width, count)
