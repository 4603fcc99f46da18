"""What a method of estimation must provide. It sees one sanitised sample, with any known loc removed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine.precision import Array
from iwjax.estimators.status import Outcome, first_of

Chart = Callable[[Array], Distribution]
Uncertainty = Literal["observed information", "sandwich", "bootstrap"]


class Solution(NamedTuple):
    dist: Distribution
    outcome: Array


@dataclass(frozen=True)
class Method:
    """A subclass's fields are the options that `fit` accepts for it."""

    name: ClassVar[str]
    families: ClassVar[type[Distribution]] = InverseWeibull  # it fits this one and its subclasses
    kinds: ClassVar[tuple[str, ...]] = ("complete",)  # of Sample; and "truncated" for entry
    equivariant: ClassVar[bool] = True  # whether it follows x → c·x^p, which exact intervals need
    pads: ClassVar[bool] = True  # whether a weight of 0 is sure to drop a value
    memory_factor: ClassVar[int] = 1  # copies of the sample that its solver works on side by side

    def __init_subclass__(cls, leafless: bool = True) -> None:
        if leafless:
            jax.tree_util.register_static(cls)

    @property
    def uncertainty(self) -> Uncertainty:
        return "sandwich"

    def closure_converted(self, family: type[Distribution], sample: Sample) -> "Method":
        """Itself, with any arrays that it closes over as leaves."""
        return self

    def checks_data(self, family: Any, sample: Sample) -> bool:
        """Whether `solve` itself reports invalid data and every `existence_check`, which saves passes."""
        return False

    def solve(self, family: Any, sample: Sample) -> Solution:
        """The estimate with loc = 0. No derivative is ever taken through this."""
        raise NotImplementedError

    def equations(self, chart: Chart, step: Array, sample: Sample) -> Array:
        """A vector like `step`, zero where `chart(step)` is the estimate, for its derivatives."""
        return jax.grad(lambda step: self.objective(chart(step), sample))(step)

    def objective(self, dist: Distribution, sample: Sample) -> Array:
        """What the method minimises."""
        raise NotImplementedError

    def existence_check(self, sample: Sample) -> Array:
        """Why the data can have no estimate, whatever the solver says; or OK."""
        if sample.kind == "complete":
            return first_of((sample.time.max() <= sample.time.min(), Outcome.ALL_EQUAL))
        least_upper = sample.keep(sample.upper, jnp.inf).min()
        return first_of(
            (least_upper == jnp.inf, Outcome.NO_FAILURES),
            (sample.keep(sample.lower, -jnp.inf).max() <= least_upper, Outcome.COMMON_POINT),
        )

    def cautions(self, sample: Sample, dist: Distribution) -> dict[str, Array] | None:
        """Warnings about a fit that worked, each with whether it applies; or None."""
        return None
