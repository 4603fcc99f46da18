"""The law of a likelihood ratio's signed root at a candidate value, by resampling from there.

Each resample is drawn from the constrained fit, and searched from it twice: with the quantity held
at the candidate value, and then freely (hybrid resampling; Chuang and Lai 2000).
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.batches import padded
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import extended
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array
from iwjax.estimators.estimation import Estimation, call_on_estimation
from iwjax.estimators.replicates import Replicates
from iwjax.inference.intervals import deviance
from iwjax.inference.intervals.deviance import (
    EndQuantity,
    bounds_about,
    expansion_about,
    loss_about,
)
from iwjax.inference.intervals.profile import ProfileEnds, end_quantities
from iwjax.inference.quantities import Quantities, Range
from iwjax.solvers.constrained import Surface
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import Expansion, Minimum

# The gain of the last step, in the loss for each failure. It is counted, which leaves about 1e-9.
_TOLERANCE = 1e-6


def resampled_roots(
    resamples: Replicates, quantities: Quantities, span: Range, edges: ProfileEnds
) -> Array:
    """Returns signed roots of shape (*batch, ends, quantities, count); `nan` with no estimate.

    Every end of a sample uses the same random numbers.
    """
    source, streams, shape = resamples.source, resamples.streams, edges.end.shape
    general, target = end_quantities(quantities, span, shape, (source, edges, streams))
    shared = (padded(source.data), source.known, source.estimate, streams)
    data, known, estimate, streams = extended(shared, source.data.batch_shape, shape[-2:])
    estimate = pytrees.replace(estimate, params=estimate.params | edges.params)
    edge = Estimation(source.estimator, data, known, estimate)
    resamples = replace(resamples, source=edge, streams=streams)
    kernel = bind(call_on_estimation, bind(_signed_root, general), source.estimator)
    return resamples.collect(Stage(kernel, resamples.drawn(), known, edge.estimate, target))


def _signed_root(general: Quantities, drawn: Estimation, target: EndQuantity) -> Array:
    """Returns one resample's signed root of the deviance at the candidate value.

    `drawn` holds the resample with the constrained fit that it was drawn from. The root is positive
    if the resample's own estimate is below the candidate value.
    """
    quantities, index = general.with_constants(target.constants), target.place
    scale = quantities.search_scale(target.span, index)
    # A search from `nan` ends at once, so the rest of the chunk does not wait for a hopeless one.
    start = pytrees.nan_unless(drawn.estimator.can_exist(drawn.sample, drawn.known), drawn.origin())
    found, axes = _held_then_free(*lax.stop_gradient((quantities, drawn, scale, start)), index)
    usable = jnp.isfinite(found.value).all()
    # A search that no bound kept from the pole, and that ran to it, found no maximum.
    if drawn.model.space.moves_support and not deviance.poles_about(drawn):
        pole = drawn.method.unbounded(drawn.model.space.shifted(drawn.data, drawn.known))
        usable &= ~pole | (found.converged | found.level).all()

    ratio = 2 * drawn.data.events * (found.value[0] - found.value[1])
    moving = usable & found.converged.all() & (ratio > 0)
    # The ratio gets the derivatives that keep both searches at their minima.
    problem = (*pytrees.mask_gradients(moving, (quantities, drawn, scale)), index, axes)
    ratio = implicit(_ratio_equation, lax.stop_gradient(ratio), (found.point, problem))
    height = partial(_height, *lax.stop_gradient((quantities, drawn, scale)), index)
    held, free = found.point
    side = -jnp.sign(height(free))
    if drawn.model.space.moves_support:  # beyond whose end a ratio of chances is 0/0
        side = jnp.where(jnp.isnan(side), -jnp.sign(height(held + (free - held) / 100)), side)
    root = jnp.where(ratio > 0, side * jnp.sqrt(jnp.where(ratio > 0, ratio, 1)), 0)
    return jnp.where(usable, root, jnp.nan)


def _height(
    quantities: Quantities, edge: Estimation, scale: Range, index: Array, step: Array
) -> Array:
    """Returns how far the quantity lies above the candidate value, a `step` from the edge."""
    estimate = edge.estimate
    there, here = (quantities.of_member(at)[index] for at in (estimate.retract(step), estimate))
    return scale.link(there) - scale.link(here)


def _held_then_free(
    quantities: Quantities, drawn: Estimation, scale: Range, start: Array, index: Array
) -> tuple[Minimum, Array]:
    """Returns the held and the free minimum, stacked, and the axis each constraint solves for."""
    loss, height = expansion_about(drawn), partial(_height, quantities, drawn, scale, index)
    surface = Surface.through_origin(height, bounds_about(drawn)[0])

    # One loop serves both searches, so that the loss is compiled once.
    def search(start: Array, held: Array) -> tuple[Array, Minimum]:
        def placed(point: Array) -> Array:
            return lax.cond(held, surface.project, lambda same: same, point)

        def expansion(point: Array) -> Expansion:
            point = placed(point)
            return lax.cond(held, surface.restrict, lambda same, _: same, loss(point), point)

        found = deviance.descend(drawn, expansion, start, _TOLERANCE)
        point = placed(found.point)
        return point, found._replace(point=point)

    found = lax.scan(search, start, jnp.array([True, False]))[1]
    return found, jnp.stack([surface.axis, 0 * surface.axis])


# The quantities, a resample, and the scale, index and axes.
_Problem = tuple[Quantities, Estimation, Range, Array, Array]


def _ratio_equation(ratio: Array, args: tuple[Array, _Problem]) -> Array:
    points, (quantities, drawn, scale, index, axes) = args

    def least(point: Array, axis: Array) -> Array:
        on_bound = point <= bounds_about(drawn)[0]
        own = (quantities, drawn, scale, index, axis, on_bound)
        return loss_about(drawn)(implicit(_stationary, point, own))

    held, free = jax.vmap(least)(points, axes)
    return ratio - 2 * drawn.data.events * (held - free)


def _stationary(
    step: Array, args: tuple[Quantities, Estimation, Range, Array, Array, Array]
) -> Array:
    """Returns zeros at a minimum: on the candidate value's surface, or free if `axis` is 0."""
    quantities, drawn, scale, index, axis, on_bound = args
    slope, held = jax.grad(loss_about(drawn))(step), axis.any()
    height = partial(_height, quantities, drawn, scale, index)
    at = jnp.where(held, step, 0)  # a free minimum may lie where the quantity is infinite
    normal = jax.jacfwd(height)(at)
    along = slope - (slope @ axis) / jnp.where(held, normal @ axis, 1) * normal + height(at) * axis
    return jnp.where(on_bound & (axis == 0), step - bounds_about(drawn)[0], along)
