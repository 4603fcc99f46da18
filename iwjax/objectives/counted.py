"""The terms of a log-likelihood in which each observation has a member of its own.

A network's early members can lie so far from a unit's time that a formula overflows, though the
unit does not use that formula. Reverse mode would multiply the overflow by 0 and give `nan`, and
forward mode discards it. So each parameter's derivative is taken forward, for all units at once.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.sampling.scheme import USUAL_SAMPLING

_Arguments = tuple[Sample, Distribution]


def plain_terms(sample: Sample, dist: Distribution) -> Array:
    """Returns each observation's log-likelihood under the one sample's scheme, times its count."""
    return sample.counted(
        (sample.scheme or USUAL_SAMPLING).terms_with_causes(dist, sanitise(sample))
    )


def terms_by_unit(sample: Sample, dist: Distribution) -> Array:
    """Returns `plain_terms` with forward derivatives. Each leaf of `dist` has the times' shape."""
    return _forward(sample, dist)


_forward = jax.custom_jvp(plain_terms)


@partial(_forward.defjvp, symbolic_zeros=True)
def _forward_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    (leaves, tree), columns = jax.tree.flatten(primals), len(jax.tree.leaves(primals[0]))

    def along(i: int, direction: Array) -> Array:
        def terms(leaf: Array) -> Array:
            return plain_terms(*jax.tree.unflatten(tree, [*leaves[:i], leaf, *leaves[i + 1 :]]))

        return jax.jvp(terms, (leaves[i],), (direction,))[1]

    value = _forward(*primals)
    # A design's term may read its neighbours' times, so the columns take their own tangents.
    changes = (
        along(i, tangent) if i < columns else along(i, jnp.ones_like(leaves[i])) * tangent
        for i, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero)
    )
    return value, sum(changes, jnp.zeros_like(value))
