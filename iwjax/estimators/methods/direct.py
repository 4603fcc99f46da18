"""Methods that need no search: the probability plot's line, and matching quantiles or moments."""

import functools
import operator
from dataclasses import dataclass
from typing import ClassVar, cast

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations
from iwjax.data.ranks import in_order, ranked
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.base import parameters_of
from iwjax.distributions.gev import ExtremeValue
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import is_valid
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.estimators.methods.method import Chart, Families, Method, Uncertainty, outside_support
from iwjax.estimators.tuned.profiled_shape import solve_shape
from iwjax.objectives import distances
from iwjax.objectives.shape_equation import logs_above_least
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root


class _Direct(Method):
    """The base of the methods whose estimate is a formula."""

    def formula(self, family: type[LogLocationScale], sample: Observations) -> LogLocationScale:
        """Returns the estimate, as a differentiable function of the sample."""
        raise NotImplementedError

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist:
        dist = self.formula(cast(type[LogLocationScale], family), sample)
        degenerate = ~(dist.shape < jnp.inf) | (dist.shape <= 0)
        return FittedDist(dist, first_of((degenerate, Outcome.TOO_FEW)))

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        dist = cast(LogLocationScale, chart(step))
        target = self.formula(type(dist), sample)
        ratios = [fastmath.log_ratio(getattr(dist, k), getattr(target, k)) for k in dist.parameters]
        return jnp.stack(ratios)

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        """Returns 0, since the statistics are matched exactly."""
        return jnp.zeros_like(dist.loc)


@dataclass(frozen=True)
class ProbabilityPlot(_Direct):
    """Fits the least-squares line of -log(-log y) on log t, at the plotting positions y."""

    name: ClassVar[str] = "probability-plot"
    families: ClassVar[Families] = (LogLocationScale,)
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")
    positions: str | float = "benard"

    def __post_init__(self) -> None:
        vars(self)["positions"] = distances.position_constant(self.positions)

    def _plot(self, family: type[LogLocationScale], sample: Observations) -> tuple[Array, ...]:
        time, y, weight = distances.plotting_points(ranked(sample), float(self.positions))
        first = jnp.where(weight > 0, time, jnp.inf).min()
        u = fastmath.log_ratio(jnp.where(weight > 0, time, first), first)
        return u, family.law.ppf(y), weight, first

    def formula(self, family: type[LogLocationScale], sample: Observations) -> LogLocationScale:
        u, z, weight, first = self._plot(family, sample)
        slope, offset = distances.straight_line(u, z, weight)
        return LinearPredictor(family, slope, offset, first).dist()

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        dist = cast(LogLocationScale, dist)
        u, z, weight, first = self._plot(type(dist), sample)
        fitted = LinearPredictor.of(dist).z(u + fastmath.log_ratio(first, dist.scale))
        return (weight * (fitted - z) ** 2).sum()


class Quantiles(_Direct):
    """Matches the two quartiles, interpolated on the log scale between order statistics."""

    name: ClassVar[str] = "quantiles"
    smooth_in_weights: ClassVar[bool] = False
    families: ClassVar[Families] = (LogLocationScale,)
    uncertainty: ClassVar[Uncertainty] = "bootstrap"

    def formula(self, family: type[LogLocationScale], sample: Observations) -> LogLocationScale:
        ordered = in_order(sample)
        logs, least = logs_above_least(ordered.time)
        q = jnp.array([0.25, 0.75], logs.dtype)
        # The mean of the values whose ranks overlap a window of length one.
        passed = jnp.cumsum(ordered.weights)[:, None] - q * (sample.n - 1)
        share = jnp.clip(passed, 0, 1) - jnp.clip(passed - ordered.weights[:, None], 0, 1)
        u = (share * logs[:, None]).sum(0)
        u = jnp.where(u[1] - u[0] > 8 * jnp.finfo(u.dtype).eps * u[1], u, jnp.nan)  # tied quartiles
        slope, offset = distances.straight_line(u, family.law.ppf(q), jnp.ones_like(q))
        return LinearPredictor(family, slope, offset, least).dist()


class _MatchesMoments(_Direct):
    equivariant: ClassVar[bool] = False
    order: ClassVar[int]  # of the highest moment that it rests on

    def reciprocal_shape(self, relative: Observations) -> Array:
        """Returns the estimate of 1/shape from a sample that has been divided by its mean."""
        raise NotImplementedError

    def formula(self, family: type[LogLocationScale], sample: Observations) -> LogLocationScale:
        unit = sample.time.max()
        mean = sample.total(sample.time / unit) / sample.n * unit
        t = self.reciprocal_shape(Sample(sample.time / mean).with_weights(sample.weights))
        log_mean = family.law.centred_cumulants(t) + family.law.mean * t
        return LinearPredictor(family, 1 / t, -log_mean / t, mean).dist()

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array]:
        # The method's own shape always exceeds `order`, so ask the likelihood. Its shape has a
        # standard error of 0.78·shape/√n.
        likeliest = vars(solve_shape(sample, jnp.ones_like(dist.loc)).dist)["shape"]
        moment = "mean" if self.order == 1 else "variance"
        message = (
            f"the maximum likelihood shape is below {self.order} or within a standard error of "
            f"it, so the {moment} that {self.name!r} rests on may not exist; prefer 'mle'"
        )
        return {message: likeliest * (1 - 0.78 / jnp.sqrt(sample.n)) <= self.order}


class LMoments(_MatchesMoments):
    """Matches an L-moment for each parameter. The inverse Weibull's ratio is 2^(1/shape) - 1."""

    name: ClassVar[str] = "l-moments"
    families: ClassVar[Families] = (InverseWeibull, ExtremeValue)
    order: ClassVar[int] = 1

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist:
        if not hasattr(family, "with_l_moments"):
            return super().solve(family, sample)
        dist = family.with_l_moments(*_l_moments(sample))
        return FittedDist(dist, first_of((~is_valid(dist), Outcome.TOO_FEW)))

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        if not hasattr(dist := chart(step), "with_l_moments"):
            return super().equations(chart, step, sample)
        ours, theirs = vars(dist), vars(dist.with_l_moments(*_l_moments(sample)))
        units = {"shape": 1, "location": (unit := lax.stop_gradient(dist.scale)), "scale": unit}
        own = parameters_of(type(dist))
        return jnp.stack([(ours[x.name] - theirs[x.name]) / units[x.role] for x in own])

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array]:
        if not hasattr(dist, "with_l_moments"):
            return super().cautions(sample, dist)
        return outside_support(sample, dist)

    def reciprocal_shape(self, relative: Observations) -> Array:
        ranks = ranked(relative)
        contrast = (2 * ranks.rank - ranks.n - 1) / (ranks.n * (ranks.n - 1))
        return jnp.log1p((ranks.failures * contrast * (ranks.time - 1)).sum()) / jnp.log(2)


class Moments(_MatchesMoments):
    """Matches the mean and the mean square."""

    name: ClassVar[str] = "moments"
    order: ClassVar[int] = 2

    def reciprocal_shape(self, relative: Observations) -> Array:
        target = jnp.log1p(relative.total((relative.time - 1) ** 2) / relative.n)
        fixed = lax.stop_gradient(target)
        low, high = jnp.zeros_like(fixed), jnp.full_like(fixed, 0.5)
        return implicit(_excess, falling_root(lambda t: _excess(t, fixed), low, high), target)


def _excess(t: Array, target: Array) -> Array:
    """Returns the square root of `target`, less the root of log(E[X²]/E[X]²) at the shape 1/t."""
    cumulants = InverseWeibull.law.centred_cumulants
    return jnp.sqrt(target) - jnp.sqrt(cumulants(2 * t) - 2 * cumulants(t))


def _l_moments(sample: Observations) -> tuple[Array, Array, Array]:
    """Returns the unbiased estimates of the first three L-moments."""
    ranks = ranked(sample)
    least, n = lax.stop_gradient(ranks.time[0]), ranks.n

    def weighted_moment(order: int) -> Array:
        def share_up_to(rank: Array) -> Array:
            return functools.reduce(operator.mul, ((rank - j) / (n - j) for j in range(order + 1)))

        # Tied values take equal parts of the share of the ranks that they fill.
        share = (share_up_to(ranks.above) - share_up_to(ranks.below)) * ranks.failures / ranks.ties
        return (share * (ranks.time - least)).sum() / (order + 1)

    b0, b1, b2 = map(weighted_moment, range(3))
    return least + b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0
