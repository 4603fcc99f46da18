"""The forecast of an analysis: its JSON records, its table, and its sentence in a verdict."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from iwjax.errors import collecting_warnings, warn
from iwjax.estimators.results.fit import Fit
from iwjax.inference.forecasts.forecast import forecast
from iwjax.inference.forecasts.results import CountForecast, format_expected
from iwjax.inference.intervals.confint import confint
from iwjax.io.wording import listing, printable
from iwjax.report.analysis import Analysis, CountRecord
from iwjax.report.page import Section, TextTable
from iwjax.report.tabulating import end_headings
from iwjax.report.vocabulary import SIDES, Derived


class Ahead(NamedTuple):
    """The failures to come among the running units.

    Attributes:
        records: For each sample, one for each horizon.
        table, notes: What shows them.
        cautions: The warnings that the forecast gave.
    """

    records: list[list[CountRecord]]
    table: TextTable
    notes: list[str]
    cautions: Sequence[str]

    @staticmethod
    def of(analysis: Analysis) -> "Ahead":
        horizons, level = analysis.horizons, analysis.level
        given: dict = {"n_resamples": analysis.resamples} if analysis.resamples else {}
        given |= {"seed": analysis.seed, "alternative": analysis.alternative}
        with collecting_warnings() as cautions:
            found = cast(CountForecast, forecast(analysis.fit, horizons, level, **given))
        for caution in cautions:
            warn(caution)
        numbers = np.stack([found.expected, found.low, found.high], -1).reshape(
            -1, len(horizons), 3
        )
        records = [
            [
                CountRecord(
                    horizon=horizon, running=running, expected=x, low=low, high=high, level=level
                )
                for horizon, (x, low, high) in zip(horizons, rows, strict=True)
            ]
            for running, rows in zip(
                np.ravel(found.running).tolist(), numbers.tolist(), strict=True
            )
        ]
        notes = [
            "forecast: the failures among the running units in a further time, with none replaced"
        ]
        if found.n_resamples:
            notes.append(
                f"its bounds allow for the estimate's error, by {found.n_resamples:,} resamples "
                f"({found.resampling})"
            )
        return Ahead(records, _table(analysis, records), notes, cautions)


def _table(analysis: Analysis, records: list[list[CountRecord]]) -> TextTable:
    ends = end_headings(analysis.level, analysis.alternative)
    heads = [[printable(name)] for name in analysis.groups or ()] or [[]]
    rows = [
        [*head, *_cells(each, analysis.alternative)]
        for head, own in zip(heads, records, strict=True)
        for each in own
    ]
    header = ["forecast within", "running", "expected failures", *ends]
    return TextTable(["group"] * bool(analysis.groups) + header, rows)


def _cells(record: CountRecord, alternative: str) -> list[str]:
    """Returns the horizon, the running units, the expected count, and the bounds that are shown."""
    expected, ends = record["expected"], (record["low"], record["high"])
    counts = (record["running"], expected, *(ends[i] for i in SIDES[alternative]))
    cells = ["-" if math.isnan(x) else f"{x:,.0f}" for x in counts]
    cells[1] = cells[1] if math.isnan(expected) else format_expected(expected)
    return [f"{record['horizon']:,.10g}", *cells]


def fill(analysis: Analysis, section: Section) -> str | None:
    """Fills the section, and returns the verdict's paragraph on one sample's forecast."""
    found = Ahead.of(analysis)
    section.table, section.notes = found.table, [*found.notes, *found.cautions]
    if analysis.groups:
        return None
    side = {"two-sided": "", "greater": "at least ", "less": "at most "}[analysis.alternative]
    clauses = [
        f"{expected} ({side}{' to '.join(ends)}) within a further {horizon}"
        for horizon, _, expected, *ends in found.table.rows
    ]
    return " ".join(
        [
            f"Among the units still running, {found.table.rows[0][1]} in all, the expected number "
            f"of failures is {listing(clauses)}. In brackets are {100 * analysis.level:g}% "
            "prediction bounds.",
            *found.cautions,
        ]
    )


def without_failures(
    fit: Fit, quantities: Mapping[str, Derived], horizons: Sequence[float], level: float
) -> str:
    """Returns the sentence on the bounds that a fit has though no unit failed."""
    found = confint(fit, confidence_level=level, alternative="greater", of=dict(quantities))
    clauses = [f"{name} is at least {ends.low:.5g}" for name, ends in found.items()]
    if horizons:
        most = np.ravel(forecast(fit, horizons, level, alternative="less").high)
        counts = [
            f"{x:,.0f} within a further {h:,.10g}" for x, h in zip(most, horizons, strict=True)
        ]
        clauses.append(f"the failures number at most {listing(counts)}")
    return f"With {100 * level:g}% confidence, {'; '.join(clauses)}."
