"""The likelihood of components that are all log-location-scale, with its derivatives by formula.

Each component is a line in log time, whose terms are those of `objectives.terms`. This serves
mixtures, and competing risks with any of their causes recorded.
"""

import functools
import operator
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple, cast

import jax.numpy as jnp

from iwjax.data.observations import (
    Observations,
    all_causes_known,
    cause_among,
    typical_time,
)
from iwjax.data.transforms import above
from iwjax.distributions.composite.composed import Composed
from iwjax.distributions.composite.mixture import Mixture
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import standard_law
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.models.model import Model, Params
from iwjax.models.predictors import CONSTANT
from iwjax.objectives import terms
from iwjax.sampling.causes import uses_causes
from iwjax.solvers.newton import Expander, Expansion
from iwjax.solvers.taylor import Taylor


class ComponentLine(NamedTuple):
    """A log-location-scale component, with z = slope·(u - centre) at the log time u."""

    log_slope: Array
    centre: Array
    log_weight: Array


def is_of_lines(model: Model, sample: Observations) -> bool:
    """Returns whether all units share one distribution, made of log-location-scale components.

    Competing risks must have no intervals, and a mixture no fixed weight.
    """
    family = model.family
    if not issubclass(family, Composed) or not all(map(standard_law, family.parts.values())):
        return False
    if model.predictor != CONSTANT or not model.sampling.has_usual_likelihood:
        return False
    if family.causes:
        return sample.kind != "interval"
    return all(family.stems[name] != "weight" for name in model.fixed)


def in_log_time(shifted: Observations) -> tuple[terms.Objective, Array]:
    """Returns the likelihood's terms in log(time/reference), and that reference."""
    reference = typical_time(shifted)
    logs = functools.partial(
        terms.standardised_logs, reference=reference, spread=jnp.ones_like(reference)
    )
    return terms.likelihood(shifted).at_times(logs), reference


def component_lines(model: Model, params: Params, reference: Array) -> list[ComponentLine]:
    """Returns the components of a model for which `is_of_lines` holds, in log(time/reference)."""
    dist = cast(Composed, model.predict(params))
    lines = [LinearPredictor.of(cast(LogLocationScale, x)) for x in dist.components.values()]
    weights = dist.weights.values() if isinstance(dist, Mixture) else [1.0] * len(lines)
    return [
        ComponentLine(jnp.log(x.slope), fastmath.log_ratio(x.reference, reference), jnp.log(weight))
        for x, weight in zip(lines, weights, strict=True)
    ]


def components_expansion(model: Model, params: Params, sample: Observations) -> Expander:
    """Returns the loss about `params`, in the steps of the lifetimes' parameters."""
    objective, reference = in_log_time(above(sample, params["loc"]))
    lines = component_lines(model, params, reference)
    if not uses_causes(model.family, sample):
        return about_lines(model, objective, lines)
    codes = cause_among(sample, model.family.causes)
    return about_lines(model, objective, lines, codes, all_causes_known(sample))


def about_lines(
    model: Model,
    objective: terms.Objective,
    lines: list[ComponentLine],
    codes: Array | None = None,
    all_known: bool = False,
) -> Expander:
    """Returns the loss about these lines. `codes` are any recorded causes, counted from 1."""
    family = cast(type[Composed], model.family)
    laws = [cast(type[LogLocationScale], part).law for part in family.parts.values()]
    parameters = [(*family.names_in(k).values(), f"weight_{k}") for k in family.parts]

    def centred(line: ComponentLine) -> tuple[terms.Terms, ...]:
        return objective.at_times(
            lambda u: jnp.where(jnp.abs(u) < terms.FAR, u - line.centre, u)
        ).terms

    rows = list(zip(*map(centred, lines), strict=True))

    def expansion(point: Array) -> Expansion:
        steps = dict(zip(model.lifetime_names, Taylor.unknowns(point), strict=True))
        scores, odds = [], []
        for names, line in zip(parameters, lines, strict=True):
            shape, scale, weight = (steps.get(x, Taylor(0 * point[0])) for x in names)
            log_slope = shape + line.log_slope
            scores.append(terms.Line(log_slope.exp(), scale, log_slope))
            odds.append(weight + line.log_weight)

        def each(own: Sequence[terms.Terms], events: Iterable[Array] | None = None) -> list[Taylor]:
            """Returns each component's terms, with these flags of failure in place of the rows'."""
            if events is not None:
                own = [pytrees.replace(x, event=e) for x, e in zip(own, events, strict=False)]
            return [-x.each(law, line) for x, law, line in zip(own, laws, scores, strict=True)]

        def mixed(own: tuple[terms.Terms, ...]) -> Taylor:
            joint = functools.reduce(Taylor.logaddexp, map(operator.add, each(own), odds))
            total = joint.total(own[0].weight)
            units = len(own[0].time) if own[0].weight is None else own[0].weight.sum(0)
            return total - functools.reduce(Taylor.logaddexp, odds) * units

        def competing(own: tuple[terms.Terms, ...]) -> Taylor:
            event = cast(terms.Seen, own[0]).event
            failed = jnp.array(True) if event is None else event
            if codes is not None and all_known:  # each cause then has a sum of its own
                apart = each(own, [failed & (codes == k + 1) for k in range(len(own))])
                return functools.reduce(operator.add, (x.total(own[0].weight) for x in apart))
            lasting = each(own, repeat(jnp.array(False)))
            hazards = list(map(operator.sub, each(own, repeat(jnp.array(True))), lasting))
            hazard = functools.reduce(Taylor.logaddexp, hazards)
            for k, one in enumerate([] if codes is None else hazards, 1):
                hazard = one.where(codes == k, hazard)
            return sum(lasting, hazard.where(failed)).total(own[0].weight)

        total = functools.reduce(operator.add, map(competing if family.causes else mixed, rows))
        return (total * (-1 / objective.divisor)).expansion(len(point))

    return expansion
