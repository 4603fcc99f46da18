"""Maximum likelihood, by the fastest solver that the family and the data allow."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine.precision import Array
from iwjax.estimators.descent import Descent, Loss
from iwjax.estimators.line_likelihood import solve_line
from iwjax.estimators.method import Method, Solution, Uncertainty
from iwjax.estimators.profiled_shape import solve_shape
from iwjax.objectives.likelihood import loglik


@dataclass(frozen=True)
class MaximumLikelihood(Descent):
    name: ClassVar[str] = "mle"
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right", "interval", "truncated")

    @property
    def uncertainty(self) -> Uncertainty:
        return "observed information"

    def solve(self, family: Any, sample: Sample) -> Solution:
        if family is InverseWeibull and sample.kind == "complete" and not sample.truncated:
            return solve_shape(sample, jnp.ones((), sample.time.dtype))
        return solve_line(family, sample)

    def obstacle(self, sample: Sample) -> Array:
        return Method.obstacle(self, sample)

    def objective(self, dist: Distribution, sample: Sample) -> Array:
        return -loglik(dist, sample)

    def loss(self, sample: Sample) -> Loss:
        return lambda dist, _: self.objective(dist, sample) / sample.events
