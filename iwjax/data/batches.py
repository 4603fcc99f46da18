"""Running a pure function of one sample over a batch of them, padded to one of a few lengths.

A batch whose samples are too unlike in length to pad as one is run a part at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import numpy as np

from iwjax.data.design import Design
from iwjax.data.observations import Observations, Observed, with_design
from iwjax.data.sample import Sample, UnevenSample
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import map_rows, padded_size, take
from iwjax.engine.batch.layouts import is_sharded
from iwjax.engine.compile.kernels import Use, bind
from iwjax.engine.precision import Array, PyTree, StandIn, is_traced, namespace

T = TypeVar("T")

# Padding a batch this large would copy it and weigh it, and take two or three times as long.
_MANY_ROWS, _MANY_VALUES = 64, 2**15


def map_samples(
    function: Callable[..., T],
    sample: Observations,
    *others: object,
    memory_factor: int = 1,
    pad: bool = True,
    use: Use = "often",
) -> T:
    """Returns `function(sample, *others)` for each sample of a batch, compiled.

    The leaves of `others` begin with the batch's axes. `memory_factor` is how many copies of the
    sample `function` works on side by side.
    """
    sample = padded(sample) if pad or not sample.size else sample
    how = (sample.batch_shape, sample.size * memory_factor, use)
    if shared := sample._design and sample._design.shared(len(sample.batch_shape)):
        rows = (with_design(sample, None), *others)
        return map_rows(bind(_at_design, function), rows, *how, shared=(shared,))
    return map_rows(function, (sample, *others), *how)


def _at_design(
    function: Callable[..., T], design: Design, sample: Observations, *others: object
) -> T:
    return function(with_design(sample, design), *others)


def padded(sample: Observed) -> Observed:
    """Returns the sample lengthened by weights of 0 to one of a few sizes, which share their code.

    A batch that is traced, sharded, or large enough to repay a kernel of its own is left as it is.
    So are data whose likelihood a user wrote.
    """
    rows = math.prod(sample.batch_shape)
    if rows >= _MANY_ROWS and rows * sample.size >= _MANY_VALUES:
        return sample
    if isinstance(sample, Sample) and sample.scheme and not sample.scheme.pads:
        return sample
    design = sample._design
    size = padded_size(sample.size, rows * (1 if design is None else 1 + design.matrix.shape[-1]))
    # A small single sample gains weights even at full length, to share its neighbours' kernel.
    fits = size == sample.size and (sample.batch_shape or size > 2**12)
    if sample.size and (fits or is_traced(sample) or is_sharded(sample)):
        return sample

    def lengthen(leaf: Array, value: int) -> Array:
        filler = np.full((*leaf.shape[:-1], size - sample.size), value, leaf.dtype)
        return namespace(leaf).concatenate([leaf, filler], axis=-1)

    if isinstance(sample, StandIn):
        sample = pytrees.replace(sample)  # which makes the columns that it stands for
    weights = sample.weights if sample.weighted else np.ones(sample.time.shape, sample.time.dtype)
    columns = {name: leaf for name, leaf in vars(sample).items() if hasattr(leaf, "shape")}
    longer = {name: lengthen(leaf, 1) for name, leaf in columns.items() if name != "_weights"}
    sample = pytrees.replace(sample, **longer, _weights=lengthen(weights, 0))
    return sample if design is None else with_design(sample, _longer(design, sample.time.shape))


def _longer(design: Design, shape: tuple[int, ...]) -> Design:
    """Returns the design with rows of 0 up to the times' `shape`. A shared design stays shared."""
    shared = design.shared(len(shape) - 1)
    axis = len(shape) - 1 if shared is None else 0

    def lengthen(leaf: Array) -> Array:
        xp, widths = namespace(leaf), [(0, 0)] * leaf.ndim
        widths[axis] = (0, shape[-1] - leaf.shape[axis])
        return xp.broadcast_to(xp.pad(leaf, widths), shape + leaf.shape[axis + 1 :])

    return jax.tree.map(lengthen, shared or design)


def parts_of(sample: Observed) -> list[Observed]:
    """Returns the batches of like lengths in an uneven batch, or else just the `sample`."""
    return cast(list[Observed], sample.parts) if isinstance(sample, UnevenSample) else [sample]


def split_like(sample: Observations, tree: T) -> list[T]:
    """Returns, for each of the sample's parts, the rows of `tree` that go with it."""
    if not isinstance(sample, UnevenSample):
        return [tree]
    return [take(tree, rows) for rows in sample.runs.parts]


def joined_like(sample: Observations, results: list[T]) -> T:
    """Returns the results for the sample's parts as one, with a row for each of its samples."""
    if not isinstance(sample, UnevenSample):
        return results[0]
    return jax.tree.map(lambda *leaves: sample.runs.joined(leaves), *results)


def by_parts(function: Callable[..., T], sample: Observations, *others: PyTree) -> T:
    """Returns `function(sample, *others)`, computed a part at a time if the batch is uneven.

    The leaves of `others` and of the result have a row for each sample.
    """
    pairs = zip(parts_of(sample), split_like(sample, others), strict=True)
    return joined_like(sample, [function(part, *own) for part, own in pairs])


def pooled(sample: Sample, chosen: Array) -> Sample:
    """Returns the samples of a batch for which `chosen` is true, as one."""
    pairs = zip(parts_of(sample), split_like(sample, chosen), strict=True)
    parts = [take(part, rows) for part, rows in pairs]
    return jax.tree.map(lambda *leaves: np.concatenate([each.ravel() for each in leaves]), *parts)
