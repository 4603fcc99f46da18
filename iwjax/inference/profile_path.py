"""Profile likelihood intervals for a region of any shape: follow the profile path to its edge.

Whatever minimises the deviance plus stiffness·(quantity - target)² lies on the profile path, as no
other point with its value of the quantity has a lower deviance. So the target is moved outwards,
each search starting from the last point inside the region, until the deviance is the one asked for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators import uncertainty
from iwjax.estimators.estimation import Estimation
from iwjax.inference.profile import Extreme
from iwjax.inference.profile_rays import ray_end
from iwjax.inference.quantities import Quantities, Range
from iwjax.solvers.newton import expand, flatness, minimize

_STIFFNESS = 30.0  # in units of the profile's curvature
_LONGEST_UNIT = 0.5  # on a log or logit scale: a longer standard error soon ceases to hold
_MOST_TARGETS = 40
_LEVEL = 1e3  # a profile whose slope would need so many times the way so far has no end


class _Walk(NamedTuple):
    """Distances are from the estimate on the scale of `Range.link`, in about standard errors."""

    point: Array  # the last one inside the region
    inside: Array  # its distance
    outside: Array  # the least distance known to lie outside
    target: Array
    stiffness: Array
    end: Array  # `nan` until it is found, and `inf` if there is none
    targets: Array


def path_end(quantities: Quantities, source: Estimation, root: Array, index: Array) -> Extreme:
    """The end of one quantity, for one signed root of the deviance; `nan` if it is not found."""
    estimate, span = source.estimate, quantities.range(source.estimate, source.known)
    values, errors = quantities.with_errors(estimate, uncertainty.asymptotic_covariance(source))
    own, value, error = Range(span.floor[index], span.ceiling[index]), values[index], errors[index]
    centre, linked_error = own.link(value), own.linked_error(value, error)
    unbounded = jnp.isinf(own.floor) & jnp.isinf(own.ceiling)
    unit = jnp.sign(root) * jnp.minimum(linked_error, jnp.where(unbounded, jnp.inf, _LONGEST_UNIT))

    def distance(step: Array) -> Array:
        return (own.link(quantities(estimate.retract(step))[index]) - centre) / unit

    walk = _walk(source, distance, jnp.abs(root))
    end = jnp.where(error == 0, value, own.unlink(centre + unit * walk.end))
    walked = Extreme(end, jnp.where(jnp.isfinite(walk.end), walk.point, jnp.nan))
    if not quantities.functions:
        return walked
    # No path starts from a value that is infinite, or has rounded to the end of its range.
    return select(jnp.isfinite(centre), walked, ray_end(quantities, source, root, index))


def _walk(source: Estimation, distance: Callable[[Array], Array], root: Array) -> _Walk:
    """The walk to the `distance` at which the root of the profile deviance reaches `root`."""
    peak, failures, eps = source.loglik(), source.data.events, jnp.finfo(root.dtype).eps

    def advance(walk: _Walk) -> _Walk:
        def penalised(step: Array) -> Array:
            penalty = walk.stiffness / 2 * (distance(step) - walk.target) ** 2
            return (penalty - source.loglik(step)) / failures

        found = minimize(
            expand(penalised),
            walk.point,
            tolerance=1e-14,
            max_steps=80,
            least_curvature=flatness(root.dtype),
        )
        there = distance(found.point)
        reached = jnp.sqrt(2 * jnp.maximum(peak - source.loglik(found.point), 0))
        # The penalty's pull is the slope of the profile, which gives Newton's step along it.
        pull = walk.stiffness * (walk.target - there)
        rest = (root - reached) * reached / pull
        within, on_path = reached < root, found.converged | found.level
        inside = jnp.where(within, there, walk.inside)
        outside = jnp.where(within, walk.outside, jnp.where(on_path, there, walk.target))
        farthest = jnp.minimum(outside, 2 * inside + root)
        trusted = on_path & (there + rest > inside) & (there + rest < farthest)
        fallback = jnp.where(farthest < outside, farthest, (inside + outside) / 2)
        steepness = jnp.where(on_path & (reached > 0), jnp.clip(pull / reached, 1, 1e3), 1)
        stiffness = jnp.where(on_path, _STIFFNESS * steepness**2, walk.stiffness)
        target = jnp.where(trusted, there + rest + pull / stiffness, fallback)
        arrived = on_path & (jnp.abs(root - reached) < eps ** (1 / 3))
        # A slope that is tiny but growing, as on leaving a plateau, is not yet level.
        slowing = pull * there < reached**2 / 2
        endless = on_path & within & slowing & (jnp.abs(rest) > _LEVEL * there) & (there > root)
        end = jnp.where(arrived, there + rest, jnp.where(endless, jnp.inf, jnp.nan))
        point = select(within | arrived, found.point, walk.point)
        return _Walk(point, inside, outside, target, stiffness, end, walk.targets + 1)

    def unfinished(walk: _Walk) -> Array:
        return usable & jnp.isnan(walk.end) & (walk.targets < _MOST_TARGETS)

    origin, zero = source.origin(), jnp.zeros_like(root)
    usable, none = jnp.isfinite(distance(origin)), jnp.zeros((), jnp.int32)
    first = _Walk(origin, zero, zero + jnp.inf, root / 2, zero + _STIFFNESS, zero + jnp.nan, none)
    return lax.while_loop(unfinished, advance, first)
