"""The tuned path: the inverse Weibull on complete data, as one root in the shape."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.method import Chart, Method, Solution, Uncertainty
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.likelihood import loglik
from iwjax.objectives.shape_equation import logs_above_least, muv


class _Search(NamedTuple):
    shape: Array
    low: Array
    high: Array
    mean_tilt: Array  # mean(exp(-shape·logs)), which gives the scale
    done: Array
    steps: Array


def solve_shape(sample: Sample, c: Array) -> Solution:
    """The root of `muv` by Halley's method, kept inside a bracket.

    `muv`'s derivatives are cumulants of the tilted logs, so one `exp` for each value serves a whole
    step, and a Taylor series moves the scale to the final shape without another pass.
    """
    logs, least = logs_above_least(sample)
    n, eps = sample.n, jnp.finfo(logs.dtype).eps
    mean = sample.total(logs) / n
    sd = jnp.sqrt(sample.total(logs * logs) / n - mean * mean)

    def halley(search: _Search) -> _Search:
        shape = search.shape
        tilt = jnp.exp(-shape * logs)
        total = sample.total(tilt)
        m1, m2, m3 = (sample.total(tilt * logs**k) / total for k in (1, 2, 3))
        variance, third = m2 - m1 * m1, m3 - m1 * (3 * m2 - 2 * m1 * m1)
        value = c / shape + m1 - mean
        fall, bend = c / shape**2 + variance, 2 * c / shape**3 + third
        step = value / (fall - value * bend / (2 * fall))

        low, high = (
            jnp.where(value > 0, shape, search.low),
            jnp.where(value > 0, search.high, shape),
        )
        # The error left by a step is of the order of its cube.
        done = jnp.abs(value / fall) <= 10 * eps ** (1 / 3) * shape
        inside = (shape + step > low) & (shape + step < high)
        following = jnp.where(
            done | inside, shape + step, jnp.sqrt(low * jnp.minimum(high, 16 * low))
        )
        moved = 1 - step * (m1 - step * (m2 / 2 - step * m3 / 6))
        return _Search(following, low, high, total / n * moved, done, search.steps + 1)

    def unfinished(search: _Search) -> Array:
        return ~search.done & (search.shape < jnp.inf) & (search.low > 0) & (search.steps < 100)

    low = c / mean  # at which `muv` is the tilted mean, and so positive
    start = jnp.fmax(InverseWeibull.law.sd / sd, low)
    first = _Search(start, low, jnp.full_like(low, jnp.inf), low, jnp.array(False), jnp.int32(0))
    last = lax.while_loop(unfinished, halley, first)
    dist = InverseWeibull._from_line(last.shape, -fastmath.log(last.mean_tilt), least)
    return Solution(dist, first_of((c <= 0, Outcome.TOO_FEW), (~last.done, Outcome.NOT_CONVERGED)))


@dataclass(frozen=True)
class ModifiedLikelihood(Method):
    """`muv` with c = (n - lost)/n, and the scale that maximises the likelihood at that shape."""

    lost: ClassVar[int]

    @property
    def uncertainty(self) -> Uncertainty:
        return "observed information"

    def solve(self, family: Any, sample: Sample) -> Solution:
        return solve_shape(sample, 1 - self.lost / sample.n)

    def equations(self, chart: Chart, step: Array, sample: Sample) -> Array:
        dist: Any = chart(step)
        shape_equation = dist.shape * muv(dist.shape, sample, 1 - self.lost / sample.n)
        return jnp.stack([shape_equation, 1 + sample.total(dist.logcdf(sample.time)) / sample.n])

    def objective(self, dist: Distribution, sample: Sample) -> Array:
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
