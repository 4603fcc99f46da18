"""Tables as plain text, Markdown and LaTeX. Names are users' text, and are escaped."""

import re
from collections.abc import Iterable, Iterator

from iwjax.studies.results.tables import MISSING, NOTE, Table

_LATEX = {each: "\\" + each for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def plain(tables: Iterable[Table]) -> str:
    parts = []
    notes: list[str] = []
    for table in tables:
        lines = ("  ".join(row).rstrip() for row in _aligned(table, [_header(table), *table.rows]))
        parts.append("\n".join([table.title, *lines]))
        notes += table.notes
    return "\n\n".join([*parts, *dict.fromkeys(notes), NOTE])


def markdown(tables: Iterable[Table]) -> str:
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


def latex(tables: Iterable[Table]) -> str:
    parts = ("\n".join(_latex_lines(table)) for table in tables)
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *parts]) + "\n"


def _latex_lines(table: Table) -> Iterator[str]:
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


def _header(table: Table) -> list[str]:
    figures = [f"{name}: {x}" if name else x for name, group in table.groups for x in group]
    return [*table.labels, *figures]


def _aligned(table: Table, rows: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [
            (str.ljust if i < len(table.labels) else str.rjust)(x, widths[i])
            for i, x in enumerate(row)
        ]
        for row in rows
    ]
