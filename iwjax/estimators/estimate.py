"""A model's parameters as they were found, with how the search for them ended."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.status import Outcome, is_ok
from iwjax.models.base import Model, Params


class Solution(NamedTuple):
    """What a family's tuned solver finds, with loc = 0."""

    dist: Distribution
    outcome: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """One estimate, or a batch of them. A pytree, in which the model is static."""

    model: Model
    params: Params
    outcome: Array

    @classmethod
    def given(cls, model: Model, params: Params) -> "Estimate":
        """Values that were not searched for, such as a simulation's truth."""
        return cls(model, params, np.asarray(Outcome.OK, np.int8))

    @property
    def ok(self) -> Array:
        return is_ok(self.outcome)

    @property
    def at_limit(self) -> Array:
        """Whether it stands in for the family's limit, as a resample's estimate may."""
        return (self.outcome == Outcome.BOUNDARY.value) & self.model.capabilities.runs_off

    def active(self, known: Params) -> Array:
        """For each parameter of one estimate, whether it rests on a bound or stands at a limit."""
        active = self.model.active(self.params, known)
        if not self.model.capabilities.runs_off:
            return active
        return active | (self.at_limit & jnp.isfinite(self.model.near_limit(self.params)))

    @property
    def dist(self) -> Distribution:
        return self.model.predict(self.params)

    @property
    def estimated(self) -> Params:
        """What the model estimates, by name and in its order."""
        return self.model.estimated(self.params)

    def vector(self) -> Array:
        """`estimated`, for one sample."""
        return self.model.vector(self.params)

    def retract(self, step: Array) -> "Estimate":
        """The estimate with its parameters moved by `step`, as `Model.retract` moves them."""
        return Estimate(self.model, self.model.retract(self.params, step), self.outcome)


pytrees.register(Estimate, static=("model",))
