"""How a fit ended."""

from enum import IntEnum

import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array, namespace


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
    """What kernels return: a status together with its cause."""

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
    IMPROPER = 14  # this and the next two are a posterior's
    UNRESOLVED = 15
    TIED = 16
    COLLINEAR = 17
    ABSURD = 18


_STATUS_OF = {
    Outcome.OK: Status.OK,
    Outcome.BOUNDARY: Status.BOUNDARY,
    Outcome.INVALID: Status.INVALID_DATA,
    Outcome.WRONG_SCHEME: Status.INVALID_DATA,
    Outcome.NOT_CONVERGED: Status.NOT_CONVERGED,
    Outcome.UNRESOLVED: Status.NOT_CONVERGED,
}
_STATUSES = np.array([_STATUS_OF.get(each, Status.NO_ESTIMATE) for each in Outcome], np.int8)


def status_of(outcome: Array) -> Array:
    return namespace(outcome).asarray(_STATUSES)[outcome]


def is_ok(outcome: Array) -> Array:
    return outcome <= Outcome.BOUNDARY.value


def first_of(*cases: tuple[Array, Outcome], otherwise: Array | Outcome = Outcome.OK) -> Array:
    """The outcome of the first case whose condition holds."""
    outcome = jnp.asarray(otherwise, jnp.int8)
    for condition, cause in reversed(cases):
        outcome = jnp.where(condition, np.int8(cause), outcome)
    return outcome
