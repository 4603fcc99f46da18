"""What a command says of each sample: its JSON record, and what its tables need besides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

from iwjax.cli.console import count
from iwjax.cli.derived import Derived, beyond_data
from iwjax.cli.vocabulary import Vocabulary, words_for
from iwjax.estimators.results.digits import Row

if TYPE_CHECKING:
    from iwjax.engine.precision import Array
    from iwjax.estimators.results.fit import Fit
    from iwjax.inference.extrapolation import Extent
    from iwjax.inference.intervals.confint import Intervals

Place = int | tuple[()]  # a sample's index in arrays of the batch's shape


class Prediction(TypedDict):
    """The JSON object for one --at. `outside_range` has the tested range of each that is."""

    at: dict[str, float | str]
    outside_range: dict[str, list[float]]
    params: dict[str, float]
    derived: dict[str, float]
    derived_stderr: dict[str, float]
    beyond_data: list[str]
    intervals: dict[str, list[float]]


class Record(TypedDict, total=False):
    """A JSON object. What is `nan` here is null there."""

    group: str
    n: float
    events: float
    family: str
    method: str
    prior: str
    status: str
    message: str | None
    params: dict[str, float]
    fixed: dict[str, float]
    stderr: dict[str, float]
    stderr_method: str
    derived: dict[str, float]
    derived_stderr: dict[str, float]
    beyond_data: list[str]
    mean: dict[str, float]
    loglik: float
    aic: float
    bic: float
    interval_method: str | None
    intervals: dict[str, list[float]]
    level: float
    resamples: int | None
    failed_resamples: int
    resampling: str | None
    formulas: dict[str, str]
    clusters: int | None
    predictions: list[Prediction]


@dataclass(frozen=True)
class Answer:
    """One sample's result.

    Attributes:
        record: What `--json` prints.
        rows: The numbers of each parameter and derived quantity, by name.
        extent: The times that the sample covers.
        boundary: What to say of an estimate that rests on a bound.
        longest: The longest return period that the sample bears out.
    """

    record: Record
    rows: dict[str, Row]
    extent: "Extent"
    boundary: str | None = None
    longest: float = math.inf

    @property
    def ok(self) -> bool:
        return self.record["status"] in ("ok", "boundary")

    @property
    def words(self) -> Vocabulary:
        return words_for(self.record["family"])

    @property
    def span(self) -> str:
        """What the data cover, to follow "the data, which"."""
        return self.words.span(self.extent, self.record["n"])


def of_fit(
    fit: "Fit",
    intervals: "Intervals | None",
    derived: Mapping[str, Derived],
    groups: Sequence[str] | None,
) -> list[Answer]:
    """An answer for the one sample, or for each of a batch whose samples `groups` names."""
    import numpy as np

    from iwjax.estimators.estimate import Status
    from iwjax.estimators.fitting import failure
    from iwjax.estimators.results.regression_fit import RegressionFit
    from iwjax.estimators.results.summary import boundary_line
    from iwjax.inference.extrapolation import extents
    from iwjax.inference.quantities import delta_method

    values, errors = delta_method(fit, derived)
    n, events, status = fit.data.n, fit.data.events, np.asarray(fit.status)
    params, stderr = fit.params, fit.stderr
    loglik, aic, bic = fit.loglik, fit.aic, fit.bic
    ends = {name: intervals[name] for name in (*params, *derived)} if intervals else {}
    words = words_for(fit.family)
    floor = (
        -math.inf if words.of_maxima else 0.0 if isinstance(fit, RegressionFit) else fit.dist.loc
    )

    def answer(at: Place, extent: "Extent", longest: float) -> Answer:
        ending = Status(int(status[at]))
        ok = ending in (Status.OK, Status.BOUNDARY)
        record = heading(groups, at, n, events) | {
            "family": fit.family,
            "method": fit.method,
            "status": ending.name.lower(),
            "message": None if ok else str(failure(fit[at])),
            "params": picked(params, at),
            "fixed": picked(fit.fixed, at),
            "stderr": picked(stderr, at),
            "stderr_method": fit.stderr_method,
            "derived": picked(values, at),
            "derived_stderr": picked(errors, at),
            "beyond_data": beyond_data(derived, picked(values, at), extent, longest),
            "loglik": float(loglik[at]),
            "aic": float(aic[at]),
            "bic": float(bic[at]),
            "interval_method": intervals.method if intervals else None,
            "intervals": picked_ends(ends, at),
        }
        if intervals:
            record |= {
                "level": intervals.confidence_level,
                "resamples": intervals.n_resamples,
                "failed_resamples": int(intervals.failed[at]),
                "resampling": intervals.resampling,
            }
        boundary = boundary_line(fit[at] if groups else fit) if ending is Status.BOUNDARY else None
        return Answer(record, _rows(record), extent, boundary, longest)

    reach = extents(fit.data, floor), words.longest_periods(fit.data)
    return list(map(answer, places(groups), *reach))


def places(groups: Sequence[str] | None) -> Sequence[Place]:
    return range(len(groups)) if groups else [()]


def heading(groups: Sequence[str] | None, at: Place, n: "Array", events: "Array") -> Record:
    """What a record begins with: the sample's group, if it has one, and its size."""
    group: Record = {"group": groups[at]} if groups and isinstance(at, int) else {}
    return group | {"n": count(n[at]), "events": count(events[at])}


def picked(arrays: Mapping[str, "Array"], at: Place) -> dict[str, float]:
    return {name: float(array[at]) for name, array in arrays.items()}


def picked_ends(intervals: Mapping[str, Sequence["Array"]], at: Place) -> dict[str, list[float]]:
    return {name: [float(end[at]) for end in ends] for name, ends in intervals.items()}


def _rows(record: Record) -> dict[str, Row]:
    errors = record["stderr"] | record["derived_stderr"]
    return {
        name: Row(value, errors.get(name, math.nan), record["intervals"].get(name, ()))
        for name, value in (record["params"] | record["derived"]).items()
    }
