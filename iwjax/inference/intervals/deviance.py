"""The deviance about an estimate, as a function of a step: what profiles and `boot-lr` search.

For a method with no likelihood its own loss stands in, scaled to curve about as much.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.transforms import sanitise
from iwjax.distributions.parameters import is_valid
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.methods.method import Problem
from iwjax.inference.quantities import Constants, Range
from iwjax.models import expansions
from iwjax.models.model import Params
from iwjax.solvers.linear import hold, invert_definite
from iwjax.solvers.newton import Expander, Minimum, expand, flatness, minimize

_NUDGE = 1e-2


def loss_about(source: Estimation) -> Callable[[Array], Array]:
    """Returns the function from a step to half the deviance per failure, up to a constant."""
    loss = source.method.loss_at(Problem(source.model, source.data, source.known))
    factor = source.method.likelihood_units
    assert factor is not None
    return lambda step: factor * loss(source.estimate.retract(step).params, 0.0)


def deviance_about(source: Estimation) -> Callable[[Array], Array]:
    """Returns the function from a step to the deviance, which is 0 at the estimate."""
    loss = loss_about(source)
    least = loss(source.origin())
    return lambda step: 2 * source.data.events * (loss(step) - least)


def searched_deviance(source: Estimation) -> Callable[[Array], Array]:
    """Returns `deviance_about` in a form that compiles faster but has only a first derivative."""
    if (tuned := _tuned_expansion(source)) is None:
        return deviance_about(source)
    least = tuned(source.origin()).value

    def deviance(step: Array) -> Array:
        at = lax.stop_gradient(step)
        value, gradient, _ = tuned(at)
        value = jnp.where(is_valid(source.estimate.retract(at).dist), value - least, jnp.nan)
        return 2 * source.data.events * _with_slope(step, value, gradient)

    return deviance


@jax.custom_jvp
def _with_slope(step: Array, value: Array, gradient: Array) -> Array:
    return value


_with_slope.defjvps(lambda change, _, step, value, gradient: (change * gradient).sum(), None, None)


def expansion_about(source: Estimation) -> Expander:
    """Returns the second-order expansion of `loss_about`. It cannot be differentiated."""
    return _tuned_expansion(source) or expand(loss_about(source))


def _tuned_expansion(source: Estimation) -> Expander | None:
    if not source.method.maximises_likelihood:
        return None
    return expansions.expansion(source.model, source.estimate.params, sanitise(source.data))


def bounds_about(source: Estimation) -> tuple[Array, Array]:
    """Returns the least and the greatest step that a search may take from the estimate."""
    model, params = source.model, source.estimate.params
    lows, highs = model.step_bounds(params, source.known)
    if poles := poles_about(source):
        lows = jnp.maximum(lows, model.lows(params, poles))
    return lows, highs


def poles_about(source: Estimation) -> Params:
    """Returns the steps, by parameter name, beyond which the deviance falls without end."""
    problem = Problem(source.model, source.data, source.known)
    return source.method.pole_steps(problem, source.estimate.params)


class EndQuantity(NamedTuple):
    """The quantity that an end belongs to."""

    place: Array  # in the vector of quantities
    span: Range
    constants: Constants


class Extreme(NamedTuple):
    """One end of an interval, as a search finds it."""

    end: Array
    step: Array  # from the estimate to where it is reached; `nan` if it is reached nowhere


class Curvature(NamedTuple):
    """The steps' covariance by the deviance's Hessian, or a guess if that is not definite."""

    covariance: Array  # 0 for a parameter that is held
    precision: Array  # its inverse, with the identity's row and column for such a one


def curvature_at(source: Estimation) -> Curvature:
    """Returns the curvature at the estimate, which the searches for all ends share."""
    held, failures = jnp.equal(*bounds_about(source)), source.data.events
    hessian = hold(expansion_about(source)(source.origin()).hessian, held)
    inverse, guess = invert_definite(hessian), jnp.eye(len(held), dtype=hessian.dtype)
    inverse, hessian = select(jnp.isnan(inverse).any(), (guess, guess), (inverse, hessian))
    both = jnp.where(held[:, None] | held, 0, inverse / failures), hold(hessian * failures, held)
    return Curvature(*(each.astype(hessian.dtype) for each in both))


def descend(
    source: Estimation, expansion: Expander, start: Array, tolerance: Array | float
) -> Minimum:
    """Returns the minimum of a loss in steps from the estimate, within the model's bounds."""
    model = source.model
    noise, least_gain = model.space.rounding(source.estimate.params)
    # A parameter that steps move by its square root has a saddle at 0.
    nudge = [_NUDGE * (not each.regular and each.low == 0) for each in model.parameters]
    return minimize(
        expansion,
        start + jnp.array(nudge, start.dtype),
        bounds=bounds_about(source),
        tolerance=jnp.maximum(tolerance, least_gain),
        max_steps=80,
        least_curvature=flatness(start.dtype),
        noise=noise + source.method.noise(start.dtype),
    )
