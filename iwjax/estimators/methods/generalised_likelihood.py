"""The GEV's likelihood times a prior on its shape (Martins and Stedinger 2000)."""

import math
from dataclasses import dataclass
from typing import ClassVar

from iwjax.data.observations import Observations
from iwjax.distributions import GEV, Distribution
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Solution
from iwjax.estimators.likelihood.gev import solve_gev
from iwjax.estimators.methods.base import Families, Problem
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood
from iwjax.models.base import Params

_A, _B = 9, 6  # of the beta law of xi + 0.5, whose mean is then 0.1


def _log_prior(xi: Array) -> Array:
    constant = math.lgamma(_A + _B) - math.lgamma(_A) - math.lgamma(_B)
    return constant + (_A - 1) * fastmath.log(0.5 + xi) + (_B - 1) * fastmath.log(0.5 - xi)


@dataclass(frozen=True)
class GeneralisedLikelihood(MaximumLikelihood):
    """The prior keeps xi between -0.5 and 0.5, and so away from the likelihood's poles."""

    name: ClassVar[str] = "gmle"
    families: ClassVar[Families] = (GEV,)
    maximises_likelihood: ClassVar[bool] = False

    def solve(self, family: type[Distribution], sample: Observations) -> Solution | None:
        complete = sample.kind == "complete" and not sample.truncated
        return solve_gev(sample, _log_prior) if complete else None

    def objective_at(self, problem: Problem, params: Params) -> Array:
        log_prior = 0.0 if "xi" in problem.model.holds else _log_prior(params["xi"])
        return super().objective_at(problem, params) - log_prior
