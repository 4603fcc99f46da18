"""Maximum likelihood, by the fastest solver that the family and the data allow."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.distributions import CubicHazard, Distribution, Exponential, InverseWeibull, Pareto
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array
from iwjax.estimators.likelihood.censored import in_own_unit, solve_exponential, solve_from_complete
from iwjax.estimators.likelihood.cubic import solve_cubic
from iwjax.estimators.likelihood.log_location_scale import solve_line
from iwjax.estimators.likelihood.pareto import solve_pareto
from iwjax.estimators.likelihood.profiled_shape import solve_shape
from iwjax.estimators.methods.base import Method, Solution, Uncertainty
from iwjax.estimators.methods.descent import Descent, Loss
from iwjax.objectives.likelihood import loglik

_OWN_SOLVERS = {Exponential: solve_exponential, Pareto: solve_pareto, CubicHazard: solve_cubic}


@dataclass(frozen=True)
class MaximumLikelihood(Descent):
    name: ClassVar[str] = "mle"
    families: ClassVar[type[Distribution]] = Distribution
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right", "interval", "truncated")

    @property
    def uncertainty(self) -> Uncertainty:
        return "observed information"

    def checks_data(self, family: Any, sample: Sample) -> bool:
        plain = not sample.weighted and not sample.truncated
        return family is InverseWeibull and sample.kind == "complete" and plain

    def solve(self, family: Any, sample: Sample) -> Solution:
        if family is InverseWeibull and sample.kind == "complete" and not sample.truncated:
            return solve_shape(sample, jnp.ones((), sample.time.dtype))
        if issubclass(family, LogLocationScale):
            return solve_line(family, sample)
        return in_own_unit(_OWN_SOLVERS.get(family, solve_from_complete), family, sample)

    def existence_check(self, sample: Sample) -> Array:
        return Method.existence_check(self, sample)

    def unbounded(self, sample: Sample) -> Array:
        return jnp.array(True)

    def objective(self, dist: Distribution, sample: Sample) -> Array:
        return -loglik(dist, sample)

    def loss(self, sample: Sample) -> Loss:
        return lambda dist, _: self.objective(dist, sample) / sample.events
