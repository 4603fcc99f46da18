"""General-purpose solvers from jaxopt, for functions about which nothing is known.

jaxopt is slow to import and no longer maintained, so it is imported here alone, when first needed.
Newton steps then polish its answer and decide whether it has converged.
"""

import warnings
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array
from iwjax.solvers.newton import expand, minimize


def _jaxopt() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt
    return jaxopt


def general_minimum(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Returns a minimum near `start` and whether it converged. The values may be of any size."""
    first = expand(function)(start)
    unit = jnp.abs(first.hessian).max() + jnp.abs(first.gradient).max()

    def scaled(point: Array) -> Array:
        return function(point) / unit

    solver = _jaxopt().BFGS(
        scaled, tol=1e-4, maxiter=100, linesearch="backtracking", implicit_diff=False, unroll=False
    )
    near = solver.run(start).params
    found = minimize(expand(scaled), jnp.where(scaled(near) <= scaled(start), near, start))
    return found.point, found.converged


def general_root(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Returns a root near `start` and whether it converged.

    There must be as many equations as unknowns. Each equation's values may be of any size.
    """
    jacobian = jax.jacfwd(function)
    inverse = jnp.linalg.inv(jacobian(start))
    solver = _jaxopt().LevenbergMarquardt(
        lambda point: inverse @ function(point),
        tol=1e-6,
        maxiter=100,
        damping_parameter=1e-3,
        solver="lu",
        materialize_jac=True,
        implicit_diff=False,
        unroll=False,
    )

    def newton(point: Array, _: None) -> tuple[Array, Array]:
        step = jnp.linalg.solve(jacobian(point), function(point))
        return point - step, jnp.abs(step).max()

    point, lengths = lax.scan(newton, solver.run(start).params, length=4)
    return point, lengths[-1] <= jnp.finfo(start.dtype).eps ** 0.5
