"""What a method of estimation must provide, and the capabilities that it may declare."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy.typing as npt

from iwjax.data.observations import Observations
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, Solution, first_of
from iwjax.models.model import Model, Params

Chart = Callable[[Array], Distribution]
Families = tuple[type[Distribution], ...]
Uncertainty = Literal["observed information", "sandwich", "bootstrap"]


class Problem(NamedTuple):
    """One sample to fit. Most methods see it `shifted`, with any known loc removed."""

    model: Model
    sample: Observations
    known: Params

    @property
    def shifted(self) -> Observations:
        return self.model.space.shifted(self.sample, self.known)

    def dist(self, params: Params) -> Distribution:
        """The law of the `shifted` times."""
        return self.model.predict_shifted(params, self.known)


@dataclass(frozen=True)
class Method:
    """A way to estimate. A subclass's fields are the options that `fit` accepts for it."""

    name: ClassVar[str]  # a label for users, by which nothing decides
    families: ClassVar[Families] = (InverseWeibull,)  # it fits these and their subclasses
    kinds: ClassVar[tuple[str, ...]] = ("complete",)  # of Sample; and "truncated" for entry
    searches: ClassVar[bool] = False  # whether it has `search`, and so allows fixed parameters
    by_cdf_alone: ClassVar[bool] = False  # whether it sees a distribution only as F at the failures
    maximises_likelihood: ClassVar[bool] = False  # which profile intervals need
    by_likelihood: ClassVar[bool] = False  # whether it sees the data only through the model's
    equivariant: ClassVar[bool] = True  # whether it follows x → c·x^p, which exact intervals need
    follows_shifts: ClassVar[bool] = True  # whether it follows x → x + c, on the real line
    smooth_in_weights: ClassVar[bool] = True  # which influences need
    independent: ClassVar[bool] = True  # whether it takes units to be, as likelihood ratios do
    pads: ClassVar[bool] = True  # whether a weight of 0 is sure to drop a value
    memory_factor: ClassVar[int] = 1  # copies of the sample that its solver works on side by side

    def __init_subclass__(cls, leafless: bool = True) -> None:
        if leafless:
            jax.tree_util.register_static(cls)

    @property
    def uncertainty(self) -> Uncertainty:
        """The source of its errors. "observed information" is the Hessian of `objective_at`."""
        return "sandwich"

    @property
    def likelihood_units(self) -> float | None:
        """The factor that makes its smooth loss curve about as a log-likelihood does, if any."""
        return None

    def loss_at(self, problem: Problem) -> Callable[[Params, Array | float], Array]:
        """The objective for each failure, as a function of (parameters, smoothing)."""
        raise NotImplementedError

    def noise(self, dtype: npt.DTypeLike) -> float:
        """The error of the loss's values beyond their own rounding, for which a search allows."""
        return 0.0

    def pole_steps(self, problem: Problem, params: Params) -> Params:
        """The model's, if the loss is its likelihood."""
        return problem.model.pole_steps(params, problem.sample) if self.maximises_likelihood else {}

    def unbounded(self, sample: Observations) -> Array:
        """Whether the loss falls without end as loc nears the first failure.

        Then only a local minimum is an estimate.
        """
        return jnp.array(False)

    def inspect(self, model: Model, sample: Observations) -> list[Array]:
        """Check any user's function against the data, and return the arrays it closes over."""
        return []

    def closure_converted(self, family: type[Distribution], sample: Observations) -> "Method":
        """This method with the arrays that its function closes over made pytree leaves."""
        return self

    def solve(self, family: type[Distribution], sample: Observations) -> Solution | None:
        """The estimate from a shifted sample by a tuned solver, if the family has one."""
        return None

    def search(self, problem: Problem) -> Estimate:
        """The estimate of any model. No derivative is ever taken through this, or `solve`."""
        raise NotImplementedError

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        """What the method minimises, for a shifted sample."""
        raise NotImplementedError

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        """A vector like `step`, zero where `chart(step)` is the estimate, for its derivatives."""
        return jax.grad(lambda step: self.objective(chart(step), sample))(step)

    def objective_at(self, problem: Problem, params: Params) -> Array:
        """`objective`, for a model's parameters."""
        return self.objective(problem.dist(params), problem.shifted)

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        """`equations`, for a step from a model's parameters."""
        retract = problem.model.retract
        return self.equations(lambda at: problem.dist(retract(params, at)), step, problem.shifted)

    def existence_check(self, sample: Observations) -> Array:
        """Why the data can have no estimate, whatever the solver says; or OK."""
        if sample.kind == "complete":
            return first_of((sample.time.max() <= sample.time.min(), Outcome.ALL_EQUAL))
        least_upper = sample.keep(sample.upper, jnp.inf).min()
        return first_of(
            (least_upper == jnp.inf, Outcome.NO_FAILURES),
            (sample.keep(sample.lower, -jnp.inf).max() <= least_upper, Outcome.COMMON_POINT),
        )

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array] | None:
        """Warnings about a fit that worked, each with whether it applies; or None."""
        return None


def outside_support(sample: Observations, dist: Distribution) -> dict[str, Array]:
    """The caution for a law of maxima whose support ends among the data."""
    low, high = dist.ppf(jnp.array([0, 1], sample.time.dtype))
    message = (
        "a value lies beyond the end of the fitted distribution, which therefore calls it "
        "impossible; methods 'mps' and 'gmle' keep every value inside"
    )
    return {message: (sample.upper.min() <= low) | (sample.lower.max() >= high)}
