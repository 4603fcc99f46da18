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
from iwjax.inference.quantities import Quantities
from iwjax.solvers.implicit import implicit


class Extreme(NamedTuple):
    """One end, as a search finds it."""

    end: Array
    step: Array  # from the estimate to where it is reached; `nan` if it is reached nowhere


Search = Callable[[Quantities, Estimation, Array, Array], Extreme]


def profile_ends(
    search: Search, quantities: Quantities, z: tuple[float, ...], source: Estimation
) -> Array:
    """For each signed root of the deviance in `z`, the end of every quantity."""

    def end(root: Array, index: Array) -> Array:
        found = lax.stop_gradient(search(quantities, lax.stop_gradient(source), root, index))
        reached = jnp.isfinite(found.step).all() & jnp.isfinite(found.end)
        own, step = pytrees.mask_gradients(reached, source), jnp.where(reached, found.step, 0)
        args = (own, root, (jnp.arange(quantities.size) == index).astype(root.dtype))
        attached = implicit(bind(_conditions, quantities), step, args)
        value = quantities(own.estimate.retract(attached))[index]
        return found.end + jnp.where(reached, value - lax.stop_gradient(value), 0)

    roots = jnp.array(z, source.origin().dtype)
    return jax.vmap(jax.vmap(end, (None, 0)), (0, None))(roots, jnp.arange(quantities.size))


def _conditions(
    quantities: Quantities, step: Array, args: tuple[Estimation, Array, Array]
) -> Array:
    """Zero where the two gradients are parallel and the deviance is the square of the root."""
    source, root, chosen = args
    rise = jax.jacfwd(lambda at: quantities(source.estimate.retract(at))[jnp.argmax(chosen)])(step)
    rise /= lax.stop_gradient(jnp.abs(rise).max())
    loglik, score = jax.value_and_grad(source.loglik)(step)
    # The part of the score across `rise` must vanish, which leaves room for the deviance along it.
    along = 2 * (source.loglik() - loglik) - root**2 - score @ rise / (rise @ rise)
    return jnp.where(source.active(), step, score + along * rise)
