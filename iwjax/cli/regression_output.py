"""A regression as tables and notes, for `iwjax fit --model` and the report."""

from typing import TYPE_CHECKING

from iwjax.cli import conditions, fit_output
from iwjax.cli.answers import Answer, Prediction
from iwjax.cli.console import printable, table
from iwjax.cli.regression import Regression
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.io.wording import listing
from iwjax.report.table import Table

if TYPE_CHECKING:
    from iwjax.estimators.results.regression_fit import RegressionFit


def text(regression: Regression, fit: "RegressionFit", answer: Answer) -> str:
    """All that `iwjax fit --model` prints."""
    heading = [f"{fit.family} distribution, fitted by {fit.method}", *model_lines(fit)]
    parts = [[regression.reading.description], heading, _lines(fit_output.estimates([answer]))]
    if regression.at:
        parts += [_lines(predictions(answer)), prediction_notes(regression, answer)]
    parts.append(coefficient_notes(fit, answer))
    return "\n\n".join("\n".join(map(printable, lines)) for lines in parts)


def model_lines(fit: "RegressionFit") -> list[str]:
    from iwjax.estimators.results.summary import formula_lines

    return [*filter(None, [fit_output.parameterisation(fit)]), *formula_lines(fit)]


def coefficient_notes(fit: "RegressionFit", answer: Answer) -> list[str]:
    """The reference levels, the totals, and how the errors and intervals were found."""
    from iwjax.estimators.results.regression_fit import formulas_of

    formulas = formulas_of(fit)
    references = [
        conditions.label({name: str(levels[0])})
        for coding in (formulas.codings if formulas else ())
        for name, levels in coding.levels.items()
        if any("[T." in column for column in coding.names)
    ]
    lines = fit_output.cautions([answer])
    if references:
        lines.append(f"[T.level]: compared with {listing(list(dict.fromkeys(references)))}")
    return [*lines, *fit_output.totals([answer]), *fit_output.provenance([answer])]


def rows(prediction: Prediction) -> dict[str, Row]:
    return {
        name: Row(value, prediction["derived_stderr"][name], prediction["intervals"].get(name, ()))
        for name, value in prediction["derived"].items()
    }


def predictions(answer: Answer) -> Table:
    """A row for each quantity at each condition."""
    found = answer.record["predictions"]
    marked = any(each["beyond_data"] for each in found)
    header = ["at", *fit_output.estimates([answer]).header, *[""] * marked]
    body, anywhere = [], "any block" if answer.words.of_maxima else "any unit"
    for each in found:
        head, numbers = conditions.label(each["at"]) or anywhere, rows(each)
        for name, cells in zip(numbers, format_rows(numbers.values()), strict=True):
            mark = fit_output.FAR if name in each["beyond_data"] else ""
            body.append(
                [printable(head), name, cells.estimate, cells.error, *cells.ends, *[mark] * marked]
            )
            head = ""
    return Table(header, body, [i for i, name in enumerate(header) if name in ("", "at")])


def prediction_notes(regression: Regression, answer: Answer) -> list[str]:
    words = answer.words
    lines = [*words.explained(regression.quantities.values()), *extrapolation(answer)]
    if not any(each["beyond_data"] for each in answer.record["predictions"]):
        return lines
    if words.of_maxima:
        return [*lines, fit_output.far_note(answer.span, answer.longest)]
    return [*lines, f"{fit_output.FAR}: the times that were seen {answer.span}."]


def extrapolation(answer: Answer) -> list[str]:
    """A sentence on the conditions that lie outside the tested ones, if any do."""
    outside: dict[tuple[str, float, float], list[str]] = {}
    for each in answer.record["predictions"]:
        for name, (low, high) in each["outside_range"].items():
            given = conditions.label({name: each["at"][name]})
            outside.setdefault((name, low, high), []).append(given)
    covered = answer.words.covered
    clauses = [
        f"{listing(list(dict.fromkeys(given)))} ({covered} from {low:g} to {high:g})"
        for (_, low, high), given in outside.items()
    ]
    said = (
        f"Outside the {covered} range: {'; '.join(clauses)}. Predictions there, and their "
        "intervals, assume that the formula and the family still hold."
    )
    return [printable(said)] if clauses else []


def _lines(cells: Table) -> list[str]:
    return table(*cells).split("\n")
