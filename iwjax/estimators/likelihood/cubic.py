"""Maximum likelihood for the cubic cumulative hazard, with the hazard kept from going negative.

The likelihood is concave in the coefficients, and those allowed form a convex cone. Its part with
c2 ≥ 0 is a box. In the rest the hazard is (p - q·t)² + r·t, and the one bound is r ≥ 0.
"""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import CubicHazard
from iwjax.distributions.cubic_hazard import least_c2
from iwjax.distributions.parameters import active_bounds
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Solution
from iwjax.estimators.likelihood.censored import climb, unless_found
from iwjax.estimators.status import Outcome, first_of


def solve_cubic(sample: Observations) -> Solution:
    rough = as_right_censored(sample)
    # Each coefficient is measured against its estimate were it the only one.
    alone = [sample.events / rough.total(jnp.maximum(rough.time, 0) ** k) for k in (1, 2, 3)]
    zero = jnp.zeros(3, sample.time.dtype)

    def boxed(point: Array) -> CubicHazard:
        c1, c2, c3 = point * jnp.stack(alone)
        return pytrees.unchecked(CubicHazard, c1=c1, c2=c2, c3=c3, loc=zero[0])

    def dipping(point: Array) -> CubicHazard:
        dist = boxed(jnp.stack([jnp.exp(point[0]), point[1], jnp.exp(point[2])]))
        return pytrees.replace(dist, c2=dist.c2 + least_c2(dist))

    rising = climb(boxed, sample, zero + 1 / 3, (zero, zero + jnp.inf))
    start = jnp.stack([zero[0], -least_c2(boxed(zero + 1)) / alone[1], zero[0]])
    dips = climb(dipping, sample, start, ((zero - jnp.inf).at[1].set(0), zero + jnp.inf))
    in_box = rising.converged & (rising.point[1] > 0)
    # At c1 = c2 = 0 the cone has an edge, which the second search can only approach.
    margin = jnp.finfo(zero.dtype).eps ** 0.75 * (1 + jnp.abs(dips.value))
    in_box |= rising.converged & ~dips.converged & (rising.value <= dips.value + margin)
    dist = pytrees.select(in_box, boxed(rising.point), dipping(dips.point))
    found = in_box | dips.converged
    on_bound = found & jnp.stack(list(active_bounds(dist).values())).any()
    return Solution(
        dist, first_of((on_bound, Outcome.BOUNDARY), otherwise=unless_found(sample, found))
    )
