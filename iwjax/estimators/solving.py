"""Picks the solver: a tuned one that matches the model exactly, or else the method's own search.

A tuned solver has its likelihood built in. So it never serves a family, a predictor or a sampling
design that it was not written for, not even a subclass.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax.numpy as jnp

from iwjax import distributions
from iwjax.data.observations import Observations, is_complete
from iwjax.distributions import GEV, CubicHazard, Distribution, Gumbel, InverseWeibull
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.parameters import confounded, standard_law
from iwjax.estimators.by_cause import solve_by_cause
from iwjax.estimators.estimate import Estimate, FittedDist, Outcome, first_of, is_ok
from iwjax.estimators.methods import location_search
from iwjax.estimators.methods.descent import Descent
from iwjax.estimators.methods.likelihoods import ModifiedLikelihood
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.methods.search import by_expansion, search, search_centred
from iwjax.estimators.tuned import censored, complete
from iwjax.estimators.tuned.cubic_solver import solve_cubic, solve_fixed_cubic
from iwjax.estimators.tuned.lines import solve_log_location_scale
from iwjax.estimators.tuned.mixed_lines import solve_mixed_lines
from iwjax.estimators.tuned.pareto_solver import solve_pareto
from iwjax.estimators.tuned.profiled_gev import solve_gev
from iwjax.estimators.tuned.profiled_shape import solve_gumbel, solve_shape
from iwjax.estimators.tuned.regression_solver import solve_regression, solve_with_errors
from iwjax.models.component_lines import is_of_lines
from iwjax.models.components import factors_by_cause, part_models
from iwjax.models.expansions import formula_for, is_log_linear
from iwjax.models.model import Model, Params
from iwjax.models.noisy_covariates import NODES, NoisyLinear
from iwjax.models.predictors import CONSTANT, Linear
from iwjax.models.unseen_components import has_unseen_components
from iwjax.sampling.scheme import USUAL_SAMPLING

_COMPLETE_SOLVERS: dict[type[Distribution], Callable[[Observations], FittedDist]] = {
    InverseWeibull: lambda sample: solve_shape(sample, jnp.ones((), sample.time.dtype)),
    GEV: solve_gev,
    Gumbel: solve_gumbel,
}
# Each takes a sample whose largest time is 1.
_SOLVERS: dict[type[Distribution], Callable[[Observations], FittedDist]] = {
    distributions.Exponential: censored.solve_exponential,
    distributions.Pareto: solve_pareto,
    distributions.CubicHazard: solve_cubic,
    distributions.Gamma: partial(censored.solve_from_complete, complete.gamma),
    distributions.InverseGamma: partial(censored.solve_from_complete, complete.inverse_gamma),
    distributions.InverseGaussian: censored.solve_inverse_gaussian,
    distributions.BirnbaumSaunders: censored.solve_birnbaum_saunders,
}


def solve(model: Model, method: Method, sample: Observations, known: Params) -> Estimate:
    """Returns the estimate from one sample, before the checks of the data. It has no derivative."""
    if model.sampling.parameters:
        return _solve_factors(model, method, sample, known)
    if not model.parameters:
        return Estimate.given(model, known)
    if confounded(model.family, model.space.names):
        return Estimate(model, model.blank(known), first_of(otherwise=Outcome.UNIDENTIFIED))
    problem = Problem(model, sample, known)
    if method.maximises_likelihood and factors_by_cause(model, sample):
        return solve_by_cause(solve, method, problem)
    if type(model.predictor) is NoisyLinear:
        return search_centred(partial(solve_with_errors, method, model.predictor), problem)
    if type(model.predictor) is Linear and method.by_likelihood:
        return search_centred(partial(solve_regression, method, model.predictor), problem)
    if _is_plain(model) and (found := _tuned(method, problem)):
        return found
    if method.follows_shifts and model.sampling.follows_shifts:
        return search_centred(method.search, problem)
    return method.search(problem)


def _is_plain(model: Model) -> bool:
    """Returns whether all units share one distribution, and have the usual likelihood."""
    return model.predictor == CONSTANT and model.sampling.has_usual_likelihood


def _solve_factors(model: Model, method: Method, sample: Observations, known: Params) -> Estimate:
    """Returns the estimate of a model whose sampling design has parameters of its own.

    The likelihood is the lifetimes' times the design's, so each factor is maximised alone.
    """
    assert model.sampling.has_usual_likelihood
    found = solve(replace(model, sampling=USUAL_SAMPLING), method, sample, known)
    own = model.sampling.estimate(sample)
    on_bound = is_ok(found.outcome) & (jnp.array(list(own.values())) == 0).any()
    outcome = first_of((on_bound, Outcome.BOUNDARY), otherwise=found.outcome)
    return Estimate(model, found.params | own, outcome)


def _tuned(method: Method, problem: Problem) -> Estimate | None:
    """Returns a plain model's estimate by a tuned solver, or None if none matches."""
    (model, sample, known), family, found = problem, problem.model.family, None
    if method.maximises_likelihood and is_of_lines(model, sample):
        if has_unseen_components(model, sample):
            return solve_mixed_lines(method, problem)
        return search(method, problem, partial(by_expansion, problem), multimodal=True, strict=True)
    if model.fixed:
        if family is CubicHazard and method.maximises_likelihood:
            found = solve_fixed_cubic(problem.shifted, {k: known[k] for k in model.fixed})
            return Estimate(model, vars(found.dist) | known, found.outcome)
    elif model.free_loc:
        assert isinstance(method, Descent)
        assert issubclass(family, LogLocationScale)
        floored = model.space.has_floor
        found = location_search.solve_with_location(method, family, problem.shifted, floored)
    elif not method.maximises_likelihood:
        found = method.solve(family, problem.shifted)
    elif family in (GEV, Gumbel) and sample.kind == "right" and not sample.truncated:
        return search_centred(partial(_search_by_expansion, method), problem)
    else:
        found = _maximum_likelihood(family, problem.shifted)
    if found is None:
        return None
    return Estimate(model, vars(found.dist) | {"loc": found.dist.loc + known["loc"]}, found.outcome)


def _maximum_likelihood(family: type[Distribution], sample: Observations) -> FittedDist | None:
    """Returns the maximum likelihood estimate from a shifted sample, if the family has a solver."""
    if family in _COMPLETE_SOLVERS and is_complete(sample):
        return _COMPLETE_SOLVERS[family](sample)
    if standard_law(family):
        assert issubclass(family, LogLocationScale)
        return solve_log_location_scale(family, sample)
    return censored.in_own_unit(_SOLVERS[family], sample) if family in _SOLVERS else None


def _search_by_expansion(method: Method, problem: Problem) -> Estimate:
    return search(method, problem, partial(by_expansion, problem), multimodal=False, strict=False)


def checks_data(model: Model, method: Method, sample: Observations) -> bool:
    """Returns whether the solver itself reports invalid data and equal values, to save passes."""
    by_shape_equation = method.maximises_likelihood or isinstance(method, ModifiedLikelihood)
    plain_data = is_complete(sample) and not sample.weighted
    return model == Model(InverseWeibull) and by_shape_equation and plain_data


def uses_lane_driver(model: Model, method: Method) -> bool:
    """Returns whether `solve` takes a few steps of the lane-wise driver, and no long search."""
    plain = model == Model(model.family) and standard_law(model.family) is not None
    return plain and isinstance(method, Descent) and method.is_smooth


def memory_factor(model: Model, method: Method, sample: Observations | None) -> int:
    """Returns roughly how many copies of the sample `solve` works on side by side.

    This sizes the chunks for speed. The engine measures their memory, and cuts them if need be.
    With no `sample` at hand, it is taken to be one that the model would draw.
    """
    if factors_by_cause(model, sample):
        return max(memory_factor(each.model, method, None) for each in part_models(model))
    if model.free_loc and _is_plain(model) and not model.fixed:
        return location_search.MEMORY_FACTOR
    if isinstance(model.predictor, NoisyLinear):
        return len(NODES) * len(model.names)
    if model.predictor.by_unit and method.by_likelihood:
        if formula_for(model) is None:
            return len(model.names)
        return (1 if is_log_linear(model) else 2) + len(model.names) // 8
    # Searches along a ridge differ greatly in length: in a small chunk, few wait for the longest.
    ridged = model.space.multimodal and not model.convex_regions and len(model.space.names) > 2
    return method.memory_factor * (32 if ridged else 1)
