"""The ends of profile likelihood intervals, with their derivatives in the data.

An end is a quantity's extreme over a likelihood-ratio region. There the quantity's gradient is
parallel to the likelihood's, and those equations give the derivatives, so no search is traced.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import devices, pytrees
from iwjax.engine.batch.batching import Shape, broadcast, repeat, reshape, take, vmap_in_chunks
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, PyTree, is_traced, namespace
from iwjax.estimators.estimation import Estimation
from iwjax.inference.intervals import deviance
from iwjax.inference.intervals.deviance import Curvature, EndQuantity, Extreme, bounds_about
from iwjax.inference.intervals.profile_rays import ray_end
from iwjax.inference.quantities import Constants, Quantities, Range
from iwjax.models.model import Params
from iwjax.solvers.implicit import implicit


class ProfileEnds(NamedTuple):
    """The ends of intervals, each with the constrained fit there (`nan` for an open end)."""

    end: Array
    params: Params


Search = Callable[[Quantities, Estimation, Curvature, EndQuantity, Array], Extreme]

_ENDS_AT_ONCE = 8


def end_quantities(
    quantities: Quantities, span: Range, shape: Shape, inputs: PyTree
) -> tuple[Quantities, EndQuantity]:
    """Returns the quantities as a kernel's key, and the quantity that each end belongs to.

    The ends have the `shape` (*batch, ends, quantities), and `inputs` are the kernel's arguments.
    """
    index = np.arange(quantities.size, dtype=np.int32)
    constants: Constants = ()
    if _passes_constants(shape, inputs):
        quantities, index, constants = quantities.without_constants()
        constants = repeat(constants, shape[0])
    span = Range(*(each[..., None, :] for each in span))
    return quantities, EndQuantity(*broadcast((index, span), shape), constants)


def _passes_constants(shape: Shape, inputs: PyTree) -> bool:
    """Returns whether functions' constants become arguments, which saves one sample compiling."""
    return len(shape) == 2 and not is_traced(inputs)


def copies_for_an_end(rays: bool) -> int:
    """Returns how many copies of a sample the search for one end counts as in a chunk's size."""
    # A chunk waits for its longest path, and paths differ greatly, so a CPU takes few at a time.
    return 1 if rays or devices.on_accelerator() else 64


def profile_ends(
    search: Search, quantities: Quantities, source: Estimation, span: Range, roots: Array
) -> ProfileEnds:
    """Returns the ends where the deviance has the signed `roots`: (*batch, ends, quantities)."""
    batch, count = source.data.batch_shape, math.prod(roots.shape[-2:])
    general, target = end_quantities(quantities, span, roots.shape, (source, roots))
    flat = reshape((target, roots), roots.ndim, (*batch, count))
    kernel, rays = bind(_ends_of_sample, search, general), search is ray_end
    if rays and general.functions and _passes_constants(roots.shape, (source, roots)):
        # In groups of one size, so that one program serves a single quantile and a whole band.
        # Paths are not cut up: so few at a time would not be worth optimising, and run too long.
        padded = np.arange(-(-count // _ENDS_AT_ONCE) * _ENDS_AT_ONCE) % count
        found = [
            source.map(kernel, *take(flat, group), memory_factor=_ENDS_AT_ONCE)
            for group in padded.reshape(-1, _ENDS_AT_ONCE)
        ]
        edges = jax.tree.map(lambda *parts: namespace(parts).concatenate(parts)[:count], *found)
    else:
        edges = source.map(kernel, *flat, memory_factor=count * copies_for_an_end(rays))
    return reshape(edges, len(batch) + 1, roots.shape)


def _ends_of_sample(
    search: Search, general: Quantities, source: Estimation, target: EndQuantity, roots: Array
) -> ProfileEnds:
    fixed = lax.stop_gradient(source)
    curvature = deviance.curvature_at(fixed)

    def extreme(target: EndQuantity, root: Array) -> Extreme:
        quantities = lax.stop_gradient(general).with_constants(target.constants)
        return search(quantities, fixed, curvature, target, root)

    def edge(target: EndQuantity, root: Array, found: Extreme) -> ProfileEnds:
        index, quantities = target.place, general.with_constants(target.constants)
        reached = jnp.isfinite(found.step).all() & jnp.isfinite(found.end)
        quantities, own, root = pytrees.mask_gradients(reached, (quantities, source, root))
        step = jnp.where(reached, found.step, 0)
        chosen = jnp.arange(quantities.size) == index
        args = (quantities, own, root, chosen, step <= bounds_about(source)[0])
        there = own.estimate.retract(implicit(_conditions, step, args))
        value = quantities.of_member(there)[index]
        end = found.end + jnp.where(reached, value - lax.stop_gradient(value), 0)
        params = source.model.predictor.bare(there.params)
        return ProfileEnds(end, pytrees.nan_unless(reached, params))

    # An end's work is on the data's terms and the quantities. A ray takes first derivatives of
    # them, but a path takes second ones, and so does the derivative of an end.
    size, unknowns = source.data.size, len(source.model.names)
    first = size + unknowns * general.size
    second, ends = first * unknowns, lax.stop_gradient((target, roots))
    # In one `vmap` only, since each traces the nested loops again.
    width = first if search is ray_end else second
    found = vmap_in_chunks(extreme, ends, width, beside=size * unknowns)
    return vmap_in_chunks(edge, (target, roots, lax.stop_gradient(found)), second)


def _conditions(step: Array, args: tuple[Quantities, Estimation, Array, Array, Array]) -> Array:
    """Returns zeros where the gradients are parallel and the deviance is the root squared."""
    quantities, source, root, chosen, on_bound = args
    index = jnp.argmax(chosen)
    rise = jax.jacfwd(lambda at: quantities.of_member(source.estimate.retract(at))[index])(step)
    rise = jnp.where(on_bound, 0, rise)
    rise /= lax.stop_gradient(jnp.abs(rise).max())
    reached, slope = jax.value_and_grad(deviance.deviance_about(source))(step)
    # The part of the slope across `rise` must vanish, which leaves room for the deviance along it.
    along = reached - root**2 - slope @ rise / (rise @ rise)
    return jnp.where(on_bound, step - bounds_about(source)[0], slope + along * rise)
