"""A summary's rows as tables, in plain text, Markdown and LaTeX. Users' names are escaped."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from iwjax.distributions.support import HALF_LINE
from iwjax.errors import DataError
from iwjax.inference.intervals.interval_methods import NEED_STDERR
from iwjax.models.registry import NO_SCHEME, family_of
from iwjax.studies.design.keys import show
from iwjax.studies.design.scenarios import DEFAULT_FAMILY
from iwjax.studies.results.summary_rows import LEVEL, Row

NOTE = "In brackets: the Monte Carlo standard error, in units of the last digit."
MISSING = "-"

_HEADINGS = {"mse": "MSE"}
_SIZES_ACROSS = 3  # as many as fit a page


class FigureTable(NamedTuple):
    title: str
    labels: list[str]  # the headings of the columns that say what a row is about
    groups: list[tuple[str, list[str]]]  # of figures: a heading, perhaps empty, over several
    rows: list[list[str]]
    notes: tuple[str, ...] = ()


class Sources(NamedTuple):
    """Where some methods' intervals come from, which their rows do not say."""

    posteriors: Mapping[str, str] = {}  # by method, an earlier one with the same posterior
    former_errors: Mapping[str, str] = {}  # by method, standard errors that only its folder keeps

    def notes(self, rows: list[Row]) -> tuple[str, ...]:
        """Returns the notes that a table of these rows' intervals needs."""
        shown = dict.fromkeys(str(row["method"]) for row in rows if row["interval"])
        with_errors = {row["method"] for row in rows if row["interval"] in NEED_STDERR}
        notes = []
        for name in shown:
            if others := [each for each, first in self.posteriors.items() if first == name]:
                notes.append(
                    f"The intervals of {name} also hold for these, which share its posterior: "
                    f"{'; '.join(others)}."
                )
            if name in self.former_errors and name in with_errors:
                notes.append(
                    f"The intervals of {name} keep the {self.former_errors[name]} standard errors "
                    "with which this folder was begun. A new folder would use those of iwjax.fit."
                )
        return tuple(notes)


_NO_NOTES = Sources()


def for_papers(
    rows: list[Row], levels: Sequence[float], sources: Sources = _NO_NOTES
) -> Iterator[FigureTable]:
    """Yields tables as in Kayid and Alshehri, and then intervals as in Muhammed and Muhammed."""
    rows = _shown(rows, sources)
    known = {
        (row["truth"], row["method"], row["target"]) for row in rows if row["measure"] == "bias"
    }
    unknown = [row for row in rows if (row["truth"], row["method"], row["target"]) not in known]
    sizes = list(dict.fromkeys(row["n"] for row in rows))
    for title, chosen, measures in (
        ("Bias and mean squared error", rows, ("bias", "mse")),
        ("Mean, of targets that have no true value", unknown, ("mean",)),
        ("Variance", rows, ("variance",)),
    ):
        by_method = [row for part in _split(chosen, "method").values() for row in part]
        for first in range(0, len(sizes), _SIZES_ACROSS):
            part = [row for row in by_method if row["n"] in sizes[first : first + _SIZES_ACROSS]]
            labels = ("method", "truth", "target")
            yield from _pivot(title, part, labels, measures, lambda row: f"n = {row['n']}")
    for truth, whole in _split(rows, "truth").items():
        for level, part in _by_level(whole, levels):
            title = f"Estimates and {100 * level:g}% intervals at {truth}"
            shown = ("mean", "bias", "mse", "length", "coverage")
            labels = ("n", "method", "target")
            for table in _pivot(title, part, labels, shown, lambda row: str(row["interval"])):
                yield table._replace(notes=sources.notes(part))


def for_terminal(
    rows: list[Row], levels: Sequence[float], sources: Sources
) -> Iterator[FigureTable]:
    """Yields narrow tables for each true distribution."""
    for truth, whole in _split(_shown(rows, sources), "truth").items():
        measures = ("mean", "bias", "variance", "mse")
        yield from _pivot(f"Estimates at {truth}", whole, ("n", "method", "target"), measures)
        for level, part in _by_level(whole, levels):
            title, labels = f"{100 * level:g}% intervals", ("n", "method", "target", "interval")
            for table in _pivot(title, part, labels, ("coverage", "length")):
                yield table._replace(notes=sources.notes(part))


def figure(value: float, error: float) -> str:
    """Returns the value to its error's second digit, with that error in brackets: 0.0601(25)."""
    if math.isnan(value):
        return MISSING
    if not math.isfinite(value) or not 1e-15 * abs(value) < error < math.inf:
        return f"{value:.4g}"
    digits, exponent = f"{error:.1e}".split("e")
    last, bracket = int(exponent) - 1, f"({digits.replace('.', '')})"
    leading = math.floor(math.log10(max(abs(value), error)))
    if last <= 0 and leading >= -5:
        return f"{value:z.{-last}f}{bracket}"
    leading = max(leading, last + 1)
    return f"{value / 10.0**leading:z.{leading - last}f}{bracket}e{leading}"


def _shown(rows: list[Row], sources: Sources) -> list[Row]:
    """Returns the rows with their truth in words, and each posterior's intervals once."""
    once = (row for row in rows if not (row["interval"] and row["method"] in sources.posteriors))
    return [row | {"truth": _truth(row)} for row in once]


def _by_level(rows: list[Row], levels: Sequence[float]) -> Iterator[tuple[float, list[Row]]]:
    """Yields each level with the rows of a study at that level alone, if any is an interval's."""
    if any(row["interval"] for row in rows):
        for level in levels:
            yield level, [row for row in rows if row.get(LEVEL, level) == level]


def _pivot(
    title: str,
    rows: list[Row],
    labels: Sequence[str],
    measures: Sequence[str],
    group: Callable[[Row], str] = lambda row: "",
) -> Iterator[FigureTable]:
    """Yields one table, or none if no row has any of the measures."""
    rows = [row for row in rows if row["measure"] in measures]
    if not rows:
        return
    lines: dict[tuple[str, ...], dict[tuple[str, str], str]] = {}
    for row in rows:
        line = lines.setdefault(tuple(str(row[label]) for label in labels), {})
        line[group(row), str(row["measure"])] = figure(float(row["value"]), float(row["mcse"]))
        line[group(row), "failed"] = f"{row['failed']:,}"
    present = {(group(row), row["measure"]) for row in rows}
    present |= {(group(row), "failed") for row in rows if row["failed"]}
    groups = {
        name: [each for each in (*measures, "failed") if (name, each) in present]
        for name in dict.fromkeys(map(group, rows))
    }
    places = [(name, each) for name, columns in groups.items() for each in columns]
    figures = ([line.get(place, MISSING) for place in places] for line in lines.values())
    body = [[*start, *rest] for start, rest in zip(_without_repeats(lines), figures, strict=True)]
    headings = [(name, [_HEADINGS.get(x, x) for x in columns]) for name, columns in groups.items()]
    yield FigureTable(f"{title} ({_counts(rows)})", list(labels), headings, body)


def _without_repeats(lines: Iterable[tuple[str, ...]]) -> Iterator[list[str]]:
    above: tuple[str, ...] = ()
    for line in lines:
        yield ["" if line[: i + 1] == above[: i + 1] else text for i, text in enumerate(line)]
        above = line


def _counts(rows: list[Row]) -> str:
    counts = sorted({row["replicates"] for row in rows})
    span = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    failed = "" if any(row["failed"] for row in rows) else ", none failed"
    return f"{span} replicates{failed}"


def _split(rows: list[Row], key: str) -> dict[str | float, list[Row]]:
    parts: dict[str | float, list[Row]] = {}
    for row in rows:
        parts.setdefault(row[key], []).append(row)
    return parts


def _truth(row: Row) -> str:
    """Returns a row's truth and censoring in words, without what they are by default."""
    values = {key.removeprefix("true_"): x for key, x in row.items() if key.startswith("true_")}
    family = str(values.pop("family"))
    known = HALF_LINE.known  # a user's family has no other support, and is not in the registry
    with suppress(DataError):
        known = family_of(family).support.known
    parts = [f"{name} {show(x)}" for name, x in values.items() if x or name not in known]
    parts = parts if family == DEFAULT_FAMILY else [family, *parts]
    return ", ".join(parts if row["censoring"] == NO_SCHEME else [*parts, str(row["censoring"])])


_LATEX = {each: "\\" + each for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def plain(tables: Iterable[FigureTable]) -> str:
    parts = []
    notes: list[str] = []
    for table in tables:
        lines = ("  ".join(row).rstrip() for row in _aligned(table, [_header(table), *table.rows]))
        parts.append("\n".join([table.title, *lines]))
        notes += table.notes
    return "\n\n".join([*parts, *dict.fromkeys(notes), NOTE])


def markdown(tables: Iterable[FigureTable]) -> str:
    parts = []
    notes: list[str] = []
    for table in tables:
        rows = [list(map(_markdown_text, row)) for row in (_header(table), *table.rows)]
        header, *body = _aligned(table, rows)
        rule = [
            "-" * len(text) if i < len(table.labels) else "-" * (len(text) - 1) + ":"
            for i, text in enumerate(header)
        ]
        lines = (f"| {' | '.join(row)} |" for row in (header, rule, *body))
        parts.append("\n".join([f"**{_markdown_text(table.title)}**", "", *lines]))
        notes += map(_markdown_text, table.notes)
    return "\n\n".join([*parts, *dict.fromkeys(notes), NOTE]) + "\n"


def latex(tables: Iterable[FigureTable]) -> str:
    parts = ("\n".join(_latex_lines(table)) for table in tables)
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *parts]) + "\n"


def _latex_lines(table: FigureTable) -> Iterator[str]:
    labels, headings = len(table.labels), [each for _, group in table.groups for each in group]
    yield from (r"\begin{table}", r"\centering\footnotesize")
    caption = " ".join([f"{table.title}.", *table.notes, NOTE])
    yield rf"\caption{{{_latex_text(caption)}}}"
    yield rf"\begin{{tabular}}{{{'l' * labels}{'r' * len(headings)}}}"
    yield r"\toprule"
    spans, rules, column = [""] * labels, [], labels
    for name, group in table.groups:
        spans.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{_latex_text(name)}}}")
        if name:
            rules.append(rf"\cmidrule(lr){{{column + 1}-{column + len(group)}}}")
        column += len(group)
    yield from (_latex_row(spans), " ".join(rules))
    yield from (_latex_row([*table.labels, *headings]), r"\midrule")
    for row in table.rows:
        yield _latex_row([*map(_latex_text, row[:labels]), *map(_latex_figure, row[labels:])])
    yield from (r"\bottomrule", r"\end{tabular}", r"\end{table}")


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _latex_figure(text: str) -> str:
    if text == MISSING:
        return "--"
    text = re.sub(r"e\+?(-?\d+)$", lambda match: rf"\times 10^{{{int(match[1])}}}", text)
    return "$" + text.replace("inf", r"\infty").replace(",", "{,}") + "$"


def _markdown_text(text: str) -> str:
    # An underscore between two letters is no markup, and reads better bare.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _header(table: FigureTable) -> list[str]:
    figures = [f"{name}: {x}" if name else x for name, group in table.groups for x in group]
    return [*table.labels, *figures]


def _aligned(table: FigureTable, rows: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if i < len(table.labels) else str.rjust for i in range(len(widths))]
    return [[pads[i](text, widths[i]) for i, text in enumerate(row)] for row in rows]
