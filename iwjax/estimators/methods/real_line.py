"""What a search needs if its family lies on the real line."""

from collections.abc import Callable

import jax.numpy as jnp

from iwjax.data.transforms import centred, typical_time
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.methods.base import Problem
from iwjax.estimators.status import Outcome, first_of


def about_origin(search: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """`search(problem)`, which for maxima is made about the data's own origin."""
    model, sample, known = problem
    if not model.family.on_real_line:
        return search(problem)
    sample, origin = centred(sample)
    found = search(Problem(model, sample, known | {"loc": known["loc"] - origin}))
    loc = known["loc"] if "loc" in model.holds else found.params["loc"] + origin
    xi, unexplained = found.params.get("xi", 0), ~found.ok & (found.outcome != Outcome.COLLINEAR)
    cases = [(unexplained & ((xi < -0.9) | (xi > 2)), Outcome.NO_LOCAL_MAXIMUM)]
    if model.capabilities.covariates:  # a trend through every value leaves only their rounding
        rounding = 8 * jnp.finfo(loc.dtype).eps * (jnp.abs(origin) + typical_time(sample))
        cases.insert(0, (found.params["scale"] < rounding, Outcome.NO_OPTIMUM))
    return Estimate(model, found.params | {"loc": loc}, first_of(*cases, otherwise=found.outcome))
