"""The range of a free location, and when it leaves the posterior improper."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine.precision import Array, Numbers, as_floats, eagerly
from iwjax.errors import DataError
from iwjax.estimators.status import Outcome
from iwjax.inference.bayes.problem import Problem

_LEAST_FAILURES = 4
_SHARES = np.append(np.linspace(0, 1, 1001)[1:-1], 1 - 1e-12)


class LocRange(NamedTuple):
    floor: Array
    ceiling: Array  # the first failure


def loc_range(sample: Sample, min_loc: Numbers | None) -> LocRange:
    """The range of loc for each sample of a NumPy batch."""
    floor = np.asarray(as_floats(0.0 if min_loc is None else min_loc, "min_loc"), np.float64)
    if floor.shape not in ((), sample.batch_shape) or not np.isfinite(floor).all():
        raise DataError(
            f"min_loc must be finite, and one value or one for each sample, not {min_loc!s}: the "
            "prior of loc runs from there to the first failure."
        )
    first = np.min(np.asarray(sample.upper), -1, where=sample.weights != 0, initial=np.inf)
    # A sample with no such range is refused later, for its own reason.
    ceiling = np.where((first > floor) & (first < np.inf), first, floor)
    return LocRange(*np.broadcast_arrays(floor, ceiling))


def start_and_reach(free: LocRange, log_density: Callable | None) -> tuple[Array, Array]:
    """A loc that its prior allows, and whether the prior reaches up to the first failure."""
    locs = free.floor[..., None] + (free.ceiling - free.floor)[..., None] * _SHARES
    allowed = np.ones(locs.shape, bool)
    if log_density is not None:
        with eagerly(True):
            try:
                found = np.asarray(jax.vmap(log_density)(locs.ravel())).reshape(locs.shape)
            except (TypeError, ValueError) as error:
                raise DataError(
                    f"loc_prior must be a JAX function from loc to one log-density. {error}"
                ) from error
        allowed = found > -np.inf
        if (~allowed.any(-1) & (free.ceiling > free.floor)).any():
            raise DataError("loc_prior is -inf everywhere from min_loc to the first failure.")
    middle = (allowed.cumsum(-1) > allowed.sum(-1, keepdims=True) // 2).argmax(-1, keepdims=True)
    return np.take_along_axis(locs, middle, -1)[..., 0], allowed[..., -1]


def outcome_with_free_loc(problem: Problem, ceiling: Array, reaches: Array) -> np.ndarray:
    """Each sample's outcome, with the causes of failure that only a free loc has.

    At a distance d below k tied first failures, the marginal density of loc grows as d^-k.

    Only a prior that keeps the shape from 0 can temper that, by a factor d^(shape·(failures - k)).
    For k = 1 the density falls by a power of log d besides, which suffices with enough failures.
    """
    sample = problem.sample
    tied = sample.total(sample.event & (sample.time == ceiling[:, None]))
    tied = tied - (problem.objective == "spacings")  # one of them enters by its spacing
    with eagerly(True):
        least_shape = np.exp(np.asarray(problem.prior.log_shape_range)[0])
    spike = reaches & (tied > 1) & (least_shape * (sample.events - tied) <= tied - 1)
    cases = [problem.outcome != Outcome.OK, sample.events < _LEAST_FAILURES, spike]
    return np.select(cases, [problem.outcome, Outcome.TOO_FEW, Outcome.TIED], Outcome.OK)
