"""Methods that minimise a smooth loss. Where they can, they start on the probability plot."""

from collections.abc import Callable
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
from iwjax.estimators.estimate import Estimate, FittedDist, Outcome, first_of
from iwjax.estimators.methods import starting_lines
from iwjax.estimators.methods.method import Families, Method, Problem
from iwjax.estimators.methods.search import ParamsChart, StepBounds, search
from iwjax.models.model import Params
from iwjax.objectives.distances import Points
from iwjax.objectives.terms import Objective, standardised_logs
from iwjax.sampling.likelihood import Law
from iwjax.solvers.driver import drive, lowest_of_attempts
from iwjax.solvers.newton import Minimum, expand, expand_forward, flatness, minimize

_HUGE = 1e3  # a loss that no reasonable fit has

Loss = Callable[[Law, Array | float], Array]  # a function of (distribution, smoothing)


class Descent(Method):
    """The base of the methods that minimise a loss by Newton's method."""

    families: ClassVar[Families] = (LogLocationScale, ByCdf, ExtremeValue)
    searches: ClassVar[bool] = True
    # Whether the loss is bounded. Then a point may be given up, even left below loc, and there can
    # be several minima.
    bounded: ClassVar[bool] = False

    @property
    def likelihood_units(self) -> float | None:
        return 1.0

    def on_scores(self, sample: Observations) -> tuple[Points, Objective]:
        """Returns points near the distribution function for starts, and the loss as a sum of terms.

        The sample may have the lanes of `numerics.lanes`. The loss is `loss` up to a constant.
        """
        raise NotImplementedError

    def loss(self, sample: Observations) -> Loss:
        """Returns the objective scaled to order one, as a function of (distribution, smoothing)."""
        raise NotImplementedError

    def loss_at(self, problem: Problem) -> Callable[[Params, Array | float], Array]:
        loss = self.loss(problem.shifted)
        return lambda params, smoothing: loss(problem.dist(params), smoothing)

    @property
    def is_smooth(self) -> bool:
        """Returns whether the loss is so like a parabola that undamped Newton steps are safe."""
        return True

    @property
    def tolerance(self) -> float:
        """Returns the gain in the loss below which a tuned search takes its last step."""
        return 1e-11 if self.is_smooth else 1e-16

    def may_have_rivals(self, points: Points, loss: Array) -> Array:
        """Returns whether a bounded loss may have another minimum, lower than the value `loss`."""
        return jnp.ones(loss.shape, bool)

    def smoothings(self, dtype: npt.DTypeLike) -> tuple[float, ...]:
        """Returns the falling radii with which to round off the loss's corners, if it has any."""
        return (0.0,)

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        loss, smoothing = self.loss_at(problem), self.smoothings(step.dtype)[-1]
        return jax.grad(lambda step: loss(problem.model.retract(params, step), smoothing))(step)

    def noise(self, dtype: npt.DTypeLike) -> float:
        # The difference of two values of F that nearly tie keeps two thirds of its digits.
        return 0.0 if self.bounded else 8 * float(jnp.finfo(dtype).eps) ** (2 / 3)

    def descend(self, search: Callable[[Array, Array | float], Minimum], start: Array) -> Minimum:
        """Returns the minimum that `search(point, smoothing)` leads to, as the smoothing falls."""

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

        def minimiser(chart: ParamsChart, start: Array, bounds: StepBounds, steps: int) -> Minimum:
            def from_point(point: Array, smoothing: Array | float) -> Minimum:
                return minimize(
                    by_autodiff(lambda point: _log_if_huge(loss(chart(point), smoothing))),
                    point,
                    bounds=bounds,
                    max_steps=steps,
                    tolerance=1e-16,
                    least_curvature=flatness(start.dtype),
                    noise=self.noise(start.dtype),
                )

            return self.descend(from_point, start)

        multimodal = self.bounded or model.space.multimodal
        strict = ~(model.space.moves_support & self.unbounded(problem.shifted))
        return search(self, problem, minimiser, multimodal, strict)

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist | None:
        if (law := standard_law(family)) is None:
            return None
        *line, outcome = lanes.lanewise(partial(self._best_line, law))(sample)
        dist = LinearPredictor(cast(type[LogLocationScale], family), *line).dist()
        return FittedDist(dist, outcome)

    def _best_line(self, law: StandardLaw, sample: Observations) -> tuple[Array, ...]:
        """Returns (slope, offset, reference, outcome) of the best line in log(time/reference)."""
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
        return best.point[0] / spread, best.point[1], reference, outcome_of(best)


def outcome_of(found: Minimum) -> Array:
    """Returns the outcome of a search that ended at `found`."""
    return first_of(
        (~jnp.isfinite(found.value), Outcome.NO_OPTIMUM), (~found.converged, Outcome.NOT_CONVERGED)
    )


def _log_if_huge(loss: Array) -> Array:
    """Returns the loss, but logarithmic where huge: Newton's method crawls down an exponential."""
    return jnp.where(loss > _HUGE, _HUGE * (1 + jnp.log(jnp.maximum(loss, _HUGE) / _HUGE)), loss)
