"""Maximum likelihood for unseen components that are all log-location-scale.

Each component is a line in log time, whose terms are those of `objectives.terms`. All the starts
take their first steps together in float32, one in each vector lane.
"""

import functools
import operator
from typing import cast

import jax
import jax.numpy as jnp

from iwjax.data.observations import typical_time
from iwjax.engine import pytrees
from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.methods.component_search import STEPS, End, search_components
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.methods.search import ParamsChart, descend
from iwjax.models.model import Model, Params
from iwjax.models.unseen_components import ComponentLine, component_laws, component_lines
from iwjax.objectives import terms
from iwjax.solvers.newton import Expander, Expansion, Minimum, flatness, minimize
from iwjax.solvers.taylor import Taylor


def solve_mixed_lines(method: Method, problem: Problem) -> Estimate:
    """Returns the estimate of a model for which `is_of_lines` holds."""
    model, reference = problem.model, typical_time(problem.shifted)
    objective = terms.likelihood(problem.shifted).at_times(
        lambda time: terms.standardised_logs(time, reference, jnp.ones_like(reference))
    )

    def minimiser(chart: ParamsChart, origin: Array, _: object, steps: int) -> Minimum:
        about = _expansion(model, objective, component_lines(model, chart(origin), reference))
        least = flatness(origin.dtype) / 10
        return minimize(about, origin, max_steps=steps, tolerance=1e-14, least_curvature=least)

    def scout(starts: Params) -> End:
        columns = jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], objective)
        about = _expansion(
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


def _expansion(model: Model, objective: terms.Objective, lines: list[ComponentLine]) -> Expander:
    """Returns the loss about these lines, in the model's steps."""
    laws, parameters = zip(*component_laws(model), strict=True)

    def centred(line: ComponentLine) -> tuple[terms.Terms, ...]:
        return objective.at_times(
            lambda u: jnp.where(jnp.abs(u) < terms.FAR, u - line.centre, u)
        ).terms

    rows = list(zip(*map(centred, lines), strict=True))

    def expansion(point: Array) -> Expansion:
        steps = dict(zip(model.names, Taylor.unknowns(point), strict=True))
        scores, odds = [], []
        for names, line in zip(parameters, lines, strict=True):
            shape, scale, weight = (steps.get(x, Taylor(0 * point[0])) for x in names)
            log_slope = shape + line.log_slope
            scores.append(terms.Line(log_slope.exp(), scale, log_slope))
            odds.append(weight + line.log_weight)

        def each(own: tuple[terms.Terms, ...], **changes: Array) -> list[Taylor]:
            parts = zip(own, laws, scores, strict=True)
            return [-pytrees.replace(x, **changes).each(law, line) for x, law, line in parts]

        def mixed(own: tuple[terms.Terms, ...]) -> Taylor:
            joint = functools.reduce(Taylor.logaddexp, map(operator.add, each(own), odds))
            total = joint.total(own[0].weight)
            units = len(own[0].time) if own[0].weight is None else own[0].weight.sum(0)
            return total - functools.reduce(Taylor.logaddexp, odds) * units

        def competing(own: tuple[terms.Terms, ...]) -> Taylor:
            lasting = each(own, event=jnp.array(False))
            hazards = map(operator.sub, each(own, event=jnp.array(True)), lasting)
            hazard = functools.reduce(Taylor.logaddexp, hazards)
            if (event := cast(terms.Seen, own[0]).event) is not None:
                hazard = hazard.where(event)
            return sum(lasting, hazard).total(own[0].weight)

        total = functools.reduce(
            operator.add, map(competing if model.family.causes else mixed, rows)
        )
        return (total * (-1 / objective.divisor)).expansion(len(point))

    return expansion
