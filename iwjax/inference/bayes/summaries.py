"""What the results of `posterior` and `mcmc` share: statuses, named summaries and intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iwjax.data import validity
from iwjax.engine import progress
from iwjax.engine.batch.batching import take
from iwjax.engine.precision import Array
from iwjax.errors import DataError, FitError, check_choice, check_probability, warn
from iwjax.estimators.estimate import Outcome, Status, status_of
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.explanations import INVALID
from iwjax.inference.bayes.integrands import Moment
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.bayes.posterior_batch import FlatBatch, PosteriorBatch
from iwjax.inference.intervals.confint import Interval
from iwjax.inference.quantities import Quantities

CUT_OFF = "iwjax.priors.gamma(shape_range=(0.2, 20))"
NO_VALUE = "the function is nan on a part of the posterior"


def remedy(example: str | None) -> str:
    """Returns what to do about a moment that is infinite. `example` is a prior that is cut off."""
    how = f", as by {example}. A narrower range gives more moments" if example else ""
    return f"Use the median, or cut the prior off to a range{how}."


def why_undefined(moment: Moment) -> str:
    """Returns the causes for which the moment's loss can have no estimate."""
    if moment.needs_positive:
        return "the general entropy loss needs a quantity that is positive throughout the posterior"
    return "the mean diverges both upwards and downwards, or " * bool(moment.is_mean) + NO_VALUE


def warn_of_nan(quantities: Quantities, missing: np.ndarray, what: str, why: str) -> None:
    """Warns once if the summary `what` is `missing`, which has the axes (sample, quantity)."""
    if missing.any():
        names = [repr(name) for name, each in quantities.by_name(missing).items() if each.any()]
        count, rows = missing.any(-1).sum(), len(missing)
        where = f" in {count:,} of {rows:,} samples" if rows > 1 else ""
        warn(f"{what} of {', '.join(names)} is nan{where}: {why}.")


_CAUSES = {
    Outcome.INVALID: INVALID,
    Outcome.IMPROPER: (
        "the posterior is improper: these data do not make up for the prior's infinite mass; use "
        "a proper prior, such as iwjax.priors.gamma with positive constants"
    ),
    Outcome.UNRESOLVED: (
        "the posterior could not be integrated accurately: it is too diffuse, or the prior has "
        "jumps or spikes inside its support; use a firmer or smoother prior"
    ),
    Outcome.TIED: (
        "the posterior is improper: the first failures are tied, so its mass grows without bound "
        "as loc nears them; give rounded values as intervals, or loc a prior that ends below them"
    ),
    Outcome.OUT_OF_RANGE: (
        "no parameters were found that both the prior and the data allow; check that the prior's "
        "support reaches the fit's estimates, in the data's unit"
    ),
    Outcome.TOO_FEW: "a free loc needs at least 4 failures",
}
_MESSAGES = np.array([_CAUSES.get(outcome, "converged") for outcome in Outcome], object)


@dataclass(frozen=True, eq=False, repr=False)
class Summaries:
    """The base of `Posterior` and `Chains`."""

    _batch: FlatBatch
    _outcome: np.ndarray
    _quantities: Quantities

    if TYPE_CHECKING:

        @property
        def mean(self) -> dict[str, Array]: ...
        @property
        def median(self) -> dict[str, Array]: ...

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Returns the shape of the batch, which is () for one sample."""
        return self._batch.batch_shape

    @property
    def status(self) -> Status | Array:
        """Returns a `Status`, or for a batch an integer array to compare with its members."""
        status = status_of(self._outcome)
        return self._batch.shaped(status) if self.batch_shape else Status(int(status[0]))

    @property
    def ok(self) -> bool | Array:
        """Returns whether each sample has a posterior."""
        return self.status == Status.OK

    @property
    def message(self) -> str | np.ndarray:
        """Returns the status and its cause in words, for each sample."""
        return _MESSAGES[self._outcome.reshape(self.batch_shape)]

    def interval(self, level: float = 0.95, kind: str = "equal-tailed") -> dict[str, Interval]:
        """Returns credible intervals.

        Args:
            level: The posterior probability that each interval holds.
            kind: "equal-tailed", or "hpd" for the shortest interval.

        Returns:
            An `Interval` (low, high) for each parameter and each function in `of`.
        """
        level, kind = check_probability("level", level), check_choice("kind", kind, CREDIBLE)
        ends = self._ends(level, kind == "hpd")
        self._warn_of_nan("The credible interval", np.maximum(*ends))
        low, high = map(self._named, ends)
        return {name: Interval(low[name], high[name]) for name in low}

    @progress.announced("Summarising the posterior")
    def __str__(self) -> str:
        if self.batch_shape:
            return repr(self)
        lines = [repr(self), f"{'':16}{'mean':>12}{'median':>12}{'2.5%':>12}{'97.5%':>12}"]
        names, rows = [], []
        for name, ends in self.interval().items():
            columns = map(np.ravel, (self.mean[name], self.median[name], *ends))
            for mean, median, *pair in zip(*columns, strict=True):
                names.append(name)
                rows.append(Row(median, ends=pair, others=[mean]))
        for name, row in zip(names, format_rows(rows), strict=True):
            cells = (*row.others, row.estimate, *row.ends)
            lines.append(f"{name!s:16}" + "".join(f" {cell:>11}" for cell in cells))
        if any(np.isinf(mean).any() for mean in self.mean.values()):
            example = CUT_OFF if "shape" in self._quantities.model.names else None
            lines.append(f"inf: under this prior that mean does not exist. {remedy(example)}")
        return "\n".join(lines)

    def _ends(self, level: float, shortest: bool) -> np.ndarray:
        """Returns the intervals' ends, with the axes (low and high, sample, quantity)."""
        raise NotImplementedError

    def _summary(self, what: str, flat: Array, why: str = NO_VALUE) -> dict[str, Array]:
        """Returns `flat` by name, and warns of any nan that the status does not explain."""
        self._warn_of_nan(what, flat, why)
        return self._named(flat)

    def _warn_of_nan(self, what: str, flat: Array, why: str = NO_VALUE) -> None:
        missing = np.isnan(flat[:, : self._quantities.size])
        missing &= (self._outcome == Outcome.OK)[:, None]
        warn_of_nan(self._quantities, missing, what, why)

    def _named(self, flat: Array) -> dict[str, Array]:
        """Returns `flat` by name. Its last axis holds the quantities, and then any free loc."""
        flat = self._or_nan(flat)
        named = self._quantities.by_name(flat)
        if flat.shape[-1] > self._quantities.size:
            named["loc"] = flat[..., -1]
        return {name: self._batch.shaped(each) for name, each in named.items()}

    def _or_nan(self, flat: Array) -> np.ndarray:
        """Returns a copy of `flat`, with nan for each sample that failed."""
        return np.where(self._outcome == Outcome.OK, flat.T, np.nan).T


def report_failures(batch: FlatBatch, outcome: np.ndarray) -> None:
    """Raises if the only sample failed, and warns once of the failures in a batch."""
    failed = outcome[outcome != Outcome.OK]
    if len(failed) and batch.batch_shape:
        counts = {cause: (failed == each).sum() for each, cause in _CAUSES.items()}
        causes = "; ".join(f"{n:,} because {cause}" for cause, n in counts.items() if n)
        warn(f"{len(failed):,} of {len(outcome):,} samples failed, and are nan: {causes}.")
    elif len(failed) and failed[0] == Outcome.INVALID:
        if isinstance(batch, PosteriorBatch):
            validity.check(take(batch.sample, 0), float(batch.loc[0]))
        raise DataError(f"Invalid data: {INVALID}.")
    elif len(failed):
        raise FitError(f"No estimate: {_MESSAGES[failed[0]]}.")
