"""Which families have a tuned maximum likelihood solver. Any other gets the generic search."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import (
    GEV,
    BirnbaumSaunders,
    CubicHazard,
    Distribution,
    Exponential,
    Gamma,
    Gumbel,
    InverseGamma,
    InverseGaussian,
    InverseWeibull,
    Pareto,
)
from iwjax.distributions.inverse_gaussian import mean_step
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.estimators.estimate import Solution
from iwjax.estimators.tuned import complete
from iwjax.estimators.tuned.censored import in_own_unit, solve_exponential, solve_from_complete
from iwjax.estimators.tuned.cubic_solver import solve_cubic
from iwjax.estimators.tuned.lines import solve_log_location_scale
from iwjax.estimators.tuned.pareto_solver import solve_pareto
from iwjax.estimators.tuned.profiled_gev import solve_gev
from iwjax.estimators.tuned.profiled_shape import solve_gumbel, solve_shape

_COMPLETE_SOLVERS: dict[type[Distribution], Callable[[Observations], Solution]] = {
    InverseWeibull: lambda sample: solve_shape(sample, jnp.ones((), sample.time.dtype)),
    GEV: solve_gev,
    Gumbel: solve_gumbel,
}
# Each takes a sample whose largest time is 1.
_SOLVERS: dict[type[Distribution], Callable[[Observations], Solution]] = {
    Exponential: solve_exponential,
    Pareto: solve_pareto,
    CubicHazard: solve_cubic,
    Gamma: partial(solve_from_complete, complete.gamma),
    InverseGamma: partial(solve_from_complete, complete.inverse_gamma),
    InverseGaussian: partial(
        solve_from_complete, complete.inverse_gaussian, run_off=lambda start: 0.5 / mean_step(start)
    ),
    BirnbaumSaunders: partial(
        solve_from_complete, complete.birnbaum_saunders, run_off=lambda _: 0.25
    ),
}


def tuned_solution(family: type[Distribution], sample: Observations) -> Solution | None:
    """The maximum likelihood estimate from a shifted sample, or None with no tuned solver."""
    if family in _COMPLETE_SOLVERS and sample.kind == "complete" and not sample.truncated:
        return _COMPLETE_SOLVERS[family](sample)
    if issubclass(family, LogLocationScale):
        return solve_log_location_scale(family, sample)
    return in_own_unit(_SOLVERS[family], sample) if family in _SOLVERS else None
