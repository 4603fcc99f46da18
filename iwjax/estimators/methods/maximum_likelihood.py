"""Maximum likelihood: by a tuned solver if the family has one, and else by the generic search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine.precision import Array, ArrayLike
from iwjax.estimators.estimate import Solution
from iwjax.estimators.likelihood.tuned import tuned_solution
from iwjax.estimators.methods.base import Families, Method, Problem, Uncertainty
from iwjax.estimators.methods.descent import Descent, Loss
from iwjax.estimators.methods.starts import rough_points
from iwjax.models.base import Params
from iwjax.objectives import terms
from iwjax.objectives.distances import Points
from iwjax.objectives.likelihood import loglik


@dataclass(frozen=True)
class MaximumLikelihood(Descent):
    name: ClassVar[str] = "mle"
    families: ClassVar[Families] = (Distribution,)
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right", "interval", "truncated")
    maximises_likelihood: ClassVar[bool] = True

    @property
    def uncertainty(self) -> Uncertainty:
        return "observed information"

    def checks_data(self, family: type[Distribution], sample: Observations) -> bool:
        plain = not sample.weighted and not sample.truncated
        return family is InverseWeibull and sample.kind == "complete" and plain

    def solve(self, family: type[Distribution], sample: Observations) -> Solution | None:
        return tuned_solution(family, sample)

    def existence_check(self, sample: Observations) -> Array:
        return Method.existence_check(self, sample)

    def unbounded(self, sample: Observations) -> Array:
        return jnp.array(True)

    def loss(self, sample: Observations) -> Loss:
        return lambda dist, _: -loglik(dist, sample) / sample.events

    def on_scores(self, sample: Observations) -> tuple[Points, terms.Objective]:
        points = rough_points(ranked(as_right_censored(sample), ties=False))
        return points, terms.likelihood(sample)

    # The model's own likelihood may have more in it than the lifetimes'.

    def objective_at(self, problem: Problem, params: Params) -> Array:
        return -problem.model.loglik(params, problem.sample)

    def loss_at(self, problem: Problem) -> Callable[[Params, ArrayLike], Array]:
        failures = jnp.where(problem.sample.events > 0, problem.sample.events, 1)
        return lambda params, _: self.objective_at(problem, params) / failures


@dataclass(frozen=True)
class ClusteredLikelihood(MaximumLikelihood):
    """The same estimate, of units that may depend on the others of their cluster."""

    independent: ClassVar[bool] = False

    @property
    def uncertainty(self) -> Uncertainty:
        return "sandwich"
