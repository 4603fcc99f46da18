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
from iwjax.estimators.estimate import Estimate, FittedDist, Outcome, first_of
from iwjax.models import expansions
from iwjax.models.model import Model, Params

Chart = Callable[[Array], Distribution]  # gives the distribution at a step
Families = tuple[type[Distribution], ...]
Uncertainty = Literal["observed information", "sandwich", "bootstrap"]


class Problem(NamedTuple):
    """One sample to fit, with its model. Most methods see it `shifted` by any known loc."""

    model: Model
    sample: Observations
    known: Params

    @property
    def shifted(self) -> Observations:
        return self.model.space.shifted(self.sample, self.known)

    def dist(self, params: Params) -> Distribution:
        """Returns the distribution of the `shifted` times."""
        return self.model.predict_shifted(params, self.known)


@dataclass(frozen=True)
class Method:
    """A way to estimate. A subclass with options for `fit` is a dataclass with those fields."""

    name: ClassVar[str]  # a label for users, by which nothing decides
    families: ClassVar[Families] = (InverseWeibull,)  # it fits these and their subclasses
    kinds: ClassVar[tuple[str, ...]] = ("complete",)  # the kinds of data that it takes
    searches: ClassVar[bool] = False  # whether it has `search`, and so allows fixed parameters
    by_cdf_alone: ClassVar[bool] = False  # whether it sees a distribution only as F at the failures
    maximises_likelihood: ClassVar[bool] = False  # as profile intervals need
    by_likelihood: ClassVar[bool] = False  # whether it sees the data only as a likelihood
    has_likelihood: ClassVar[bool] = True  # whether the model's likelihood describes its data
    equivariant: ClassVar[bool] = True  # whether it follows x → c·x^p, which exact intervals need
    follows_shifts: ClassVar[bool] = True  # whether it follows x → x + c, on the real line
    smooth_in_weights: ClassVar[bool] = True  # as influences need
    independent: ClassVar[bool] = True  # whether it assumes independent units
    pads: ClassVar[bool] = True  # whether a weight of 0 is sure to drop a value
    memory_factor: ClassVar[int] = 1  # copies of the sample that its solver works on side by side

    def __init_subclass__(cls, leafless: bool = True) -> None:
        if leafless:
            jax.tree_util.register_static(cls)

    @property
    def uncertainty(self) -> Uncertainty:
        """Returns the source of its standard errors.

        The "observed information" is the Hessian of `objective_at`.
        """
        return "sandwich"

    @property
    def likelihood_units(self) -> float | None:
        """Returns the factor that makes its loss curve about as a log-likelihood does, if any."""
        return None

    def tuned_information(self, model: Model, params: Params, sample: Observations) -> Array | None:
        """Returns a sanitised sample's Hessian of `objective_at`, or None if autodiff must."""
        return expansions.information(model, params, sample) if self.maximises_likelihood else None

    def loss_at(self, problem: Problem) -> Callable[[Params, Array | float], Array]:
        """Returns the objective per failure, as a function of (parameters, smoothing)."""
        raise NotImplementedError

    def noise(self, dtype: npt.DTypeLike) -> float:
        """Returns the error in the loss beyond its own rounding, for which a search must allow."""
        return 0.0

    def pole_steps(self, problem: Problem, params: Params) -> Params:
        """Returns the model's `pole_steps` if the loss is the likelihood, and else none."""
        return problem.model.pole_steps(params, problem.sample) if self.maximises_likelihood else {}

    def unbounded(self, sample: Observations) -> Array:
        """Returns whether the loss falls without end as loc nears the first failure.

        Then only a local minimum is an estimate.
        """
        return jnp.array(False)

    def inspect(self, model: Model, sample: Observations) -> list[Array]:
        """Checks a user's function against the data, and returns the arrays it closes over."""
        return []

    def closure_converted(self, family: type[Distribution], sample: Observations) -> "Method":
        """Returns this method, with the arrays that its function closes over as pytree leaves."""
        return self

    def solve(self, family: type[Distribution], sample: Observations) -> FittedDist | None:
        """Returns the fit to a shifted sample by a tuned solver, or None if the family has none."""
        return None

    def search(self, problem: Problem) -> Estimate:
        """Returns the estimate of any model. Nothing differentiates through this, or `solve`."""
        raise NotImplementedError

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        """Returns what the method minimises, for a shifted sample."""
        raise NotImplementedError

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        """Returns a vector like `step`, which is zero where `chart(step)` is the estimate.

        The estimate gets its derivatives from these equations.
        """
        return jax.grad(lambda step: self.objective(chart(step), sample))(step)

    def objective_at(self, problem: Problem, params: Params) -> Array:
        """Returns `objective` at a model's parameters."""
        return self.objective(problem.dist(params), problem.shifted)

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        """Returns `equations` at a step from a model's parameters."""
        retract = problem.model.retract
        return self.equations(lambda at: problem.dist(retract(params, at)), step, problem.shifted)

    def existence_check(self, sample: Observations) -> Array:
        """Returns the outcome that rules out an estimate whatever the solver says, or else OK."""
        if sample.kind == "complete":
            return first_of((sample.time.max() <= sample.time.min(), Outcome.ALL_EQUAL))
        least_upper = sample.keep(sample.upper, jnp.inf).min()
        return first_of(
            (least_upper == jnp.inf, Outcome.NO_FAILURES),
            (sample.keep(sample.lower, -jnp.inf).max() <= least_upper, Outcome.COMMON_POINT),
        )

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array] | None:
        """Returns the warnings about a fit that worked, each with whether it applies; or None."""
        return None


def outside_support(sample: Observations, dist: Distribution) -> dict[str, Array]:
    """Returns the caution for a fitted distribution whose support ends among the data."""
    low, high = dist.ppf(jnp.array([0, 1], sample.time.dtype))
    message = (
        "a value lies beyond the end of the fitted distribution, which therefore calls it "
        "impossible; methods 'mps' and 'gmle' keep every value inside"
    )
    return {message: (sample.upper.min() <= low) | (sample.lower.max() >= high)}
