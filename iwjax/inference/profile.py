"""The ends of profile likelihood intervals, with their derivatives in the data.

An end is a quantity's extreme over a likelihood-ratio region. There the quantity's gradient is
parallel to the likelihood's, and those equations give the derivatives, so no search is traced.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine import pytrees
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.estimators.estimation import Estimation
from iwjax.inference.deviance import bounds_about, deviance_about
from iwjax.inference.quantities import Constants, Quantities, Range
from iwjax.models.base import Params
from iwjax.solvers.implicit import implicit


class Extreme(NamedTuple):
    """One end, as a search finds it."""

    end: Array
    step: Array  # from the estimate to where it is reached; `nan` if it is reached nowhere


class Edge(NamedTuple):
    """Ends, each with the constrained fit there, which is `nan` for an end that is open."""

    end: Array
    params: Params


Search = Callable[[Quantities, Estimation, Range, Array, Array], Extreme]


def profile_edges(
    search: Search,
    quantities: Quantities,
    source: Estimation,
    constants: Constants,
    span: Range,
    roots: Array,
) -> Edge:
    """The ends where the deviance has the signed `roots`, whose shape is (ends, quantities)."""
    quantities = quantities.given(constants)

    def edge(root: Array, index: Array) -> Edge:
        found = lax.stop_gradient(
            search(quantities, *lax.stop_gradient((source, span, root)), index)
        )
        reached = jnp.isfinite(found.step).all() & jnp.isfinite(found.end)
        own, root = pytrees.mask_gradients(reached, (source, root))
        step = jnp.where(reached, found.step, 0)
        chosen = jnp.arange(quantities.size) == index
        args = (own, root, chosen, step <= bounds_about(source)[0])
        there = own.estimate.retract(implicit(bind(_conditions, quantities), step, args))
        value = quantities.of_member(there)[index]
        end = found.end + jnp.where(reached, value - lax.stop_gradient(value), 0)
        return Edge(end, pytrees.nan_unless(reached, there.params))

    # One `vmap`, since each traces the searches' nested loops again.
    found = jax.vmap(edge)(roots.ravel(), jnp.arange(roots.size) % quantities.size)
    return jax.tree.map(lambda leaf: leaf.reshape(roots.shape), found)


def _conditions(
    quantities: Quantities, step: Array, args: tuple[Estimation, Array, Array, Array]
) -> Array:
    """Zero where the two gradients are parallel and the deviance is the square of the root."""
    source, root, chosen, on_bound = args
    index = jnp.argmax(chosen)
    rise = jax.jacfwd(lambda at: quantities.of_member(source.estimate.retract(at))[index])(step)
    rise = jnp.where(on_bound, 0, rise)
    rise /= lax.stop_gradient(jnp.abs(rise).max())
    deviance, slope = jax.value_and_grad(deviance_about(source))(step)
    # The part of the slope across `rise` must vanish, which leaves room for the deviance along it.
    along = deviance - root**2 - slope @ rise / (rise @ rise)
    return jnp.where(on_bound, step - bounds_about(source)[0], slope + along * rise)
