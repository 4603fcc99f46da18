"""Modified likelihoods, which take most of the bias out of the inverse Weibull's shape."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Solution
from iwjax.estimators.likelihood.profiled_shape import solve_shape
from iwjax.estimators.methods.base import Chart, Method, Uncertainty
from iwjax.objectives.likelihood import loglik
from iwjax.objectives.shape_equation import muv


@dataclass(frozen=True)
class ModifiedLikelihood(Method):
    """`muv` with c = (n - lost)/n, and the scale that maximises the likelihood at that shape."""

    lost: ClassVar[int]

    @property
    def uncertainty(self) -> Uncertainty:
        return "observed information"

    def checks_data(self, family: type[Distribution], sample: Observations) -> bool:
        return not sample.weighted

    def solve(self, family: type[Distribution], sample: Observations) -> Solution:
        return solve_shape(sample, 1 - self.lost / sample.n)

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        dist = chart(step)
        assert isinstance(dist, InverseWeibull)
        shape_equation = dist.shape * muv(dist.shape, sample, 1 - self.lost / sample.n)
        return jnp.stack([shape_equation, 1 + sample.total(dist.logcdf(sample.time)) / sample.n])

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return -loglik(dist, sample)


@dataclass(frozen=True)
class MMLE(ModifiedLikelihood):
    """The root of the unbiased MUV equation (Kayid and Alshehri 2023)."""

    name: ClassVar[str] = "mmle"
    lost: ClassVar[int] = 1


@dataclass(frozen=True)
class CoxReid(ModifiedLikelihood):
    """Yang and Xie's modified profile likelihood, which removes nearly all of the shape's bias."""

    name: ClassVar[str] = "cox-reid"
    lost: ClassVar[int] = 2
