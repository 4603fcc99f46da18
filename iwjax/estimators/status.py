"""How a fit ended."""

from enum import IntEnum

import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array, namespace


class Status(IntEnum):
    """OK and BOUNDARY count as ok. With any other status the parameters are `nan`."""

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
    NO_HEAVY_TAIL = 11
    OUT_OF_RANGE = 12


EXPLANATIONS = {
    Outcome.OK: (Status.OK, "converged"),
    Outcome.BOUNDARY: (Status.BOUNDARY, "the optimum lies on the edge of the parameters' range"),
    Outcome.INVALID: (
        Status.INVALID_DATA,
        "the sample is empty, or holds a value, count, bound or flag that is not allowed",
    ),
    Outcome.WRONG_SCHEME: (
        Status.INVALID_DATA,
        "the named censoring scheme cannot have produced these failures and censoring times",
    ),
    Outcome.NOT_CONVERGED: (
        Status.NOT_CONVERGED,
        "the solver did not converge, so these data may not determine the parameters",
    ),
    Outcome.ALL_EQUAL: (
        Status.NO_ESTIMATE,
        "there is only one value, or all values are equal; a shape needs two different ones",
    ),
    Outcome.NO_FAILURES: (Status.NO_ESTIMATE, "there are no failures: every unit is censored"),
    Outcome.COMMON_POINT: (
        Status.NO_ESTIMATE,
        "one time lies in every observation's interval, so the data do not limit the shape",
    ),
    Outcome.TOO_FEW: (
        Status.NO_ESTIMATE,
        "there are too few different failures or points for this method: it needs at least 2, "
        "cox-reid at least 3 values, and a free loc at least 4",
    ),
    Outcome.NO_OPTIMUM: (
        Status.NO_ESTIMATE,
        "the fit keeps improving as a parameter runs to 0 or infinity",
    ),
    Outcome.NO_LOCAL_MAXIMUM: (
        Status.NO_ESTIMATE,
        "with loc free the likelihood is unbounded and has no local maximum for these data; "
        "use method 'mps' or 'lsq'",
    ),
    Outcome.NO_HEAVY_TAIL: (
        Status.NO_ESTIMATE,
        "the data have no heavy tail: the fit runs to the Gumbel limit, with shape and -loc "
        "infinite; use a finite min_loc or a lighter-tailed family",
    ),
    Outcome.OUT_OF_RANGE: (
        Status.NO_ESTIMATE,
        "the estimate is too large or too small for floating point",
    ),
}

_STATUSES = np.array([EXPLANATIONS[outcome][0] for outcome in Outcome], np.int8)


def status_of(outcome: Array) -> Array:
    return namespace(outcome).asarray(_STATUSES)[outcome]


def is_ok(outcome: Array) -> Array:
    return outcome <= Outcome.BOUNDARY.value


def first_of(*cases: tuple[Array, Outcome], otherwise: Array = Outcome.OK) -> Array:
    """The outcome of the first case whose condition holds."""
    outcome = jnp.asarray(otherwise, jnp.int8)
    for condition, cause in reversed(cases):
        outcome = jnp.where(condition, np.int8(cause), outcome)
    return outcome
