"""Units that belong together, and so are not independent: their sums, and their resampling."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.design import Level
from iwjax.data.observations import Observations, design_of, design_or_none
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError, warn
from iwjax.sampling.scheme import CENSORING_LANE

_FEW = 15


def is_clustered(sample: Observations) -> bool:
    return (design := design_or_none(sample)) is not None and design.cluster is not None


def numbered(labels: object, size: int) -> np.ndarray:
    """Returns the labels on the last axis as numbers from 0 in each sample, and -1 if missing."""
    if is_traced(labels):
        raise DataError("cluster cannot be traced. Close over the labels.")
    import pandas as pd

    labels = np.asarray(labels)
    if labels.shape[-1:] != (size,):
        raise DataError(f"cluster has shape {labels.shape}, but needs a label for all {size} rows.")
    numbers = np.array([pd.factorize(row)[0] for row in labels.reshape(-1, size)], np.int32)
    return numbers.reshape(labels.shape)


def check_clusters(numbers: np.ndarray, used: Array | bool, levels: Iterable[Level]) -> None:
    """Raises, or warns, if the rows that are `used` have too few clusters for a sandwich."""
    size = numbers.shape[-1]
    rows, used = numbers.reshape(-1, size), np.broadcast_to(used, size)
    if (missing := (rows < 0).any(0) & used).any():
        raise DataError(f"At index {missing.argmax()}, the label in cluster is missing.")
    if (count := min((len(np.unique(row[used])) for row in rows), default=_FEW)) < 2:
        raise DataError("cluster has a single label. Errors between clusters need at least two.")
    if count < _FEW:
        warn(f"With only {count} clusters, standard errors and intervals are likely too small.")
    for level in levels:
        if level.rows.ndim == numbers.ndim == 1 and len(np.unique(numbers[level.rows & used])) == 1:
            warn(
                f"All units with {level.name} are in one cluster, so comparisons with that level "
                "get standard errors that are far too small."
            )
            return


def cluster_totals(sample: Observations, rows: Array) -> Array:
    """Returns the sum of `rows` over each cluster of one sample, padded with rows of 0.

    Their products add up as if each copy of a cluster in a resample were a cluster of its own.
    """
    _, cluster, copies, *_ = design_of(sample)
    assert cluster is not None
    weights = sample.weights / (1 if copies is None else jnp.sqrt(jnp.maximum(copies, 1)))
    weighted = jnp.where(weights[:, None] != 0, weights[:, None] * rows, 0)
    return jax.ops.segment_sum(weighted, cluster, sample.size)


def draw_clusters(sample: Sample, stream: Stream) -> Sample:
    """Returns as many whole clusters as the sample has, drawn with replacement, as counts."""
    design, dtype = design_of(sample), sample.time.dtype
    assert design.cluster is not None
    so_far = jnp.cumsum(jax.ops.segment_sum(sample.weights, design.cluster, sample.size) > 0)
    chance = stream.uniform(sample.size, dtype, CENSORING_LANE)
    drawn = jnp.searchsorted(so_far, chance * so_far[-1])
    wanted = jnp.arange(sample.size) < so_far[-1]
    copies = jax.ops.segment_sum(wanted.astype(dtype), drawn, sample.size)[design.cluster]
    weights = sample.weights * copies
    return pytrees.replace(sample, _weights=weights, _design=design._replace(copies=copies))
