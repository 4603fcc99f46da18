"""Maximum likelihood for the cubic cumulative hazard, with the hazard kept from going negative.

The likelihood is concave in the coefficients, and those allowed form a convex cone. Its part with
c2 ≥ 0 is a box. In the rest the hazard is (p - q·t)² + r·t, and the one bound is r ≥ 0.
"""

from collections.abc import Callable, Mapping
from functools import partial

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, typical_time
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import CubicHazard
from iwjax.distributions.cubic_hazard import least_c2
from iwjax.distributions.parameters import active_bounds, member, rescaled
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.estimators.tuned.censored import climb, in_own_unit, outcome_of_climb
from iwjax.solvers.newton import Minimum


def solve_cubic(sample: Observations, fixed: Mapping[str, Array] | None = None) -> FittedDist:
    """Returns the fit to a sample whose largest time is 1. Any `fixed` values are in that unit."""
    fixed = fixed or {}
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

    is_fixed = np.array([name in fixed for name in CubicHazard.parameters])
    known = jnp.array([fixed.get(name, 0) for name in CubicHazard.parameters]) / jnp.stack(alone)

    def climb_free(
        chart: Callable[[Array], CubicHazard], start: Array, low: Array, values: Array
    ) -> Minimum:
        start, low, high = (jnp.where(is_fixed, values, x) for x in (start, low, zero + jnp.inf))
        return climb(chart, sample, start, (low, high))

    if is_fixed[1]:
        # A negative c2 needs others large enough to keep the hazard positive.
        least = least_c2(boxed(jnp.where(is_fixed, known, 1 / 3)))
        size = jnp.where(fixed["c2"] < least / 2, (2 * fixed["c2"] / least) ** 2, 1)
        rising = climb_free(boxed, zero + size / 3, zero, known)
        return _with_outcome(boxed(rising.point), rising.converged, sample, fixed)
    rising = climb_free(boxed, zero + 1 / 3, zero, known)
    start = jnp.stack([zero[0], -least_c2(boxed(zero + 1)) / alone[1], zero[0]])
    dips = climb_free(dipping, start, (zero - jnp.inf).at[1].set(0), jnp.log(known))
    in_box = rising.converged & (rising.point[1] > 0)
    # At c1 = c2 = 0 the cone has an edge, which the second search can only approach.
    margin = jnp.finfo(zero.dtype).eps ** 0.75 * (1 + jnp.abs(dips.value))
    in_box |= rising.converged & ~dips.converged & (rising.value <= dips.value + margin)
    dist = pytrees.select(in_box, boxed(rising.point), dipping(dips.point))
    return _with_outcome(dist, in_box | dips.converged, sample, fixed)


def _with_outcome(
    dist: CubicHazard, found: Array, sample: Observations, fixed: Mapping[str, Array]
) -> FittedDist:
    active = jnp.stack([on for name, on in active_bounds(dist).items() if name not in fixed])
    otherwise = outcome_of_climb(sample, found)
    return FittedDist(dist, first_of((found & active.any(), Outcome.BOUNDARY), otherwise=otherwise))


def solve_fixed_cubic(sample: Observations, fixed: Mapping[str, Array]) -> FittedDist:
    """Returns the fit with `fixed` coefficients. The general search misses the cone's edges."""
    zeros = dict.fromkeys(("c1", "c2", "c3", "loc"), 0 * sample.n)
    given = member(CubicHazard, zeros | dict(fixed))
    relative = vars(rescaled(given, 1 / typical_time(sample)))
    return in_own_unit(partial(solve_cubic, fixed={k: relative[k] for k in fixed}), sample)
