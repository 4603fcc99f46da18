"""`draw_one`, arranged for speed: drawing is half the work of a study without intervals."""

from typing import NamedTuple, cast

import numpy as np
from jax import lax
from jax.typing import DTypeLike

from iwjax.data.censoring import Exponential, Scheme, TypeI
from iwjax.data.drawing import draw_one
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import lanes, pytrees
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream

_UNIT_BY_UNIT = (Exponential, TypeI)  # their draws are elementwise, so they work in lanes


def draw_in_lanes(
    dist: Distribution, scheme: Scheme | None, numbers: dict[str, Array], stream: Stream, n: int
) -> Sample:
    """`numbers` replace the scheme's own, and the sample then does not name a scheme."""

    def draw(dist: Distribution, numbers: dict[str, Array], stream: "Stream | _Lanes") -> Sample:
        actual = scheme and pytrees.replace(scheme, **numbers)
        sample = draw_one(dist, actual, cast(Stream, stream), n)  # it calls only `uniform`
        return pytrees.replace(sample, scheme=None if numbers else scheme)

    if scheme and not isinstance(scheme, _UNIT_BY_UNIT):
        return draw(dist, numbers, stream)
    in_lanes = lanes.lanewise(lambda dist, numbers, stream: draw(dist, numbers, _Lanes(stream)))
    return in_lanes(dist, numbers, stream)


class _Lanes(NamedTuple):
    """The streams of one replicate, or of a vector of them along the last axis."""

    stream: Stream

    def uniform(self, size: int, dtype: DTypeLike, lane: int = 0) -> Array:
        positions = lax.iota(np.uint32, size).reshape(size, *[1] * self.stream.replicate.ndim)
        return self.stream.uniform_at(positions, dtype, lane)
