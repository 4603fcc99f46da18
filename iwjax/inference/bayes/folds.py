"""Where a quantity turns back along a line, so that two crossings can hide between two nodes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr

from iwjax.engine.precision import Array
from iwjax.inference.bayes.interpolation import polynomial, stencil
from iwjax.inference.bayes.transport import SCORES, STEP


class Fold(NamedTuple):
    """Each line's most central turn, with values signed so that it is a peak."""

    sign: Array  # 1 for a peak, -1 for a trough, 0 for a line that does not turn
    nearby: Array  # the stencil of values about it
    base: Array  # the position from which the stencil's offsets count
    offset: Array
    top: Array
    bend: Array  # minus the second derivative
    foot: Array  # the lower neighbour: from here up, the nodes alone would mislead

    @classmethod
    def of(cls, lines: Array) -> "Fold":
        steps, line = jnp.diff(lines), np.arange(len(lines))
        turns = steps[:, 1:] * steps[:, :-1] < 0
        node = 1 + jnp.where(turns, np.abs(SCORES[1:-1]), jnp.inf).argmin(-1)
        sign = jnp.where(turns.any(-1), jnp.sign(steps[line, node - 1]), 0)
        left, middle, right = sign * lines[line, node + np.array([[-1], [0], [1]])]
        index, start = stencil(node, len(SCORES))
        nearby, bend = sign[:, None] * lines[line[:, None], index], 2 * middle - left - right

        def climb(_: int, offset: Array) -> Array:
            return jnp.clip(offset + polynomial(nearby, offset)[1] / bend, start - 1, start + 1)

        offset = lax.fori_loop(0, 6, climb, start.astype(lines.dtype))
        top = jnp.fmax(polynomial(nearby, offset)[0], middle)
        return cls(sign, nearby, node - start, offset, top, bend, jnp.minimum(left, right))

    def below(self, changed: Array) -> tuple[Array, Array]:
        """For each line: whether `changed` is close to the turn, and then the chance below it."""
        level, ways = self.sign * changed, np.array([[-1], [1]])
        depth = jnp.maximum(self.top - level, 0)

        def rescale(_: int, reach: Array) -> Array:
            fallen = self.top - polynomial(self.nearby, self.offset + ways * reach)[0]
            return jnp.minimum(jnp.where(fallen > 0, reach * jnp.sqrt(depth / fallen), reach), 2)

        reach = lax.fori_loop(0, 3, rescale, ways**2 * jnp.sqrt(2 * depth / self.bend))
        first, last = ndtr(SCORES[0] + STEP * (self.base + self.offset + ways * reach))
        close = (self.sign != 0) & (level > self.foot)
        return close, jnp.where(self.sign > 0, 1 - (last - first), last - first)
