"""Turning points of a quantity along the lines of a transport's table.

Near one, the quantity can cross a level twice between two nodes, which the nodes do not show.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr

from iwjax.engine.precision import Array
from iwjax.inference.bayes.interpolation import polynomial, stencil
from iwjax.inference.bayes.transport import SCORES, STEP


class TurningPoint(NamedTuple):
    """Each line's most central turning point, with values signed so that it is a peak."""

    sign: Array  # 1 for a peak, -1 for a trough, 0 for a line that does not turn
    nearby: Array  # the stencil of values about it
    base: Array  # the position from which the stencil's offsets count
    offset: Array
    top: Array
    bend: Array  # minus the second derivative
    foot: Array  # the lower neighbour: from here up, the nodes alone would mislead

    @classmethod
    def of(cls, lines: Array) -> "TurningPoint":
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

    def correct(self, transformed: Array, below: Array) -> Array:
        """`below`, each line's probability below `transformed`, recomputed near the turn."""
        level, ways = self.sign * transformed, np.array([[-1], [1]])
        depth = jnp.maximum(self.top - level, 0)

        def rescale(_: int, reach: Array) -> Array:
            fallen = self.top - polynomial(self.nearby, self.offset + ways * reach)[0]
            return jnp.minimum(jnp.where(fallen > 0, reach * jnp.sqrt(depth / fallen), reach), 2)

        reach = lax.fori_loop(0, 3, rescale, ways**2 * jnp.sqrt(2 * depth / self.bend))
        score = SCORES[0] + STEP * (self.base + self.offset)
        first, last = ndtr(score + STEP * ways * reach)
        # Any further turn of the line must lie too far out to matter.
        rest = jnp.where(self.sign > 0, 1 - below, below)
        alone = rest < ndtr(score + 2 * STEP) - ndtr(score - 2 * STEP)
        close = (self.sign != 0) & (level > self.foot) & alone
        return jnp.where(close, jnp.where(self.sign > 0, 1 - (last - first), last - first), below)
