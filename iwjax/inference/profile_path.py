"""Profile likelihood intervals for a region of any shape: follow the profile path to its edge.

Whatever minimises the deviance plus STIFFNESS·(quantity - target)² lies on the profile path, as no
other point with its value of the quantity has a lower deviance. So the target is moved outwards,
each search starting from the last point inside the region, until the deviance is the one asked for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators import uncertainty
from iwjax.estimators.estimation import Estimation
from iwjax.inference.quantities import Quantities, Range
from iwjax.solvers.newton import expand, flatness, minimize

_STIFFNESS = 30.0  # for a quantity in standard errors
_MOST_TARGETS = 40
_LEVEL = 1e3  # a profile whose slope would need so many times the way so far has no end


class _Walk(NamedTuple):
    """Distances are from the estimate, in standard errors on the scale of `Range.link`."""

    point: Array  # the last one inside the region
    inside: Array  # its target
    outside: Array  # the nearest target known to lead outside
    target: Array
    end: Array  # `nan` until it is found, and `inf` if there is none
    tries: Array


def path_ends(quantities: Quantities, z: tuple[float, ...], source: Estimation) -> Array:
    """For each signed root of the deviance in `z`, the end of every quantity; `nan` if unknown."""
    estimate, span = source.estimate, quantities.range(source.estimate, source.known)
    values, errors = quantities.with_errors(estimate, uncertainty.asymptotic_covariance(source))
    centres, units = span.link(values), span.linked_error(values, errors)

    def end(root: Array, index: Array) -> Array:
        own, unit = Range(span.floor[index], span.ceiling[index]), jnp.sign(root) * units[index]

        def distance(step: Array) -> Array:
            return (own.link(quantities(estimate.retract(step))[index]) - centres[index]) / unit

        found = own.unlink(centres[index] + unit * _walk(source, distance, jnp.abs(root)))
        return jnp.where(errors[index] == 0, values[index], found)

    over_quantities = jax.vmap(end, (None, 0))
    return jax.vmap(over_quantities, (0, None))(
        jnp.array(z, values.dtype), jnp.arange(quantities.size)
    )


def _walk(source: Estimation, distance: Callable[[Array], Array], root: Array) -> Array:
    """The `distance` at which the root of the profile deviance reaches `root`."""
    peak, failures, eps = source.loglik(), source.data.events, jnp.finfo(root.dtype).eps

    def advance(walk: _Walk) -> _Walk:
        def penalised(step: Array) -> Array:
            penalty = _STIFFNESS / 2 * (distance(step) - walk.target) ** 2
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
        rest = (root - reached) * reached / (_STIFFNESS * (walk.target - there))
        within, on_path = reached < root, found.converged | found.level
        inside = jnp.where(within, walk.target, walk.inside)
        outside = jnp.where(within, walk.outside, walk.target)
        farthest, target = jnp.minimum(outside, 2 * inside + root), walk.target + rest
        trusted = on_path & (target > inside) & (target < farthest)
        fallback = jnp.where(farthest < outside, farthest, (inside + outside) / 2)
        arrived = on_path & (jnp.abs(root - reached) < eps ** (1 / 3))
        endless = on_path & within & (jnp.abs(rest) > _LEVEL * there) & (there > root)
        end = jnp.where(arrived, there + rest, jnp.where(endless, jnp.inf, jnp.nan))
        point = select(within, found.point, walk.point)
        target = jnp.where(trusted, target, fallback)
        return _Walk(point, inside, outside, target, end, walk.tries + 1)

    def unfinished(walk: _Walk) -> Array:
        return usable & jnp.isnan(walk.end) & (walk.tries < _MOST_TARGETS)

    origin, zero = source.origin(), jnp.zeros_like(root)
    usable = jnp.isfinite(distance(origin))
    first = _Walk(origin, zero, zero + jnp.inf, root / 2, zero + jnp.nan, jnp.zeros((), jnp.int32))
    return lax.while_loop(unfinished, advance, first).end
