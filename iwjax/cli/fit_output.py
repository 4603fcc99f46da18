"""Estimates as tables and notes, for `iwjax fit` and the report."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from iwjax.cli.answers import Answer
from iwjax.cli.console import printable, table
from iwjax.cli.vocabulary import Vocabulary, words_for
from iwjax.estimators.results.digits import Cells, format_rows
from iwjax.report.table import Table

if TYPE_CHECKING:
    from iwjax.estimators.results.fit import Fit

FAR = "far beyond the data"
INVERSE_WEIBULL = "F(x) = exp(-(x/scale)^-shape)"
_FORMULAS = {
    "inverse-weibull": INVERSE_WEIBULL,
    "gev": "F(x) = exp(-(1 + xi*(x - loc)/scale)^(-1/xi)), so xi > 0 is a heavy tail",
    "gumbel": "F(x) = exp(-exp(-(x - loc)/scale))",
}


def text(found: Sequence[Answer], fit: "Fit", description: str) -> str:
    """All that `iwjax fit` prints."""
    lines = [printable(description), "", f"{fit.family} distribution, fitted by {fit.method}"]
    lines += [parameterisation(fit), ""]
    if (shown := estimates(found)).rows:
        lines += [table(*shown), ""]
    return "\n".join([*lines, *cautions(found), *totals(found), *provenance(found)])


def parameterisation(fit: "Fit") -> str:
    import numpy as np

    from iwjax.estimators.results.numbers import estimation_of
    from iwjax.estimators.results.summary import fixed_lines

    formula = _FORMULAS.get(fit.family) or getattr(fit.dist, "formula", "")
    if not words_for(fit.family).of_maxima:
        known = estimation_of(fit).known
        loc = None if "loc" in fit.params else float(np.ravel(known["loc"])[0])
        formula = shifted(formula, loc)
    return "; ".join(filter(None, [formula, *fixed_lines(fit)]))


def shifted(formula: str, loc: float | None) -> str:
    """The formula, with where x is measured from. `loc` is None if it is estimated."""
    if loc == 0:
        return formula
    origin = "x measured from loc" + ("" if loc is None else f" = {loc:g}")
    return f"{formula}, with {origin}" if formula else origin


def estimates(found: Sequence[Answer]) -> Table:
    """Each estimate with its standard error and interval."""
    return tabulate(found, ["estimate", "std. error"], lambda c: [c.estimate, c.error, *c.ends])


def tabulate(
    found: Sequence[Answer], columns: list[str], shown: Callable[[Cells], list[str]]
) -> Table:
    """A row for each quantity of each sample, and one for a group that has no estimate.

    `shown` picks a row's cells: one for each of `columns`, and then the interval's ends.
    """
    first = found[0].record
    ends = [f"{100 * first['level']:g}% {end}" for end in ("low", "high") if "level" in first]
    grouped = [*group_header(found[0].words), "status"] if "group" in first else []
    header = [*grouped, "", *columns, *ends]
    if marked := any(each.record["beyond_data"] for each in found):
        header.append("")
    rows = []
    for each in found:
        head = [*group_cells(each), each.record["status"]] if grouped else []
        if not each.ok or (grouped and not each.rows):
            rows.append(head + [""] * (len(header) - len(head)))
            continue
        # Group by group, so that a tiny one's vast interval does not put exponents on them all.
        for name, cells in zip(each.rows, format_rows(each.rows.values()), strict=True):
            mark = FAR if name in each.record["beyond_data"] else ""
            rows.append([*head, name, *shown(cells), *[mark] * marked])
            head = [""] * len(head)
    words = [i for i, name in enumerate(header) if name in ("", "group", "status")]
    return Table(header, rows, words)


def group_header(words: Vocabulary) -> list[str]:
    return ["group", "n"] if words.of_maxima else ["group", "n", words.events]


def group_cells(answer: Answer) -> list[str]:
    """The group's name and size, under `group_header`."""
    record = answer.record
    cells = [printable(record["group"]), f"{record['n']:,}", f"{record['events']:,}"]
    return cells[: len(group_header(answer.words))]


def cautions(found: Sequence[Answer]) -> list[str]:
    """Lines on failures, boundaries and extrapolation. Groups with the same words share a line."""
    about: dict[str, list[str]] = {}
    for each in found:
        if words := each.record["message"] or each.boundary:
            about.setdefault(words, []).extend([each.record["group"]] if _grouped(found) else [])
    lines = [f"{', '.join(names)}: {words}" if names else words for words, names in about.items()]
    if any(each.record["beyond_data"] for each in found):
        lines.append(far_note() if _grouped(found) else far_note(found[0].span, found[0].longest))
    return list(map(printable, lines))


def far_note(span: str = "", longest: float = math.inf) -> str:
    """The line that explains `FAR`: what the data cover, and what follows from it."""
    which = f", which {span}" if span else ""
    note = f"{FAR}{which}: such an answer rests on the family's form alone."
    if longest < math.inf:
        note += f" So does any for a return period above {longest:,.0f}."
    return note


def size_line(answer: Answer) -> str:
    return answer.words.size(answer.record["n"], answer.record["events"])


def totals(found: Sequence[Answer]) -> list[str]:
    """One sample's size and likelihood; nothing for groups."""
    from iwjax.estimators.results.summary import likelihood_line

    if _grouped(found):
        return []
    record = found[0].record
    return [size_line(found[0]), likelihood_line(record["loglik"], record["aic"], record["bic"])]


def provenance(found: Sequence[Answer]) -> list[str]:
    """How the errors and intervals were found."""
    first = found[0].record
    if not first["params"]:
        return ["every parameter is fixed, so nothing is estimated"]
    errors = f"standard errors: {first['stderr_method']}"
    if clusters := first.get("clusters"):
        errors += f", over {clusters:,} clusters"
    if first["derived"] or first.get("predictions"):
        errors += ", and the delta method for derived quantities"
    if not first["interval_method"]:
        return [errors]
    intervals = f"intervals: {first['interval_method']}"
    if first["resamples"]:
        intervals += f", from {first['resamples']:,} resamples ({first['resampling']})"
        if failed := sum(each.record["failed_resamples"] for each in found if each.ok):
            intervals += f", of which {failed:,} had no estimate"
    return [errors, intervals]


def _grouped(found: Sequence[Answer]) -> bool:
    return "group" in found[0].record
