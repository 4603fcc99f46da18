"""Runs the papers, and writes checks.csv, the figures and the page."""

import base64
import csv
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from iwjax.plots.figures import picture
from iwjax.report.page import Picture, Section, render
from iwjax.report.table import Table
from iwjax.reproduce import PAPERS, verdicts
from iwjax.reproduce.findings import Figure, Value
from iwjax.reproduce.verdicts import VERDICTS, Check

CHECKS, PAGE = "checks.csv", "index.html"
_MEANINGS = [
    "agrees: ours, rounded or cut to the printed digits, is the printed value, or lies within "
    "Monte Carlo error of it.",
    "erratum: the printed value is wrong for a known reason, and ours is the right one.",
    "not-reproduced: the paper's data and stated method do not give its value; a note says why.",
    "differs: a difference that nothing explains, or ours misses a value computed without iwjax.",
]


class Reproduction(NamedTuple):
    paper: str
    checks: list[Check]
    figures: list[Figure]


def reproduce(paper: str) -> Reproduction:
    found = list(import_module(f"iwjax.reproduce.{paper}").findings())
    values = [each for each in found if isinstance(each, Value)]
    figures = [each for each in found if isinstance(each, Figure)]
    known, independent = verdicts.known_differences(paper), verdicts.independent_values(paper)
    return Reproduction(paper, verdicts.judge(values, known, independent), figures)


def tally(results: Sequence[Reproduction]) -> Table:
    counts = [(each.paper, Counter(check.verdict for check in each.checks)) for each in results]
    rows = [[paper, *(str(count[verdict]) for verdict in VERDICTS)] for paper, count in counts]
    return Table(["paper", *VERDICTS], rows)


def write(results: Sequence[Reproduction], folder: Path) -> None:
    with (folder / CHECKS).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["paper", "item", "printed", "computed", "verdict"])
        for paper, checks, _ in results:
            for value, verdict, _ in checks:
                writer.writerow([paper, value.item, value.printed, float(value.computed), verdict])
    sections = [
        Section("Summary", table=tally(results), notes=_MEANINGS),
        *(_figures(each, folder) for each in results),
        *map(_values, results),
    ]
    (folder / PAGE).write_bytes(render("The papers behind iwjax, recomputed", sections))


def _figures(result: Reproduction, folder: Path) -> Section:
    section = Section(f"{PAPERS[result.paper]}: figures")
    for title, caption, panel in result.figures:
        svg, name = picture([panel], "svg"), "-".join(title.lower().replace(",", "").split())
        (folder / f"{result.paper}-{name}.svg").write_bytes(svg)
        section.pictures.append(Picture(title, caption, base64.b64encode(svg).decode()))
    return section


def _values(result: Reproduction) -> Section:
    reasons = list(dict.fromkeys(check.reason for check in result.checks if check.reason))
    lead = [f"({number}) {reason}" for number, reason in enumerate(reasons, 1)]
    if bound := verdicts.errors_allowed([check.value for check in result.checks]):
        lead.append(
            f"A simulated value may be off by {bound:.2f} errors of the difference, ours and the "
            f"paper's together. Noise alone then fails any of them {verdicts.FALSE_ALARM:.0%} of "
            "the time."
        )
    others = verdicts.independent_values(result.paper)
    rows = [
        [
            value.item,
            value.printed,
            f"{value.computed:.7g}" if value.error is None else f"{value.computed:.4g}",
            "" if value.error is None else f"{value.error:.2g}",
            f"{others[value.item].value:.7g}" if value.item in others else "",
            f"{verdict} ({reasons.index(reason) + 1})" if reason else verdict,
            value.remark,
        ]
        for value, verdict, reason in result.checks
    ]
    header = ["item", "printed", "computed", "error", "without iwjax", "verdict", "remark"]
    return Section(f"{PAPERS[result.paper]}: values", lead, Table(header, rows))
