"""An estimate of a model's parameters, and how the search for it ended."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, is_jax
from iwjax.models.model import Model, Params


class Status(IntEnum):
    """How a fit ended. OK and BOUNDARY count as ok; with any other the parameters are `nan`."""

    OK = 0
    BOUNDARY = 1
    INVALID_DATA = 2
    NO_ESTIMATE = 3
    NOT_CONVERGED = 4

    def __str__(self) -> str:
        return self.name


class Outcome(IntEnum):
    """How a kernel's search ended: a `Status` together with its cause."""

    OK = 0
    BOUNDARY = 1
    INVALID = 2
    WRONG_SCHEME = 3
    NOT_CONVERGED = 4
    ALL_EQUAL = 5
    NO_FAILURES = 6
    COMMON_POINT = 7
    TOO_FEW = 8
    NO_OPTIMUM = 9
    NO_LOCAL_MAXIMUM = 10
    LOC_RUNS_OFF = 11
    OUT_OF_RANGE = 12
    UNIDENTIFIED = 13
    IMPROPER = 14  # only a posterior has this outcome, or the next two
    UNRESOLVED = 15
    TIED = 16
    COLLINEAR = 17
    ABSURD = 18
    ERRORS_EXCEED = 19  # only a regression with measurement errors has this, or the next two
    NO_SPREAD_LEFT = 20
    REFITS_FAILED = 21
    ONLY_SPIKES = 22
    INDISTINCT = 23  # only a family with unseen components has this
    CAUSE_TOO_RARE = 24
    COMPONENT_RUNS_OFF = 25


_STATUS_OF = {
    Outcome.OK: Status.OK,
    Outcome.BOUNDARY: Status.BOUNDARY,
    Outcome.INVALID: Status.INVALID_DATA,
    Outcome.WRONG_SCHEME: Status.INVALID_DATA,
    Outcome.ERRORS_EXCEED: Status.INVALID_DATA,
    Outcome.NOT_CONVERGED: Status.NOT_CONVERGED,
    Outcome.UNRESOLVED: Status.NOT_CONVERGED,
}
_STATUSES = np.array([_STATUS_OF.get(each, Status.NO_ESTIMATE) for each in Outcome], np.int8)


def status_of(outcome: Array) -> Array:
    """Returns the `Status` of each `Outcome`, as integers."""
    if not is_jax(outcome):
        return _STATUSES[outcome]
    # A sum of comparisons keeps a sharded batch's layout, which a lookup cannot infer.
    return ((outcome[..., None] == np.arange(len(_STATUSES))) * _STATUSES).sum(-1, _STATUSES.dtype)


def is_ok(outcome: Array) -> Array:
    """Returns whether each outcome comes with an estimate."""
    return outcome <= Outcome.BOUNDARY.value


def first_of(*cases: tuple[Array, Outcome], otherwise: Array | Outcome = Outcome.OK) -> Array:
    """Returns the outcome of the first case whose condition holds."""
    outcome = jnp.asarray(otherwise, jnp.int8)
    for condition, cause in reversed(cases):
        outcome = jnp.where(condition, np.int8(cause), outcome)
    return outcome


class FittedDist(NamedTuple):
    """The distribution that a tuned solver finds, with the outcome of its search.

    A tuned solver knows of no model, and gets times from which any known loc has been taken.
    `solving.solve` adds both back to make an `Estimate`.
    """

    dist: Distribution
    outcome: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The values of a model's parameters, with the outcome of the search for them.

    It holds no data and no method; an `Estimation` adds those. It may be one sample's or a batch's,
    and is a pytree in which the model is static.
    """

    model: Model
    params: Params
    outcome: Array

    @classmethod
    def given(cls, model: Model, params: Params) -> "Estimate":
        """Returns an estimate whose values are given, such as a simulation's truth."""
        return cls(model, params, np.asarray(Outcome.OK, np.int8))

    @property
    def ok(self) -> Array:
        return is_ok(self.outcome)

    @property
    def at_limit(self) -> Array:
        """Returns whether the estimate stands in for the family's limit, as a resample's may."""
        return (self.outcome == Outcome.BOUNDARY.value) & self.model.space.runs_off

    def active(self, known: Params) -> Array:
        """Returns whether each parameter of one estimate rests on a bound or stands at a limit."""
        active = self.model.active(self.params, known)
        if not self.model.space.runs_off:
            return active
        return active | (self.at_limit & jnp.isfinite(self.model.near_limit(self.params)))

    @property
    def dist(self) -> Distribution:
        return self.model.predict(self.params)

    @property
    def estimated(self) -> Params:
        """Returns the values of the estimated parameters, by name and in the model's order."""
        return self.model.estimated(self.params)

    def vector(self) -> Array:
        """Returns one sample's estimated parameters as a vector."""
        return self.model.vector(self.params)

    def retract(self, step: Array) -> "Estimate":
        """Returns the estimate with its parameters moved by `step`, as by `Model.retract`."""
        return Estimate(self.model, self.model.retract(self.params, step), self.outcome)


pytrees.register(Estimate, static=("model",))
