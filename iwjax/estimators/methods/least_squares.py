"""Least squares on the distribution function (Jukić and Marković 2010), and its relatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy.typing as npt

from iwjax.data.curve import Curve
from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Outcome, first_of, is_ok
from iwjax.estimators.methods import starting_lines
from iwjax.estimators.methods.descent import Descent, Loss
from iwjax.estimators.methods.method import Uncertainty, outside_support
from iwjax.objectives import distances
from iwjax.objectives.distances import Points, power_distance
from iwjax.objectives.terms import Distances, Objective

_UNITS = 15.0  # fitting one parameter lowers W² by about a thirtieth of a χ²


class _PowerDistance(Descent):
    """Minimises Σ w·|F(t) - y|^p over its `points`."""

    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")
    bounded: ClassVar[bool] = True
    by_cdf_alone: ClassVar[bool] = True
    memory_factor: ClassVar[int] = 2

    @property
    def power(self) -> float:
        return getattr(self, "p", 2.0)

    @property
    def uncertainty(self) -> Uncertainty:
        # Near p = 1 the curvature that a sandwich needs sits in the one or two smallest residuals.
        return "sandwich" if self.power >= 2 else "bootstrap"

    @property
    def likelihood_units(self) -> float | None:
        return _UNITS if self.power >= 2 else None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[..., float]] = {
            "positions": distances.position_constant,
            "p": distances.exponent,
        }
        vars(self).update({name: checks[name](value) for name, value in vars(self).items()})

    def points(self, sample: Observations, ties: bool = True) -> Points:
        """Returns the targets for F. Without `ties`, equal times each have their own."""
        raise NotImplementedError

    def existence_check(self, sample: Observations) -> Array:
        general, failed = super().existence_check(sample), sample.keep(sample.event, False)
        one_time = jnp.where(failed, sample.time, -jnp.inf).max() <= sample.upper.min()
        return first_of((is_ok(general) & one_time, Outcome.TOO_FEW), otherwise=general)

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return power_distance(dist, self.points(sample), self.power)

    @property
    def is_smooth(self) -> bool:
        return self.power == 2

    def on_scores(self, sample: Observations) -> tuple[Points, Objective]:
        # Merging ties changes a sum of squares only by a constant.
        points = self.points(sample, ties=self.power != 2)
        share = points.weight / points.weight.sum(0)
        terms = Distances(points.time, share, points.y, self.power)
        return points, Objective((terms,), 1 / (self.likelihood_units or 1.0))

    def may_have_rivals(self, points: Points, loss: Array) -> Array:
        """Returns whether a sum of squares leaves so much of y unexplained that it may have rivals.

        The limit is empirical, with a margin. Mixtures, ties and outliers give a lower minimum only
        where the mean square is above 5% of a uniform y's variance, or 8% from twenty points on.
        """
        if not self.is_smooth:
            return super().may_have_rivals(points, loss)
        count = points.weight.sum(0) ** 2 / (points.weight**2).sum(0)
        span = starting_lines.level_at(points, 1) - starting_lines.level_at(points, 0)
        variance = span**2 / 12
        return loss / _UNITS > jnp.minimum(0.003 * count, 0.06) * variance

    def loss(self, sample: Observations) -> Loss:
        points, p = self.points(sample), self.power
        points = points._replace(weight=points.weight / points.weight.sum())
        if p <= 2:
            return lambda dist, smoothing: power_distance(dist, points, p, smoothing)
        # The square of the norm, since a high power of small residuals would look flat.
        return lambda dist, _: distances.squared_norm_distance(dist, points, p)

    def smoothings(self, dtype: npt.DTypeLike) -> tuple[float, ...]:
        if self.power >= 2:
            return (0.0,)
        digits = round(-0.55 * math.log10(jnp.finfo(dtype).eps))
        return tuple(10.0**-k for k in range(2, digits + 1))

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array]:
        if "loc" in dist.parameters:  # then loc is a centre, and no end of the support
            return outside_support(sample, dist)
        message = (
            "the fitted loc is not below the smallest failure time, which the fitted distribution "
            "therefore calls impossible; method 'mps' keeps loc below it"
        )
        return {message: dist.loc >= sample.upper.min()}


@dataclass(frozen=True)
class LeastSquares(_PowerDistance):
    """Fits F to the positions (i - c)/(n + 1 - 2c), with Kaplan-Meier ranks i if censored."""

    name: ClassVar[str] = "lsq"
    positions: str | float = "benard"
    p: float = 2.0

    def points(self, sample: Observations, ties: bool = True) -> Points:
        return distances.plotting_points(ranked(sample, ties), float(self.positions))

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return distances.least_squares(dist, ranked(sample), float(self.positions), self.p)


@dataclass(frozen=True)
class WeightedLeastSquares(_PowerDistance):
    """Fits F to the plotting positions, with each point weighted by 1/Var(U₍ᵢ₎)."""

    name: ClassVar[str] = "wlsq"
    positions: str | float = "benard"
    p: float = 2.0

    def points(self, sample: Observations, ties: bool = True) -> Points:
        return distances.variance_weighted_points(ranked(sample, ties), float(self.positions))


class CramerVonMises(_PowerDistance):
    """Minimises W², which is least squares at the positions (i - ½)/n."""

    name: ClassVar[str] = "cvm"
    kinds: ClassVar[tuple[str, ...]] = ("complete",)

    def points(self, sample: Observations, ties: bool = True) -> Points:
        return distances.plotting_points(ranked(sample, ties), 0.5)

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return distances.cramer_von_mises(dist, ranked(sample))


@dataclass(frozen=True)
class CurveLeastSquares(_PowerDistance):
    """Fits F to the given points of a `Curve`."""

    name: ClassVar[str] = "lsq"
    equivariant: ClassVar[bool] = False
    uncertainty: ClassVar[Uncertainty] = "sandwich"
    p: float = 2.0

    def points(self, sample: Observations, ties: bool = True) -> Points:
        assert isinstance(sample, Curve)
        return Points(sample.time, sample.keep(sample.y, 0.5), sample.weights)

    def may_have_rivals(self, points: Points, loss: Array) -> Array:
        """Returns true, since given points need not rise and may have any weights."""
        return Descent.may_have_rivals(self, points, loss)
