"""Profile likelihood intervals for a region of any shape: follow the profile path to its edge.

Whatever minimises the deviance plus stiffness·(quantity - target)² lies on the profile path, as no
other point with its value of the quantity has a lower deviance. So the target is moved outwards,
each search starting from the last point inside the region, until the deviance is the one asked for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators import uncertainty
from iwjax.estimators.estimation import Estimation
from iwjax.inference.intervals import deviance
from iwjax.inference.intervals.deviance import Curvature, EndQuantity, Extreme, poles_about
from iwjax.inference.intervals.profile_rays import ray_end
from iwjax.inference.quantities import Quantities
from iwjax.solvers.constrained import expand_by_differences
from iwjax.solvers.newton import Expansion

_STIFFNESS = 30.0  # in units of the profile's curvature
_RIGID = 1e7  # a stiffness that only a bound withstands
_LONGEST_UNIT = 0.5  # on a log or logit scale: a longer standard error soon ceases to hold
_MOST_TARGETS = 60
_LEVEL = 1e3  # a profile whose slope would need so many times the way so far has no end


class _Walk(NamedTuple):
    """The state of a walk along the profile path.

    Distances are from the estimate, on the scale of `Range.link`, in about standard errors.
    """

    point: Array  # the last one inside the region
    inside: Array  # its distance
    outside: Array  # the least distance found to lie outside
    halved: Array  # whether the last target, half of the way there, stayed inside
    target: Array
    stiffness: Array
    end: Array  # `nan` until it is found, and `inf` if there is none
    blocked: Array  # whether the parameters' range ended first
    targets: Array


def path_end(
    quantities: Quantities, source: Estimation, curvature: Curvature, of: EndQuantity, root: Array
) -> Extreme:
    """Returns one quantity's end at one signed root of the deviance; `nan` if it is not found."""
    estimate, index, span = source.estimate, of.place, of.span
    scale = quantities.search_scale(span, index)

    def value_at(step: Array) -> Array:
        return quantities.of_member(estimate.retract(step))[index]

    value, stderr = value_at(source.origin()), _rough_stderr(source, curvature.covariance, value_at)
    centre, linked_stderr = scale.link(value), scale.linked_stderr(value, stderr)
    unbounded = jnp.isinf(scale.floor) & jnp.isinf(scale.ceiling)
    unit = jnp.sign(root) * jnp.minimum(linked_stderr, jnp.where(unbounded, jnp.inf, _LONGEST_UNIT))

    def distance(step: Array) -> Array:
        return (scale.link(value_at(step)) - centre) / unit

    walk = _walk(source, distance, jnp.abs(root), jnp.asarray(quantities.irregular)[index])
    end = scale.unlink(centre + unit * walk.end)
    limit = jnp.where(root > 0, span.ceiling, span.floor)
    end = jnp.where(walk.blocked & (jnp.abs(end - limit) < 1e-6 * stderr), limit, end)
    for name, step in poles_about(source).items():  # a region that reaches a pole has no end there
        place = source.model.names.index(name)
        end = jnp.where((index == place) & (walk.point[place] <= step), limit, end)
    # A probability may round to 1, or to 0, before the region ends.
    kind, remaining = jnp.finfo(end.dtype), jnp.abs(value_at(walk.point) - limit)
    rounded = jnp.isfinite(limit) & (remaining < 64 * kind.eps * jnp.abs(limit) + kind.tiny**0.9)
    # Or it, or a ratio of two, may change beyond all precision as the support's end passes by.
    rounded |= ~unbounded & (jnp.abs(unit) * walk.inside > -jnp.log(kind.eps))
    end = jnp.where(jnp.isnan(end) & rounded, limit, end)
    if source.model.space.has_limit:
        at_limit = jnp.any(walk.point <= source.model.near_limit(estimate.params))
        there = quantities.of_limit(estimate.retract(walk.point), at_limit)[index]
        end = jnp.where(at_limit & (jnp.isinf(there) | (there == 0)), there, end)
    end = jnp.clip(jnp.where(stderr == 0, value, end), *span)
    reached = jnp.isfinite(walk.end) & ~walk.blocked & (end != limit)
    return Extreme(end, jnp.where(reached, walk.point, jnp.nan))


def path_or_ray_end(
    quantities: Quantities, source: Estimation, curvature: Curvature, of: EndQuantity, root: Array
) -> Extreme:
    """Returns `path_end`, or `ray_end` for a function whose value is at the end of its range."""
    scale, index = quantities.search_scale(of.span, of.place), of.place
    starts = jnp.isfinite(scale.link(quantities.of_member(source.estimate)[index]))
    args = (quantities, source, curvature, of, root)
    return select(starts | (index < len(source.model.names)), path_end(*args), ray_end(*args))


def _rough_stderr(
    source: Estimation, covariance: Array, value_at: Callable[[Array], Array]
) -> Array:
    """Returns a rough standard error, which is 0 only for a value that no step moves."""
    origin = source.origin()
    stderr = uncertainty.standard_errors(jax.jacfwd(value_at)(origin)[None], covariance)[0]
    if all(each.regular for each in source.model.parameters):
        return stderr
    # On its bound a parameter may move only to second order.
    moved = jax.vmap(value_at)(jnp.diag(jnp.sqrt(jnp.diag(covariance))))
    return jnp.where(stderr > 0, stderr, jnp.nanmax(jnp.abs(moved - value_at(origin))))


def _walk(
    source: Estimation, distance: Callable[[Array], Array], root: Array, walled: Array
) -> _Walk:
    """Returns the walk to the `distance` at which the root of the profile deviance is `root`.

    If `walled`, the quantity's own range may end at a pole of the likelihood.
    """
    failures, eps = source.data.events, jnp.finfo(root.dtype).eps
    deviance_at, loss = deviance.deviance_about(source), deviance.expansion_about(source)

    def advance(walk: _Walk) -> _Walk:
        def penalised(step: Array) -> Expansion:
            local, (there, slope, bend) = loss(step), expand_by_differences(distance)(step)
            weight, gap = walk.stiffness / failures, there - walk.target
            return Expansion(
                local.value + weight * gap**2 / 2,
                local.gradient + weight * gap * slope,
                local.hessian + weight * (slope[:, None] * slope + gap * bend),
            )

        found = deviance.descend(source, penalised, walk.point, tolerance=1e-14)
        there, reached = distance(found.point), jnp.sqrt(jnp.maximum(deviance_at(found.point), 0))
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
        # A long step can land on another branch, so a point outside is tried again from nearby.
        halved = within & ~trusted & (outside < jnp.inf)
        doubted = halved & walk.halved
        target, outside = select(doubted, (outside, jnp.inf + outside), (target, outside))
        arrived = on_path & (jnp.abs(root - reached) < eps ** (1 / 3))
        # A bound holds the point until the pull exceeds the profile's slope, or for ever.
        held = within & (on_path | walled) & (jnp.abs(there - walk.inside) < eps**0.5) & ~arrived
        blocked = held & (walk.stiffness > _RIGID)
        target = jnp.where(held, walk.target, target)
        stiffness = jnp.where(held, 100 * walk.stiffness, stiffness)
        # A slope that is tiny but growing, as on leaving a plateau, is not yet level.
        slowing = pull * there < reached**2 / 2
        endless = on_path & within & slowing & (jnp.abs(rest) > _LEVEL * there) & (there > root)
        endless &= not source.model.space.has_limit  # where the walk finds the limit itself
        end = jnp.select([arrived, blocked, endless], [there + rest, there, jnp.inf], jnp.nan)
        point = select(within | arrived, found.point, walk.point)
        bracket = inside, outside, halved & ~doubted
        return _Walk(point, *bracket, target, stiffness, end, blocked, walk.targets + 1)

    def unfinished(walk: _Walk) -> Array:
        return usable & jnp.isnan(walk.end) & (walk.targets < _MOST_TARGETS)

    origin, zero = source.origin(), jnp.zeros_like(root)
    usable, none = jnp.isfinite(distance(origin)), jnp.zeros((), jnp.int32)
    pulling = (root / 2, zero + _STIFFNESS)
    first = _Walk(origin, zero, zero + jnp.inf, zero > 0, *pulling, zero + jnp.nan, zero > 0, none)
    return while_loop(unfinished, advance, first)
