"""A damped Newton minimiser for a few unknowns, with Levenberg-Marquardt damping and bounds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.solvers.linear import hold, solve_symmetric


class Expansion(NamedTuple):
    """A function to second order about a point."""

    value: Array
    gradient: Array
    hessian: Array


class Minimum(NamedTuple):
    point: Array
    value: Array  # before the last, negligible step
    converged: Array


class _State(NamedTuple):
    point: Array
    local: Expansion
    step: Array
    radius: Array
    damping: Array
    steps: Array
    converged: Array


def expand(function: Callable[[Array], Array]) -> Callable[[Array], Expansion]:
    """The value, gradient and Hessian of `function`, by autodiff."""

    def gradient_and_rest(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(function)(point)
        return gradient, (value, gradient)

    def expansion(point: Array) -> Expansion:
        hessian, (value, gradient) = jax.jacfwd(gradient_and_rest, has_aux=True)(point)
        return Expansion(value, gradient, hessian)

    return expansion


def minimize(
    expansion: Callable[[Array], Expansion],
    start: Array,
    *,
    bounds: tuple[Array, Array] | None = None,
    max_steps: int = 200,
    tolerance: float | None = None,
) -> Minimum:
    """Minimise a function whose values and unknowns are of order one; outside its domain, `nan`.

    It has converged when the Hessian is positive definite and a full Newton step is short and would
    gain less than `tolerance`. That last step is taken, which squares the remaining error. A bound
    that binds is held exactly. A start whose value is not finite ends the search at once.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    negligible = 16 * eps if tolerance is None else max(tolerance, eps)

    def inside(point: Array) -> Array:
        return point if bounds is None else jnp.clip(point, *bounds)

    def iterate(state: _State) -> _State:
        trial = inside(state.point + state.step)
        found = expansion(trial)
        finite = jnp.isfinite(found.value + found.gradient.sum() + found.hessian.sum())
        rounding = 256 * eps * (1 + jnp.abs(found.value))
        better = finite & (found.value <= state.local.value + rounding)
        point, local = select(better, (trial, found), (state.point, state.local))
        taken = jnp.abs(state.step).max()
        radius = jnp.where(better, jnp.maximum(state.radius, 2 * taken), taken / 3)
        eased = jnp.where(state.damping > 2e-4, state.damping / 10, 0)
        damping = jnp.where(better, eased, jnp.clip(5 * state.damping, 1e-4, 1))

        gradient, hessian = local.gradient, local.hessian
        if bounds is not None:
            held = jnp.where(gradient > 0, point <= bounds[0], point >= bounds[1])
            gradient, hessian = jnp.where(held, 0, gradient), hold(hessian, held)
        damped = hessian + damping * jnp.abs(hessian) * jnp.eye(len(start), dtype=start.dtype)
        step, definite = solve_symmetric(damped, -gradient)
        length = jnp.abs(step).max()
        short = length <= eps**0.25 * (1 + jnp.abs(point).max())
        converged = definite & (damping == 0) & short & (-(step * gradient).sum() <= negligible)
        step = jnp.where(length > radius, step * (radius / length), step)
        return _State(point, local, step, radius, damping, state.steps + 1, converged & better)

    def unfinished(state: _State) -> Array:
        return ~state.converged & (state.steps < max_steps) & (state.radius > eps)

    zero, number = jnp.zeros_like(start), start.dtype.type
    unknown = Expansion(number(jnp.inf), zero, jnp.outer(zero, zero))
    first = _State(start, unknown, zero, number(2), number(0), jnp.int32(0), jnp.array(False))
    last = lax.while_loop(unfinished, iterate, first)
    point = inside(last.point + jnp.where(last.converged, last.step, 0))
    return Minimum(point, last.local.value, last.converged)
