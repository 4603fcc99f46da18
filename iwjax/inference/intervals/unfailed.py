"""The intervals of samples with no failure, whose scale has a lower bound and no upper one."""

import jax
import jax.numpy as jnp

from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.no_failures import at_scale_bound, has_scale_bound
from iwjax.inference.quantities import Quantities

_FACTORS = (1, 1.01, 1.1, 1.5, 3, 10, 100, 1e4)  # of the scale, to see which ways a quantity moves


def with_scale_bound(
    quantities: Quantities,
    tail: float,
    alternative: str,
    source: Estimation,
    low: Array,
    high: Array,
) -> tuple[Array, Array]:
    """Returns one sample's ends: those given, unless it has a bound in place of its estimate.

    Each quantity then runs from its value at the bound, to the end of its range in any direction
    in which a greater scale takes it.
    """
    least = at_scale_bound(source, jnp.asarray(tail, low.dtype))

    def at(factor: Array) -> Array:
        params = least.params | {"scale": factor * least.params["scale"]}
        return quantities(pytrees.replace(least, params=params))

    seen = jax.vmap(at)(jnp.array(_FACTORS, low.dtype))
    floor, ceiling = quantities.range(least, source.known)
    unknown = least.outcome != Outcome.OK.value
    falls = unknown | (seen < seen[0]).any(0) | (alternative == "less")
    rises = unknown | (seen > seen[0]).any(0) | (alternative == "greater")
    ends = jnp.where(falls, floor, seen[0]), jnp.where(rises, ceiling, seen[0])
    return pytrees.select(has_scale_bound(source), ends, (low, high))
