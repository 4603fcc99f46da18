"""Working on a batch a part at a time, if its samples are too unlike in length to pad as one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

import jax
import numpy as np

from iwjax.data.observations import Observations, Observed
from iwjax.data.sample import Sample, UnevenSample
from iwjax.engine.batch.batching import take
from iwjax.engine.precision import Array, PyTree

T = TypeVar("T")


def parts_of(sample: Observed) -> list[Observed]:
    """Return the batches of like lengths in an uneven batch, and any other as its only part."""
    return cast(list[Observed], sample.parts) if isinstance(sample, UnevenSample) else [sample]


def split_like(sample: Observations, tree: T) -> list[T]:
    """Return, for each of the sample's parts, the rows of `tree` that go with it."""
    if not isinstance(sample, UnevenSample):
        return [tree]
    return [take(tree, rows) for rows in sample.runs.parts]


def joined_like(sample: Observations, results: list[T]) -> T:
    """Return the results for the sample's parts as one, with a row for each of its samples."""
    if not isinstance(sample, UnevenSample):
        return results[0]
    return jax.tree.map(lambda *leaves: sample.runs.joined(leaves), *results)


def by_parts(function: Callable[..., T], sample: Observations, *others: PyTree) -> T:
    """Return `function(sample, *others)`, computed a part at a time if the batch is uneven.

    The leaves of `others` and of the result have a row for each sample.
    """
    pairs = zip(parts_of(sample), split_like(sample, others), strict=True)
    return joined_like(sample, [function(part, *own) for part, own in pairs])


def pooled(sample: Sample, chosen: Array) -> Sample:
    """Return the samples of a batch for which `chosen` is true, as one."""
    pairs = zip(parts_of(sample), split_like(sample, chosen), strict=True)
    parts = [take(part, rows) for part, rows in pairs]
    return jax.tree.map(lambda *leaves: np.concatenate([each.ravel() for each in leaves]), *parts)
