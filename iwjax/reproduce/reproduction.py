"""Runs a paper, judges each value against the printed one and errata.toml, and writes it all."""

import csv
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from importlib import import_module
from importlib.resources import files
from math import isclose, isfinite
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

from iwjax.plots.figures import picture
from iwjax.report.page import Picture, Section, TextTable, render
from iwjax.reproduce import PAPERS
from iwjax.reproduce.findings import Figure, Value, joint_error

CHECKS, PAGE = "checks.csv", "index.html"
_MEANINGS = [
    "agrees: ours, rounded or cut to the printed digits, is the printed value, or lies within "
    "Monte Carlo error of it.",
    "erratum: the printed value is wrong for a known reason, and ours is the right one.",
    "not-reproduced: the paper's data and stated method do not give its value; a note says why.",
    "differs: a difference that nothing explains, or ours misses a value computed without iwjax.",
]


AGREES, DIFFERS = "agrees", "differs"
VERDICTS = (AGREES, "erratum", "not-reproduced", DIFFERS)
FALSE_ALARM = 0.01  # the chance that noise alone fails any of one paper's simulated values


class Known(NamedTuple):
    """One cause of differences, as docs/errata.md gives it."""

    verdict: str
    reason: str
    right: dict[str, str]  # by item: what ours must be for this cause to apply
    patterns: Sequence[str] = ()  # further items; it applies only to those with an `Independent`


class Independent(NamedTuple):
    """A value computed without iwjax; if simulated, with its Monte Carlo error and replicates."""

    value: float
    error: float | None = None
    replicates: float = 1


class Check(NamedTuple):
    value: Value
    verdict: str
    reason: str = ""


class Reproduction(NamedTuple):
    paper: str
    checks: list[Check]
    figures: list[Figure]


def known_differences(paper: str) -> list[Known]:
    text = (files("iwjax.reproduce") / "errata.toml").read_text("utf-8")
    entries = tomllib.loads(text).get(paper, [])
    for entry in entries:
        places = entry.get("right", {}).items()
        entry["right"] = {f"{place}, {name}": row[name] for place, row in places for name in row}
    return [Known(**entry) for entry in entries]


def independent_values(paper: str) -> dict[str, Independent]:
    """Returns the values by item, from independent/<paper>.csv if there is one."""
    path = files("iwjax.reproduce") / "independent" / f"{paper}.csv"
    rows = csv.reader(path.read_text("utf-8").splitlines()[1:] if path.is_file() else [])
    return {item: Independent(*map(float, filter(None, numbers))) for item, *numbers in rows}


def errors_allowed(values: Iterable[Value | Independent]) -> float:
    """Returns Bonferroni's bound over the simulated values, in Monte Carlo errors."""
    simulated = sum(value.error is not None for value in values)
    return NormalDist().inv_cdf(1 - FALSE_ALARM / 2 / simulated) if simulated else 0.0


def judge(
    values: Sequence[Value], known: Sequence[Known], independent: Mapping[str, Independent] = {}
) -> list[Check]:
    """Returns each value's verdict. One that misses its independent value always differs."""
    bound, independent_bound = errors_allowed(values), errors_allowed(independent.values())

    def judged(value: Value) -> Check:
        noise, other = bound * (value.error or 0), independent.get(value.item)
        computed = float(value.computed)
        if not (isfinite(computed) and isfinite(noise)):
            return Check(value, DIFFERS)
        if other and not _matches(value, other, independent_bound):
            return Check(value, DIFFERS)
        for cause in known:
            if value.item in cause.right:
                if _prints_as(computed, cause.right[value.item], noise, cut=False):
                    return Check(value, cause.verdict, cause.reason)
                return Check(value, DIFFERS)
        if _prints_as(computed, value.printed, noise, cut=True):
            return Check(value, AGREES)
        for cause in known:
            if other and any(fnmatchcase(value.item, pattern) for pattern in cause.patterns):
                return Check(value, cause.verdict, cause.reason)
        return Check(value, DIFFERS)

    return list(map(judged, values))


def _matches(value: Value, other: Independent, bound: float) -> bool:
    # Our error is scaled from the other's, so that a fault in iwjax cannot widen its own margin.
    noise = bound * joint_error(other.error or 0, other.replicates, value.replicates)
    return isclose(value.computed, other.value, rel_tol=1e-7, abs_tol=noise)


def _prints_as(number: float, text: str, noise: float, cut: bool) -> bool:
    """Returns whether a value within `noise` of `number` rounds, or if `cut` is cut, to `text`."""
    shown = Decimal(text)
    unit = 10.0 ** int(shown.as_tuple().exponent)
    outward = (number - float(shown)) * (-1 if shown < 0 else 1)
    return -unit / 2 - noise <= outward < unit * (1 if cut else 0.5) + noise


def reproduce(paper: str) -> Reproduction:
    found = list(import_module(f"iwjax.reproduce.{paper}").findings())
    values = [each for each in found if isinstance(each, Value)]
    figures = [each for each in found if isinstance(each, Figure)]
    known, independent = known_differences(paper), independent_values(paper)
    return Reproduction(paper, judge(values, known, independent), figures)


def tally(results: Sequence[Reproduction]) -> TextTable:
    counts = [(each.paper, Counter(check.verdict for check in each.checks)) for each in results]
    rows = [[paper, *(str(count[verdict]) for verdict in VERDICTS)] for paper, count in counts]
    return TextTable(["paper", *VERDICTS], rows)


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
        section.pictures.append(Picture(title, caption, svg))
    return section


def _values(result: Reproduction) -> Section:
    reasons = list(dict.fromkeys(check.reason for check in result.checks if check.reason))
    lead = [f"({number}) {reason}" for number, reason in enumerate(reasons, 1)]
    if bound := errors_allowed([check.value for check in result.checks]):
        lead.append(
            f"A simulated value may be off by {bound:.2f} errors of the difference, ours and the "
            f"paper's together. Noise alone then fails any of them {FALSE_ALARM:.0%} of "
            "the time."
        )
    others = independent_values(result.paper)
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
    return Section(f"{PAPERS[result.paper]}: values", lead, TextTable(header, rows))
