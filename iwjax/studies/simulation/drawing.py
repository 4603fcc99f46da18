"""A replicate's draw, arranged for speed: it is half the work of a study without intervals."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from iwjax.data.censoring import Exponential, Scheme, TypeI
from iwjax.data.design import Design
from iwjax.data.drawing import draw_one, draw_unlike
from iwjax.data.observations import with_design
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array

_UNIT_BY_UNIT = (Exponential, TypeI)  # their draws are elementwise, so they work in lanes


def draw_units(dist: Distribution, scheme: Scheme | None, stream: Stream, n: int) -> Sample:
    """n units of one distribution, or of a regression's members taken in turn."""
    if not dist.batch_shape:
        return draw_one(dist, scheme, stream, n)
    units = jax.tree.map(lambda leaf: _repeated(leaf, n) if leaf.ndim else leaf, dist)
    return draw_unlike(units, scheme, stream, n)


def at_rows(sample: Sample, matrix: Array | None) -> Sample:
    """The sample with a regression's design, whose rows its units take in turn."""
    return sample if matrix is None else with_design(sample, Design(_repeated(matrix, sample.size)))


def draw_in_lanes(
    dist: Distribution, scheme: Scheme | None, numbers: dict[str, Array], stream: Stream, n: int
) -> Sample:
    """`numbers` replace the scheme's own, and the sample then does not name a scheme."""

    # In lanes any distribution may have an axis, so this is decided outside them.
    units = draw_units if dist.batch_shape else draw_one

    def draw(dist: Distribution, numbers: dict[str, Array], stream: "Stream | _Lanes") -> Sample:
        actual = scheme and pytrees.replace(scheme, **numbers)
        sample = units(dist, actual, cast(Stream, stream), n)  # it calls only `uniform`
        return pytrees.replace(sample, scheme=None if numbers else scheme)

    if dist.batch_shape or (scheme and not isinstance(scheme, _UNIT_BY_UNIT)):
        return draw(dist, numbers, stream)
    in_lanes = lanes.lanewise(lambda dist, numbers, stream: draw(dist, numbers, _Lanes(stream)))
    return in_lanes(dist, numbers, stream)


def _repeated(rows: Array, n: int) -> Array:
    return jnp.tile(rows, (n // len(rows), *[1] * (rows.ndim - 1)))


class _Lanes(NamedTuple):
    """The streams of one replicate, or of a vector of them along the last axis."""

    stream: Stream

    def uniform(self, size: int, dtype: DTypeLike, lane: int = 0) -> Array:
        positions = lax.iota(np.uint32, size).reshape(size, *[1] * self.stream.replicate.ndim)
        return self.stream.uniform_at(positions, dtype, lane)
