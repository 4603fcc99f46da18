"""Estimates, predictions and comparisons as tables with notes, for the terminal and the page."""

import math
from collections.abc import Mapping, Sequence

from iwjax.estimators.results.digits import Row, format_rows, format_values
from iwjax.estimators.results.regression_fit import formulas_of
from iwjax.estimators.results.summary import (
    correction_lines,
    fixed_lines,
    formula_lines,
    likelihood_line,
    rival_name,
)
from iwjax.inference.extrapolation import Extent, extents
from iwjax.inference.hypotheses import ties
from iwjax.inference.hypotheses.comparison import Comparison
from iwjax.io.wording import listing, printable
from iwjax.report.analysis import Analysis, Answer, count, family_in
from iwjax.report.page import TextTable
from iwjax.report.vocabulary import FAR, FORMULAS, SIDES, Derived, Vocabulary, label, words_for

BY_MODE = (
    "A family is fitted to each mode. Each AIC covers the causes too, so it cannot be compared "
    "with one that does not."
)
_CRITERIA = {"loglik": "loglik", "aic": "AIC", "bic": "BIC"}
_TESTS = {"ks": "KS", "cvm": "CvM", "ad": "AD"}
_Block = tuple[list[str], Mapping[str, Row], Sequence[str]]  # first cells, numbers, and far names


def model_lines(analysis: Analysis) -> list[str]:
    """Returns the family's formula with any fixed values, and then a regression's formulas."""
    fit = analysis.fit
    formula = FORMULAS.get(fit.family) or getattr(analysis.family, "formula", "")
    first = "; ".join(filter(None, [shifted(formula, analysis.shift), *fixed_lines(fit)]))
    return list(map(printable, filter(None, [first, *formula_lines(fit), *correction_lines(fit)])))


def shifted(formula: str, loc: float | None) -> str:
    """Returns the formula, with where x is measured from. `loc` is None if it is estimated."""
    if loc == 0:
        return formula
    origin = "x measured from loc" + ("" if loc is None else f" = {loc:g}")
    return f"{formula}, with {origin}" if formula else origin


def estimates(found: Sequence[Answer]) -> TextTable:
    """Returns a row for each quantity of each sample, and one for a group that has no estimate."""
    grouped, blocks = _are_groups(found), []
    for each in found:
        head = [*group_cells(each).values(), each.record["status"]] if grouped else []
        blocks.append((head, each.rows if each.ok else {}, each.record["beyond_data"]))
    return _table(found[0], [*group_cells(found[0]), "status"] if grouped else [], blocks)


def predictions(answer: Answer) -> TextTable:
    """Returns a row for each quantity at each of a regression's conditions."""
    blocks = [
        ([printable(label(each["at"])) or f"any {answer.words.unit}"], rows, each["beyond_data"])
        for each, rows in zip(answer.record["predictions"], answer.predicted, strict=True)
    ]
    return _table(answer, ["at"], blocks)


def _table(answer: Answer, headings: list[str], blocks: Sequence[_Block]) -> TextTable:
    """Returns the blocks' numbers, in the columns that this answer has, after the `headings`."""
    record, marked = answer.record, any(far for *_, far in blocks)
    columns = ["median", "mean"] if "mean" in record else ["estimate", "std. error"]
    if "level" in record:
        columns += end_headings(record["level"], record.get("alternative", "two-sided"))
    header, rows = [*headings, "", *columns, *[""] * marked], []
    for head, numbers, far in blocks:
        if head and not numbers:
            rows.append(head + [""] * (len(header) - len(head)))
        # Blocks are rounded apart, so that a tiny group's vast interval gives no others exponents.
        for name, text in zip(numbers, format_rows(numbers.values()), strict=True):
            cells = [text.estimate, *(text.others or [text.error]), *text.ends][: len(columns)]
            rows.append([*head, name, *cells, *[FAR if name in far else ""] * marked])
            head = [""] * len(head)
    words = [i for i, name in enumerate(header) if name in ("", "at", "group", "status")]
    return TextTable(header, rows, words)


def end_headings(level: float, alternative: str) -> list[str]:
    ends = SIDES[alternative].values()
    return [f"{100 * level:g}% {end}{' bound' * (len(ends) == 1)}" for end in ends]


def components(found: Sequence[Answer]) -> TextTable:
    """Returns a row for each cause with its failures, or for each component with its weight."""
    grouped, rows = _are_groups(found), []
    first = found[0].record["components"][0]
    for record in (each.record for each in found):
        head = [printable(record["group"])] if grouped else []
        for each in record["components"]:
            cells = [f"{each['failures']:,}"] if "failures" in each else []
            cells += format_values([each["weight"]]) if "weight" in each else []
            rows.append([*head, printable(str(each["label"])), each["family"], *cells])
        if unknown := record.get("unknown_causes"):
            rows.append([*head, "(unknown)", "", f"{unknown:,}"])
    header = [*["group"] * grouped, "component" if "weight" in first else "mode", "family"]
    return TextTable([*header, *first.keys() & {"failures", "weight"}], rows, range(len(header)))


def group_cells(answer: Answer) -> dict[str, str]:
    """Returns the group's name and size, by their headings."""
    record = answer.record
    sizes = answer.words.group_sizes(record["n"], record["events"])
    return {"group": printable(record["group"]), **sizes}


def cautions(found: Sequence[Answer]) -> list[str]:
    """Returns lines on failures, boundaries and extrapolation. Groups that agree share a line."""
    about: dict[str, list[str]] = {}
    grouped, first = _are_groups(found), found[0]
    for each in found:
        for words in filter(None, [each.record["message"], *each.remarks]):
            about.setdefault(words, []).extend([each.record["group"]] if grouped else [])
    lines = [f"{', '.join(names)}: {words}" if names else words for words, names in about.items()]
    if any(each.record["beyond_data"] for each in found):
        lines.append(_far_note() if grouped else _far_note(first.span, first.longest))
    return list(map(printable, lines))


def _far_note(span: str = "", longest: float = math.inf) -> str:
    """Returns the line that explains `FAR`: what the data cover, and what follows from it."""
    which = f", which {span}" if span else ""
    note = f"{FAR}{which}: such an answer rests on the family's form alone."
    if longest < math.inf:
        note += f" So does any for a return period above {longest:,.0f}."
    return note


def size_lines(found: Sequence[Answer]) -> list[str]:
    """Returns the line on one sample's size, or none for groups."""
    record = found[0].record
    return [] if _are_groups(found) else [found[0].words.size(record["n"], record["events"])]


def closing_notes(analysis: Analysis) -> list[str]:
    """Returns the reference levels, one sample's totals, and how the errors and ends were found."""
    found, formulas = analysis.answers, formulas_of(analysis.fit)
    first, lines = found[0].record, size_lines(found)
    if references := [
        label({name: levels[0]})
        for coding in (formulas.codings if formulas else ())
        for name, levels in coding.levels.items()
        if any("[T." in column for column in coding.names)
    ]:
        said = f"[T.level]: compared with {listing([*dict.fromkeys(references)])}"
        lines.insert(0, printable(said))
    if "unknown_causes" in first and (first["derived"] or first.get("predictions")):
        lines.insert(0, "quantiles and chances are the whole system's, with all its modes at work")
    if "censoring" in first:
        lines.append(f"censoring: {first['censoring']}")
    if not _are_groups(found) and not math.isnan(first["loglik"]):
        lines.append(likelihood_line(first["loglik"], first["aic"], first["bic"]))
    return [*lines, *_provenance(found)]


def _provenance(found: Sequence[Answer]) -> list[str]:
    first, bound = found[0].record, found[0].bound
    if not first["params"]:
        return ["every parameter is fixed, so nothing is estimated"]
    errors = f"standard errors: {first['stderr_method']}"
    if clusters := first.get("clusters"):
        errors += f", over {clusters:,} clusters"
    if first["derived"] or first.get("predictions"):
        errors += ", and the delta method for derived quantities"
    if not first["interval_method"]:
        return [errors]
    ends = f"{f'one-sided {bound} bounds' if bound else 'intervals'}: {first['interval_method']}"
    if first["resamples"]:
        ends += f", from {first['resamples']:,} resamples ({first['resampling']})"
        if failed := sum(each.record["failed_resamples"] for each in found if each.ok):
            ends += f", of which {failed:,} had no estimate"
    return [errors, ends]


def meanings(analysis: Analysis) -> list[str]:
    """Returns a line for each kind of derived quantity."""
    kinds = dict.fromkeys(each.kind for each in analysis.quantities.values())
    return [analysis.words.meanings[kind] for kind in kinds]


def prediction_notes(analysis: Analysis) -> list[str]:
    (answer,) = analysis.answers
    far = any(each["beyond_data"] for each in answer.record["predictions"])
    notes = [_far_note(answer.span, answer.longest)] * far
    return [*meanings(analysis), *extrapolation(answer), *notes]


def extrapolation(answer: Answer) -> list[str]:
    """Returns a sentence on the conditions that lie outside the tested ones, if any do."""
    outside: dict[tuple[str, float, float], list[str]] = {}
    for each in answer.record["predictions"]:
        for name, (low, high) in each["outside_range"].items():
            outside.setdefault((name, low, high), []).append(label({name: each["at"][name]}))
    covered = answer.words.covered
    clauses = [
        f"{listing(list(dict.fromkeys(given)))} ({covered} from {low:g} to {high:g})"
        for (_, low, high), given in outside.items()
    ]
    said = (
        f"Outside the {covered} range: {'; '.join(clauses)}. Predictions there, and their "
        f"{'bounds' if answer.bound else 'intervals'}, assume that the formula and the family "
        "still hold."
    )
    return [printable(said)] if clauses else []


def _are_groups(found: Sequence[Answer]) -> bool:
    return "group" in found[0].record


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.0005 else _fixed(value, 3)


def _fixed(value: float, places: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{places}f}"


def comparison_table(found: Comparison) -> TextTable:
    """Returns a row for each family. A star follows a quantile that is far beyond the data."""
    far, (words, extent, _) = far_quantiles(found), _reach(found)
    first, *others = words.compared.values()
    header = ["family", *_CRITERIA.values(), "weight"]
    header += [cell for name in _TESTS.values() for cell in (name, "p")]
    header += [first, *[""] * any(far), *others]
    numbers = (each.numbers[key] for each in found.candidates for key in words.compared)
    times, rows = iter(words.shown(numbers, extent)), []
    for each, is_far in zip(found.candidates, far, strict=True):
        quantile, *rest = (next(times) for _ in words.compared)
        row = each.numbers
        cells = [*(_fixed(row[key], 2) for key in _CRITERIA), _fixed(row["weight"], 3)]
        for key in _TESTS:
            cells += [_fixed(row[key], 4), pvalue(row[f"{key}_pvalue"])]
        rows.append(
            [rival_name(each.fit), *cells, quantile, *["*" if is_far else ""] * any(far), *rest]
        )
    return TextTable(header, rows)


def comparison_notes(found: Comparison) -> list[str]:
    words, extent, longest = _reach(found)
    lines = [words.comparison_key(found.quantile, found.mrl_at)]
    lines += [BY_MODE] * bool(found.candidates[0].fit.data.causes)
    if any(far_quantiles(found)):
        span = words.span(extent, count(found.candidates[0].fit.data.n))
        lines.append(f"*: {_far_note(span, longest)}")
    if found.n_resamples:
        lines.append(
            f"p: calibrated by refitting {found.n_resamples:,} resamples of each family"
            f"{ties.described(found.resolution)}."
        )
    top = found.candidates[:2]
    for truth, rival in zip(top, top[::-1], strict=True):
        if not math.isnan(chance := truth.numbers["selection"]):
            lines.append(
                f"If {rival_name(truth.fit)} is true, AIC prefers it to {rival_name(rival.fit)} in "
                f"{chance:.0%} (± {truth.numbers['selection_mcse']:.1%}) of such samples."
            )
    for each in found.candidates:
        failed = "" if each.fit.ok else "no estimate: "
        lines += [f"{rival_name(each.fit)}: {failed}{remark}." for remark in each.notes]
    return lines + found.notes


def far_quantiles(found: Comparison) -> list[bool]:
    """Returns, for each family, whether its quantile lies far beyond the data."""
    shown, (_, extent, longest) = Derived("quantile", found.quantile), _reach(found)
    return [shown.is_far(each.numbers["quantile"], extent, longest) for each in found.candidates]


def _reach(found: Comparison) -> tuple[Vocabulary, Extent, float]:
    """Returns the words for the compared data, their extent, and their longest return period."""
    families = [family_in(each.fit) for each in found.candidates]
    data = found.candidates[0].fit.data
    words, floor = words_for(*families), min(each.support.least for each in families)
    return words, extents(data, floor)[0], words.longest_periods(data)[0]
