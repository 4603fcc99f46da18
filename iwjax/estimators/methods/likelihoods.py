"""Maximum likelihood, and the methods that penalise or modify the likelihood."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp

from iwjax.data.observations import Observations, is_complete
from iwjax.data.ranks import ranked
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import GEV, Distribution
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike
from iwjax.estimators.estimate import FittedDist
from iwjax.estimators.methods.descent import Descent, Loss
from iwjax.estimators.methods.method import Chart, Families, Method, Problem, Uncertainty
from iwjax.estimators.methods.starting_lines import rough_points
from iwjax.estimators.tuned.profiled_gev import solve_gev
from iwjax.estimators.tuned.profiled_shape import solve_shape
from iwjax.models.model import Params
from iwjax.objectives import terms
from iwjax.objectives.distances import Points
from iwjax.objectives.shape_equation import muv
from iwjax.sampling.likelihood import loglik

_A, _B = 9, 6  # the parameters of gmle's beta prior on xi + 0.5, under which xi has the mean 0.1


class MaximumLikelihood(Descent):
    """Maximises the model's likelihood."""

    name: ClassVar[str] = "mle"
    families: ClassVar[Families] = (Distribution,)
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right", "interval", "truncated")
    maximises_likelihood: ClassVar[bool] = True
    by_likelihood: ClassVar[bool] = True
    uncertainty: ClassVar[Uncertainty] = "observed information"

    def unbounded(self, sample: Observations) -> Array:
        return jnp.array(True)

    def loss(self, sample: Observations) -> Loss:
        return lambda dist, _: -loglik(dist, sample) / sample.events

    def on_scores(self, sample: Observations) -> tuple[Points, terms.Objective]:
        points = rough_points(ranked(as_right_censored(sample), ties=False))
        return points, terms.likelihood(sample)

    # These two use the model's likelihood, which may have terms for its sampling design too.

    def objective_at(self, problem: Problem, params: Params) -> Array:
        return -problem.model.loglik(params, problem.sample)

    def loss_at(self, problem: Problem) -> Callable[[Params, ArrayLike], Array]:
        failures = jnp.where(problem.sample.events > 0, problem.sample.events, 1)
        return lambda params, _: self.objective_at(problem, params) / failures


class ClusteredLikelihood(MaximumLikelihood):
    """Maximum likelihood, with standard errors that allow for dependence within clusters."""

    independent: ClassVar[bool] = False
    uncertainty: ClassVar[Uncertainty] = "sandwich"


class GeneralisedLikelihood(MaximumLikelihood):
    """Maximises the GEV's likelihood times a prior on xi.

    The prior keeps xi between -0.5 and 0.5, and so away from the likelihood's poles.
    """

    name: ClassVar[str] = "gmle"
    families: ClassVar[Families] = (GEV,)
    maximises_likelihood: ClassVar[bool] = False

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist | None:
        applies = is_complete(sample) and family in self.families
        return solve_gev(sample, _log_prior) if applies else None

    def objective_at(self, problem: Problem, params: Params) -> Array:
        shapes = (params[each.name] for each in problem.model.parameters if each.role == "shape")
        return super().objective_at(problem, params) - sum(map(_log_prior, shapes))


def _log_prior(xi: Array) -> Array:
    constant = math.lgamma(_A + _B) - math.lgamma(_A) - math.lgamma(_B)
    return constant + (_A - 1) * fastmath.log(0.5 + xi) + (_B - 1) * fastmath.log(0.5 - xi)


class ModifiedLikelihood(Method):
    """Takes the root of `muv` with c = (n - lost)/n as the shape, and the likeliest scale there."""

    lost: ClassVar[int]  # degrees of freedom
    uncertainty: ClassVar[Uncertainty] = "observed information"

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist:
        return solve_shape(sample, 1 - self.lost / sample.n)

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        dist = chart(step)
        shape = vars(dist)["shape"]
        shape_equation = shape * muv(shape, sample, 1 - self.lost / sample.n)
        return jnp.stack([shape_equation, 1 + sample.total(dist.logcdf(sample.time)) / sample.n])

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return -loglik(dist, sample)


class MMLE(ModifiedLikelihood):
    """Solves the unbiased MUV equation (Kayid and Alshehri 2023)."""

    name: ClassVar[str] = "mmle"
    lost: ClassVar[int] = 1


class CoxReid(ModifiedLikelihood):
    """Maximises Yang and Xie's modified profile likelihood, whose shape has nearly no bias."""

    name: ClassVar[str] = "cox-reid"
    lost: ClassVar[int] = 2
