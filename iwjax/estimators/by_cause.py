"""Competing risks with recorded causes: a fit for each cause, and causes with too few failures."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from iwjax.data.observations import (
    Observations,
    all_causes_known,
    cause_among,
    censored_unless,
)
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of, is_ok
from iwjax.estimators.methods.method import Method, Problem
from iwjax.models.components import failures_by_cause, part_models, unknowns_by_cause
from iwjax.models.model import Model, Params
from iwjax.models.predictors import Linear
from iwjax.sampling.causes import uses_causes

MERGE = "merge it with another"
FIX_SHAPE = ", or hold its shape at a known value with fixed= (--fix)"

Solver = Callable[[Model, Method, Observations, Params], Estimate]


def solve_by_cause(solve: Solver, method: Method, problem: Problem) -> Estimate:
    """Returns the estimate from a fit by `solve` for each cause, with the others as censoring."""
    model, sample, known = problem
    code, outcomes, lines = cause_among(sample, model.family.causes), [], []
    params = {"loc": known["loc"]}
    for number, cause in enumerate(part_models(model), 1):
        part, names = cause.model, cause.names
        own, given = cause.arguments(censored_unless(sample, code == number), known)
        found = solve(part, method, own, given)
        exists = method.existence_check(part.space.shifted(own, given))
        too_few = ~is_ok(exists) & (len(part.space.names) > 1)
        outcomes.append(first_of((too_few, Outcome.CAUSE_TOO_RARE), otherwise=found.outcome))
        params |= {whole: found.params[name] for name, whole in names.items()}
        lines += [found.params] * part.predictor.by_unit
    if model.predictor.by_unit:
        lines = lines or [Linear().level(sample)]
        params |= {k: jnp.concatenate([x[k] for x in lines]) for k in ("slopes", "means")}
        params["basis"] = block_diag(*(each["basis"] for each in lines))
    return Estimate(model, params, jnp.stack(outcomes).max(0))


def lacks_failures(found: Estimate, sample: Observations) -> Array:
    """Returns whether a cause has no known failure, or too few to explain why the search failed."""
    counts, lacking = failures_by_cause(found.model.family, sample), jnp.array(False)
    for label, unknowns in unknowns_by_cause(found.model).items():
        if unknowns:
            # Failures of unknown cause can fix a scale, but with a shape they make spikes.
            none = (counts[label] == 0) & (all_causes_known(sample) or unknowns > 1)
            lacking |= none | ~found.ok & (counts[label] < unknowns)
    return lacking


def rare_causes(model: Model, sample: Observations) -> dict[str, Array]:
    """Returns a caution for each cause, with whether it has no more failures than parameters."""
    if not uses_causes(model.family, sample):
        return {}
    counts = failures_by_cause(model.family, sample)
    return {
        f"the cause {label!r} has too few known failures to say much, at most {unknowns} for "
        f"{unknowns} parameter{'s' * (unknowns > 1)}; {MERGE}{FIX_SHAPE * (unknowns > 1)}": (
            counts[label] <= unknowns
        )
        for label, unknowns in unknowns_by_cause(model).items()
        if unknowns
    }
