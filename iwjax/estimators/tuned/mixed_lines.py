"""Maximum likelihood for unseen components that are all log-location-scale.

All the starts take their first steps together in float32, one in each vector lane.
"""

import functools

import jax
import jax.numpy as jnp

from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.methods.component_search import STEPS, End, search_components
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.methods.search import ParamsChart, descend
from iwjax.models.component_lines import about_lines, component_lines, in_log_time
from iwjax.models.model import Params
from iwjax.solvers.newton import Minimum, flatness, minimize


def solve_mixed_lines(method: Method, problem: Problem) -> Estimate:
    """Returns the estimate of a model for which `is_of_lines` holds."""
    model, (objective, reference) = problem.model, in_log_time(problem.shifted)

    def minimiser(chart: ParamsChart, origin: Array, _: object, steps: int) -> Minimum:
        about = about_lines(model, objective, component_lines(model, chart(origin), reference))
        least = flatness(origin.dtype) / 10
        return minimize(about, origin, max_steps=steps, tolerance=1e-14, least_curvature=least)

    def scout(starts: Params) -> End:
        columns = jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], objective)
        about = about_lines(
            model, *lanes.single((columns, component_lines(model, starts, reference)))
        )
        origin = jnp.zeros((len(model.names), len(starts["loc"])), jnp.float32)
        found = minimize(about, origin, max_steps=STEPS, tolerance=1e-6)
        point, value = found.point.astype(reference.dtype), found.value.astype(reference.dtype)
        outcome = first_of((~found.converged, Outcome.NOT_CONVERGED))
        return End(jax.vmap(model.retract, (0, 1))(starts, point), value, outcome)

    return search_components(
        problem, functools.partial(descend, method, problem, minimiser, STEPS), scout
    )
