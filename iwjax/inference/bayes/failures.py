"""Saying whether each sample has a posterior, and why not."""

from typing import Any

import numpy as np

from iwjax.data import validity
from iwjax.engine.precision import Array
from iwjax.errors import DataError, FitError, warn
from iwjax.estimators.results.explanations import INVALID
from iwjax.estimators.status import Status
from iwjax.inference.bayes.grid import Verdict
from iwjax.inference.bayes.problem import Problem, take

_EXPLANATIONS = {
    Verdict.OK: (Status.OK, "converged"),
    Verdict.INVALID: (Status.INVALID_DATA, INVALID),
    Verdict.IMPROPER: (
        Status.NO_ESTIMATE,
        "the posterior is improper: these data do not make up for the prior's infinite mass; use "
        "a proper prior, such as iwjax.priors.gamma with positive constants",
    ),
    Verdict.UNRESOLVED: (
        Status.NOT_CONVERGED,
        "the posterior could not be integrated accurately: it is too diffuse, or the prior has "
        "jumps or spikes inside its support; use a firmer or smoother prior",
    ),
    Verdict.TIED: (
        Status.NO_ESTIMATE,
        "the posterior is improper: the first failures are tied, so its mass grows without bound "
        "as loc nears them; give rounded values as intervals, or a loc_prior that ends below them",
    ),
    Verdict.TOO_FEW: (Status.NO_ESTIMATE, "a free loc needs at least 4 failures"),
}
STATUSES = np.array([_EXPLANATIONS[verdict][0] for verdict in Verdict], np.int8)
CAUSES = np.array([_EXPLANATIONS[verdict][1] for verdict in Verdict], object)


class Judged:
    """What a result says of how each of its samples ended."""

    _problem: Problem
    _verdict: Array

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._problem.batch_shape

    @property
    def status(self) -> Array:
        """A `Status`, or an integer array to compare with its members."""
        status = STATUSES[self._verdict]
        return self._problem.shaped(status) if self.batch_shape else Status(status[0])

    @property
    def ok(self) -> Array:
        return self.status == Status.OK

    @property
    def message(self) -> Any:
        """The status and its cause in words, for each sample."""
        return CAUSES[self._verdict.reshape(self.batch_shape)]


def report(problem: Problem, verdict: Array) -> None:
    """Raise for one sample that failed, and warn once for a batch."""
    failed = verdict[verdict != Verdict.OK]
    if len(failed) and problem.batch_shape:
        counts = zip(*np.unique(failed, return_counts=True), strict=True)
        causes = "; ".join(f"{count:,} because {CAUSES[each]}" for each, count in counts)
        warn(f"{len(failed):,} of {len(verdict):,} samples failed, and are nan: {causes}.")
    elif len(failed) and failed[0] == Verdict.INVALID:
        validity.check(take(problem.sample, 0), float(problem.loc[0]))
        raise DataError(f"Invalid data: {CAUSES[Verdict.INVALID]}.")
    elif len(failed):
        raise FitError(f"No estimate: {CAUSES[failed[0]]}.")
