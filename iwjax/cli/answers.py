"""What a command says of each sample: its JSON record, and what its tables need besides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from iwjax.cli.derived import Derived, beyond_data
from iwjax.cli.output import count
from iwjax.estimators.results.digits import Row

if TYPE_CHECKING:
    from iwjax.engine.precision import Array
    from iwjax.estimators.results.fit import Fit
    from iwjax.inference.extrapolation import Extent
    from iwjax.inference.intervals import Intervals

Record = dict[str, Any]  # a JSON object


@dataclass(frozen=True)
class Answer:
    """One sample's result.

    Attributes:
        record: What `--json` prints.
        rows: The numbers of each parameter and derived quantity, by name.
        extent: The times that the sample covers.
        boundary: What to say of an estimate that rests on a bound.
    """

    record: Record
    rows: dict[str, Row]
    extent: "Extent"
    boundary: str | None = None

    @property
    def ok(self) -> bool:
        return self.record["status"] in ("ok", "boundary")


def of_fit(
    fit: "Fit",
    intervals: "Intervals | None",
    derived: Mapping[str, Derived],
    groups: Sequence[str] | None,
) -> list[Answer]:
    """An answer for the one sample, or for each of a batch whose samples `groups` names."""
    from iwjax.estimators.fitting import failure
    from iwjax.estimators.results.summary import boundary_line
    from iwjax.estimators.status import Status
    from iwjax.inference.delta import delta_method
    from iwjax.inference.extrapolation import extents

    values, errors = delta_method(fit, derived)
    n, events, status = fit.data.n, fit.data.events, fit.status
    params, stderr = fit.params, fit.stderr
    criteria = {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}

    def answer(at: int | tuple[()], extent: "Extent") -> Answer:
        ending = Status(status[at] if groups else status)
        ok = ending in (Status.OK, Status.BOUNDARY)
        record: Record = {"group": groups[at]} if groups and isinstance(at, int) else {}
        record |= {
            "n": count(n[at]),
            "events": count(events[at]),
            "family": fit.family,
            "method": fit.method,
            "status": ending.name.lower(),
            "message": None if ok else str(failure(fit[at])),
            "params": picked(params, at),
            "stderr": picked(stderr, at),
            "stderr_method": fit.stderr_method,
            "derived": picked(values, at),
            "derived_stderr": picked(errors, at),
            "beyond_data": beyond_data(derived, picked(values, at), extent),
            **picked(criteria, at),
            "interval_method": intervals.method if intervals else None,
            "intervals": picked_ends(intervals or {}, at),
        }
        if intervals:
            record |= {
                "level": intervals.confidence_level,
                "resamples": intervals.n_resamples,
                "failed_resamples": int(intervals.failed[at]),
                "resampling": intervals.resampling,
            }
        boundary = boundary_line(fit[at] if groups else fit) if ending is Status.BOUNDARY else None
        return Answer(record, _rows(record), extent, boundary)

    return list(map(answer, places(groups), extents(fit.data, fit.dist.loc)))


def places(groups: Sequence[str] | None) -> Sequence[int | tuple[()]]:
    """Each sample's index in arrays of the batch's shape."""
    return range(len(groups)) if groups else [()]


def picked(arrays: Mapping[str, "Array"], at: int | tuple[()]) -> dict[str, float]:
    return {name: float(array[at]) for name, array in arrays.items()}


def picked_ends(
    intervals: Mapping[str, Sequence["Array"]], at: int | tuple[()]
) -> dict[str, list[float]]:
    return {name: [float(end[at]) for end in ends] for name, ends in intervals.items()}


def _rows(record: Record) -> dict[str, Row]:
    errors = record["stderr"] | record["derived_stderr"]
    return {
        name: Row(value, errors.get(name, math.nan), record["intervals"].get(name, ()))
        for name, value in (record["params"] | record["derived"]).items()
    }
