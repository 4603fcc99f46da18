"""Which solver finds a model's estimate: one registered for it here, or the method's own search."""

from functools import partial, singledispatch

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import CubicHazard
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.parameters import confounded
from iwjax.estimators.estimate import Estimate, Outcome, Solution, first_of, is_ok
from iwjax.estimators.methods import location_search
from iwjax.estimators.methods.descent import Descent
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.methods.search import about_origin, by_expansion, search
from iwjax.estimators.tuned.cubic_solver import solve_fixed_cubic
from iwjax.estimators.tuned.regression_solver import solve_regression
from iwjax.models.model import Model, Params
from iwjax.models.predictors import Regression
from iwjax.models.random_censoring import RATE, ExponentialCensoring, likeliest_rate
from iwjax.models.spaces import Fixed, FreeLocation, Maxima, OneFamily


@singledispatch
def solve(model: Model, method: Method, sample: Observations, known: Params) -> Estimate:
    """The estimate from one sample, before the checks of the data. It has no derivative."""
    if not model.parameters:
        return Estimate.given(model, known)
    if confounded(model.family, model.names):
        unknown = dict.fromkeys(model.names, jnp.nan * known["loc"])
        return Estimate(model, known | unknown, first_of(otherwise=Outcome.UNIDENTIFIED))
    problem = Problem(model, sample, known)
    return about_origin(method.search, problem) if method.follows_shifts else method.search(problem)


@solve.register
def _one_family(model: OneFamily, method: Method, sample: Observations, known: Params) -> Estimate:
    if (found := method.solve(model.family, model.shifted(sample, known))) is None:
        return solve.dispatch(object)(model, method, sample, known)
    return _shifted_back(model, found, known)


@solve.register
def _maxima(model: Maxima, method: Method, sample: Observations, known: Params) -> Estimate:
    def by_tuned_expansion(problem: Problem) -> Estimate:
        return search(method, problem, partial(by_expansion, problem), False, strict=False)

    right_censored = sample.kind == "right" and not sample.truncated
    if method.maximises_likelihood and right_censored:
        return about_origin(by_tuned_expansion, Problem(model, sample, known))
    return _one_family(model, method, sample, known)


@solve.register
def _free_location(
    model: FreeLocation, method: Descent, sample: Observations, known: Params
) -> Estimate:
    assert issubclass(model.family, LogLocationScale)
    shifted = model.shifted(sample, known)
    found = location_search.solve_with_location(method, model.family, shifted, model.floored)
    return _shifted_back(model, found, known)


@solve.register
def _fixed(model: Fixed, method: Method, sample: Observations, known: Params) -> Estimate:
    if not (model.family is CubicHazard and method.maximises_likelihood and model.parameters):
        return solve.dispatch(object)(model, method, sample, known)
    found = solve_fixed_cubic(model.shifted(sample, known), {k: known[k] for k in model.fixed})
    return Estimate(model, vars(found.dist) | known, found.outcome)


@solve.register
def _exponential_censoring(
    model: ExponentialCensoring, method: Method, sample: Observations, known: Params
) -> Estimate:
    found, rate = solve(model.base, method, sample, known), likeliest_rate(sample)
    on_bound = is_ok(found.outcome) & (rate == 0)
    outcome = first_of((on_bound, Outcome.BOUNDARY), otherwise=found.outcome)
    return Estimate(model, found.params | {RATE: rate}, outcome)


@solve.register
def _regression(model: Regression, method: Method, sample: Observations, known: Params) -> Estimate:
    if confounded(model.family, model.base.names):
        return Estimate(model, model.blank(known), first_of(otherwise=Outcome.UNIDENTIFIED))
    return about_origin(partial(solve_regression, method), Problem(model, sample, known))


def checks_data(model: Model, method: Method, sample: Observations) -> bool:
    """Whether `solve` reports invalid data and the existence check itself, as the quickest do."""
    return isinstance(model, OneFamily) and method.checks_data(model.family, sample)


def is_driven(model: Model, method: Method) -> bool:
    """Returns whether `solve` takes a few steps of the lane-wise driver, and no long search."""
    plain = isinstance(model, OneFamily) and issubclass(model.family, LogLocationScale)
    return plain and isinstance(method, Descent) and method.is_smooth


def memory_factor(model: Model, method: Method) -> int:
    """How many copies of the sample `solve` works on side by side, roughly.

    It sets the chunks for speed. The engine measures what they take, and cuts them if need be.
    """
    if isinstance(model, FreeLocation):
        return location_search.MEMORY_FACTOR
    if isinstance(model, Regression):
        if model.needs_autodiff():
            return len(model.names)
        return (1 if model.is_linear else 2) + len(model.names) // 8
    # Searches along a ridge differ greatly in length: in a small chunk, few wait for the longest.
    ridged = not model.capabilities.convex_regions and len(model.lifetime_names) > 2
    return method.memory_factor * (32 if ridged and not model.family.on_real_line else 1)


def _shifted_back(model: Model, found: Solution, known: Params) -> Estimate:
    return Estimate(model, vars(found.dist) | {"loc": found.dist.loc + known["loc"]}, found.outcome)
