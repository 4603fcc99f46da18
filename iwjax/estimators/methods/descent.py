"""Methods that minimise a smooth loss. Where they can, they start on the probability plot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeVar, Unpack

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import lax

from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import Distribution
from iwjax.distributions.extreme_value import ExtremeValue
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Solution
from iwjax.estimators.methods.base import Families, Method, Problem
from iwjax.estimators.methods.search import search, tamed
from iwjax.estimators.status import Outcome, first_of, is_ok
from iwjax.models.base import Params
from iwjax.objectives.distances import Points, plotting_points, straight_line
from iwjax.objectives.likelihood import Law
from iwjax.solvers.newton import Limits, Minimum, expand, flatness, lowest, minimize

Loss = Callable[[Law, Array | float], Array]  # and a smoothing
Point = TypeVar("Point")


def time_at(points: Points, share: Array | float) -> Array:
    """The first time at which y has covered this share of its range."""
    low = jnp.where(points.weight > 0, points.y, 1).min()
    high = jnp.where(points.weight > 0, points.y, 0).max()
    level = jnp.minimum(low + share * (high - low), high)[..., None]
    return jnp.where((points.weight > 0) & (points.y >= level), points.time, jnp.inf).min(-1)


@dataclass(frozen=True)
class Descent(Method):
    families: ClassVar[Families] = (LogLocationScale, ByCdf, ExtremeValue)
    searches: ClassVar[bool] = True
    # Whether the loss is bounded. Then a point may be given up, even left below loc, and there can
    # be several minima.
    bounded: ClassVar[bool] = False

    @property
    def likelihood_units(self) -> float | None:
        return 1.0

    def points(self, sample: Observations) -> Points:
        """Roughly where the distribution function should pass, for starting values."""
        return plotting_points(ranked(as_right_censored(sample)), 0.3)

    def loss(self, sample: Observations) -> Loss:
        """The objective brought to order one, as a function of (distribution, smoothing)."""
        raise NotImplementedError

    def loss_at(self, problem: Problem) -> Callable[[Params, Array | float], Array]:
        loss = self.loss(problem.shifted)
        return lambda params, smoothing: loss(problem.dist(params), smoothing)

    def smoothings(self, dtype: npt.DTypeLike) -> tuple[float, ...]:
        """For a loss with corners, the falling radii with which to round them off."""
        return (0.0,)

    def existence_check(self, sample: Observations) -> Array:
        general, failed = super().existence_check(sample), sample.keep(sample.event, False)
        one_time = jnp.where(failed, sample.time, -jnp.inf).max() <= sample.upper.min()
        return first_of(
            (is_ok(general) & self.bounded & one_time, Outcome.TOO_FEW), otherwise=general
        )

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        loss, smoothing = self.loss_at(problem), self.smoothings(step.dtype)[-1]
        return jax.grad(lambda step: loss(problem.model.retract(params, step), smoothing))(step)

    def start(self, law: StandardLaw, u: Array, points: Points, weight: Array) -> Array:
        """A line through the points, each weighted as its error would be on the scale of F."""
        z = law.ppf(points.y)
        weight = jnp.where(jnp.isfinite(u), weight * jnp.exp(2 * law.logpdf(z)), 0)
        u = jnp.where(weight > 0, u, 0)
        line = straight_line(u, z, weight)
        if self.bounded:
            return line
        # An unbounded loss must not start with a point so deep in a tail that it swamps the rest.
        slope, offset = jnp.where(line[0] > 0, line, jnp.array([1.0, 0.0], line.dtype))
        depth = jnp.abs(slope * u - offset).max()
        return jnp.stack([slope, offset]) * jnp.minimum(1, (jnp.abs(z).max() + 3) / depth)

    def descend(
        self,
        loss: Callable[[Point, Array | float], Array],
        chart: Callable[[Array], Point],
        start: Array,
        **limits: Unpack[Limits],
    ) -> Minimum:
        """The minimum of `loss(chart(point), smoothing)`, as the smoothing falls."""

        def stage(point: Array, smoothing: Array | float) -> tuple[Array, Minimum]:
            expansion = expand(lambda point: loss(chart(point), smoothing))
            found = minimize(expansion, point, tolerance=1e-16, **limits)
            return found.point, found

        smoothings = self.smoothings(start.dtype)
        if len(smoothings) == 1:
            return stage(start, smoothings[0])[1]
        point, stages = lax.scan(stage, start, jnp.array(smoothings, start.dtype))
        # The last radii are near the rounding error, and only polish what has converged.
        return Minimum(point, stages.value[-1], jnp.any(stages.converged[-3:]), stages.level[-1])

    def search(self, problem: Problem) -> Estimate:
        loss, model = self.loss_at(problem), problem.model

        def minimiser(
            chart: Callable[[Array], Params], start: Array, bounds: tuple[Array, Array] | None
        ) -> Minimum:
            limits = Limits(bounds=bounds, max_steps=100, least_curvature=flatness(start.dtype))
            return self.descend(lambda *at: tamed(loss(*at)), chart, start, **limits)

        free_loc = model.capabilities.moves_support
        # A GEV's other minima, if it has any, are absurd ones next to a pole.
        ridged = (free_loc or len(model.names) > 2) and not model.family.on_real_line
        multimodal = self.bounded or ridged
        strict = ~(free_loc & self.unbounded(problem.shifted))
        return search(self, problem, minimiser, multimodal, strict)

    def solve(self, family: type[Distribution], sample: Observations) -> Solution | None:
        if not issubclass(family, LogLocationScale):
            return None
        points, loss = self.points(sample), self.loss(sample)
        first, low, reference, high = time_at(points, jnp.array([0, 0.2, 0.5, 0.8], points.y.dtype))
        u = jnp.where(points.time > 0, fastmath.log_ratio(points.time, reference), -jnp.inf)
        spread = fastmath.log_ratio(
            jnp.where(high > low, high, sample.time.max()), jnp.where(high > low, low, first)
        )

        def chart(line: Array) -> LinearPredictor:
            return LinearPredictor(family, line[0] / spread, line[1], reference)

        def from_points(weight: Array) -> Minimum:
            return self.descend(loss, chart, self.start(family.law, u / spread, points, weight))

        if self.bounded:
            best = lowest(jax.vmap(from_points)(_subsets(points)), strict=True)
        else:
            best = from_points(points.weight)
        return Solution(chart(best.point).dist(), unless_converged(best))


def _subsets(points: Points) -> Array:
    """Weights for the starting lines: through all the points, and through parts of them."""
    low = time_at(points, jnp.array([0, 0, 0.4, 0.25], points.y.dtype))[:, None]
    high = time_at(points, jnp.array([1, 0.6, 1, 0.7], points.y.dtype))[:, None]
    return points.weight * ((low <= points.time) & (points.time <= high))


def unless_converged(found: Minimum) -> Array:
    return first_of(
        (~jnp.isfinite(found.value), Outcome.NO_OPTIMUM), (~found.converged, Outcome.NOT_CONVERGED)
    )
