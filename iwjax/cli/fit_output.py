"""What `iwjax fit` prints: one record for each sample, as JSON or as a table."""

import math
from collections.abc import Callable
from typing import Any

from iwjax.cli.output import number, printable, table

Record = dict[str, Any]


def records(fit: Any, intervals: Any, derived: dict[str, Callable], groups: Any) -> list[Record]:
    """`intervals` may be None; `groups` names the samples of a batch."""
    from iwjax.estimators.fitting import failure
    from iwjax.estimators.status import Status

    values = {name: function(fit.dist) for name, function in derived.items()}
    n, events, aic, bic, status = fit.data.n, fit.data.events, fit.aic, fit.bic, fit.status

    def record(at: Any) -> Record:
        def each(arrays: dict) -> dict[str, float]:
            return {name: float(array[at]) for name, array in arrays.items()}

        ending = Status(status[at] if groups else status)
        ok = ending in (Status.OK, Status.BOUNDARY)
        found: Record = {"group": groups[at]} if groups else {}
        found |= {
            "n": _count(n[at]),
            "events": _count(events[at]),
            "family": fit.family,
            "method": fit.method,
            "status": ending.name.lower(),
            "message": None if ok else str(failure(fit[at])),
            "params": each(fit.params),
            "stderr": each(fit.stderr),
            "stderr_method": fit.stderr_method,
            "derived": each(values),
            **each({"loglik": fit.loglik, "aic": aic, "bic": bic}),
            "interval_method": intervals.method if intervals else None,
            "intervals": {
                k: [float(end[at]) for end in ends] for k, ends in (intervals or {}).items()
            },
        }
        if intervals:
            found |= {
                "level": intervals.confidence_level,
                "resamples": intervals.n_resamples,
                "failed_resamples": int(intervals.failed[at]),
                "resampling": intervals.resampling,
            }
        return found

    return [record(at) for at in (range(len(groups)) if groups else [()])]


def _count(value: float) -> int | float:
    return int(value) if value % 1 == 0 else float(value)


def text(found: list[Record], fit: Any, description: str) -> str:
    first = found[0]
    lines = [printable(description), "", f"{fit.family} distribution, fitted by {fit.method}"]
    lines += [parameterisation(fit), ""]
    lines += group_lines(found, header_of(first), cells_of) if "group" in first else _single(first)
    return "\n".join(lines + provenance(found))


def provenance(found: list[Record]) -> list[str]:
    lines = [f"standard errors: {found[0]['stderr_method']}"]
    if found[0]["interval_method"]:
        lines.append(f"intervals: {found[0]['interval_method']}{_resamples(found)}")
    return lines


def parameterisation(fit: Any) -> str:
    import numpy as np

    loc = float(np.ravel(fit._loc)[0])
    shifted = "loc" in fit.params or loc != 0
    formula = "F(x) = exp(-(x/scale)^-shape)" if fit.family == "inverse-weibull" else ""
    formula = getattr(fit.dist, "formula", formula)
    if not shifted:
        return formula
    return f"{formula}, with x measured from loc" + ("" if "loc" in fit.params else f" = {loc:g}")


def header_of(record: Record) -> list[str]:
    ends = (
        [f"{100 * record['level']:g}% {end}" for end in ("low", "high")]
        if "level" in record
        else []
    )
    return ["", "estimate", "std. error", *ends]


def cells_of(record: Record) -> list[list[str]]:
    return [
        [
            name,
            number(value),
            number(record["stderr"].get(name, math.nan), 4),
            *(number(end, 4) for end in record["intervals"].get(name, ())),
        ]
        for name, value in (record["params"] | record["derived"]).items()
    ]


def _single(record: Record) -> list[str]:
    return [table(header_of(record), cells_of(record)), "", *totals(record)]


def totals(record: Record) -> list[str]:
    lines = []
    if record["status"] == "boundary":
        lines.append("status: boundary (the best fit lies on the edge of the parameters' range)")
    return [
        *lines,
        f"n = {record['n']:,}, of which {record['events']:,} failed",
        f"log-likelihood {record['loglik']:.3f}, AIC {record['aic']:.3f}, BIC {record['bic']:.3f}",
    ]


def group_lines(found: list[Record], columns: list[str], rows_of: Callable) -> list[str]:
    rows, blank = [], [""] * 4
    for record in found:
        head = [record["group"], f"{record['n']:,}", f"{record['events']:,}", record["status"]]
        shown = [[""] * len(columns)] if record["message"] else rows_of(record)
        rows += [(blank if i else head) + row for i, row in enumerate(shown)]
    header = ["group", "n", "failures", "status", *columns]
    reasons = [
        printable(f"{each['group']}: {each['message']}") for each in found if each["message"]
    ]
    return [table(header, rows, left=(0, 3, 4)), "", *reasons]


def _resamples(found: list[Record]) -> str:
    if not found[0]["resamples"]:
        return ""
    failed = sum(record["failed_resamples"] for record in found if not record["message"])
    how = f"{found[0]['resamples']:,} resamples ({found[0]['resampling']})"
    return f", from {how}" + (f", of which {failed:,} had no estimate" if failed else "")
