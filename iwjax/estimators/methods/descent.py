"""Methods that minimise a smooth loss. Where they can, they start on the probability plot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import lax

from iwjax.data.observations import Observations, given_weights
from iwjax.distributions import Distribution
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.gev import ExtremeValue
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import standard_law
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, Solution, first_of, is_ok
from iwjax.estimators.methods import starting_lines
from iwjax.estimators.methods.method import Families, Method, Problem
from iwjax.estimators.methods.search import search, tamed
from iwjax.models.model import Params
from iwjax.objectives.distances import Points
from iwjax.objectives.terms import Objective, standardised_logs
from iwjax.sampling.likelihood import Law
from iwjax.solvers.driver import drive, lowest_of_attempts
from iwjax.solvers.newton import Minimum, expand, expand_forward, flatness, minimize

Loss = Callable[[Law, Array | float], Array]  # and a smoothing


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

    def on_scores(self, sample: Observations) -> tuple[Points, Objective]:
        """Points near the distribution function, for starts; and the loss as a sum of terms.

        It serves `engine.lanes`. Its loss is the method's own up to a constant.
        """
        raise NotImplementedError

    def loss(self, sample: Observations) -> Loss:
        """The objective brought to order one, as a function of (distribution, smoothing)."""
        raise NotImplementedError

    def loss_at(self, problem: Problem) -> Callable[[Params, Array | float], Array]:
        loss = self.loss(problem.shifted)
        return lambda params, smoothing: loss(problem.dist(params), smoothing)

    @property
    def is_smooth(self) -> bool:
        """Whether the loss is near enough a parabola about its minimum for bare Newton steps."""
        return True

    @property
    def tolerance(self) -> float:
        """The gain of a tuned search's last step, which is still taken."""
        return 1e-11 if self.is_smooth else 1e-16

    def may_have_rivals(self, points: Points, loss: Array) -> Array:
        """Whether a bounded loss may have a lower minimum than one of this value."""
        return jnp.ones(loss.shape, bool)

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

    def noise(self, dtype: npt.DTypeLike) -> float:
        # The difference of two values of F that nearly tie keeps two thirds of its digits.
        return 0.0 if self.bounded else 8 * float(jnp.finfo(dtype).eps) ** (2 / 3)

    def descend(self, search: Callable[[Array, Array | float], Minimum], start: Array) -> Minimum:
        """The minimum that `search(point, smoothing)` leads to, as the smoothing falls."""

        def stage(point: Array, smoothing: Array | float) -> tuple[Array, Minimum]:
            found = search(point, smoothing)
            return found.point, found

        smoothings = self.smoothings(start.dtype)
        if len(smoothings) == 1:
            return search(start, smoothings[0])
        point, stages = lax.scan(stage, start, jnp.array(smoothings, start.dtype))
        # The last radii are near the rounding error, and only polish what has converged.
        converged = jnp.any(stages.converged[-3:], 0)
        return Minimum(point, stages.value[-1], converged, stages.level[-1])

    def search(self, problem: Problem) -> Estimate:
        loss, model = self.loss_at(problem), problem.model
        by_autodiff = expand_forward if len(model.names) <= 3 else expand

        def minimiser(
            chart: Callable[[Array], Params], start: Array, bounds: tuple[Array, Array] | None
        ) -> Minimum:
            def from_point(point: Array, smoothing: Array | float) -> Minimum:
                return minimize(
                    by_autodiff(lambda point: tamed(loss(chart(point), smoothing))),
                    point,
                    bounds=bounds,
                    max_steps=100,
                    tolerance=1e-16,
                    least_curvature=flatness(start.dtype),
                    noise=self.noise(start.dtype),
                )

            return self.descend(from_point, start)

        multimodal = self.bounded or model.space.multimodal
        strict = ~(model.space.moves_support & self.unbounded(problem.shifted))
        return search(self, problem, minimiser, multimodal, strict)

    def solve(self, family: type[Distribution], sample: Observations) -> Solution | None:
        if (law := standard_law(family)) is None:
            return None
        *line, outcome = lanes.lanewise(partial(self._best_line, law))(sample)
        return Solution(
            LinearPredictor(cast(type[LogLocationScale], family), *line).dist(), outcome
        )

    def _best_line(self, law: StandardLaw, sample: Observations) -> tuple[Array, ...]:
        """(slope, offset, reference, outcome), for a line in log(time/reference)."""
        points, objective = self.on_scores(sample)
        reference, spread = starting_lines.centre_and_spread(points)

        def standardised(time: Array) -> Array:
            return standardised_logs(time, reference, spread)

        def start(problem: tuple[Points, Objective], attempt: Array) -> Array:
            return starting_lines.flatter_line(law, starting_lines.subset(problem[0], attempt - 1))

        def from_line(problem: tuple[Points, Objective], line: Array, first: Array) -> Minimum:
            def from_point(point: Array, smoothing: Array | float) -> Minimum:
                return drive(
                    lambda columns: columns.of_line(law),
                    problem[1].smoothed(smoothing),
                    point,
                    # Bare steps could leave the valley that a further start is there to find.
                    warm=self.is_smooth and first,
                    tolerance=self.tolerance,
                    noise=self.noise(point.dtype),
                )

            return self.descend(from_point, line)

        def further(found: Minimum) -> Array:
            doubtful = ~found.converged | self.may_have_rivals(points, found.value)
            return doubtful * starting_lines.subset_count(points, given_weights(sample))

        problem = points._replace(time=standardised(points.time)), objective.at_times(standardised)
        initial = starting_lines.line_through(law, problem[0], self.bounded)
        if self.bounded:
            best = lowest_of_attempts(problem, initial, start, from_line, further)
        else:
            best = from_line(problem, initial, jnp.array(True))
        return best.point[0] / spread, best.point[1], reference, unless_converged(best)


def unless_converged(found: Minimum) -> Array:
    return first_of(
        (~jnp.isfinite(found.value), Outcome.NO_OPTIMUM), (~found.converged, Outcome.NOT_CONVERGED)
    )
