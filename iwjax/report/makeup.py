"""A report's sections on what a fit is made of: its failure modes, or a mixture's components."""

from typing import cast

import numpy as np

from iwjax.distributions import Distribution
from iwjax.distributions.composite.competing import Competing
from iwjax.distributions.composite.mixture import Mixture
from iwjax.io.wording import listing, printable
from iwjax.plots.fitted import at_points, in_numpy
from iwjax.plots.fitted.conventions import Conventions
from iwjax.report import tabulating, verdict
from iwjax.report.analysis import Analysis
from iwjax.report.page import Section, TextTable
from iwjax.report.vocabulary import B10, FAR, MEDIAN, label

_LIVES = (B10, MEDIAN)
_UNSEEN = "No causes were recorded, so the modes rest on the families' forms alone."
_INDEPENDENT = "This takes the modes to be independent, which such data cannot check."


def modes(analysis: Analysis, section: Section) -> str | None:
    """Fills the section with each mode's own life, and the system's without it."""
    (answer,), dist = analysis.answers, cast(Competing, _distribution(analysis, section))
    section.table = tabulating.components(analysis.answers)
    if len(dist.causes) == 1:
        section.lead = ["There is only one mode, so its life is the system's."]
        return None
    whole, rests = _lives(dist), [_lives(dist.without(cause)) for cause in dist.causes]
    alone = [_lives(each) for each in dist.components.values()]
    shares = [f"{float(x):.1%}" for x in dist.incidence(np.inf).values()]
    columns = {"share in the end": shares} | _life_columns(analysis, "{} alone", alone)
    _extend(section, columns | _life_columns(analysis, "{} without it", rests))
    b10, median = analysis.words.shown(whole, answer.extent)
    section.lead.append(
        f"With all its modes, the system has a B10 of {b10} and a median of {median}."
    )
    section.notes[:0] = [
        "Share in the end: of all units, were each run until it failed. Alone: if no other mode "
        f"could fail a unit. Without it: the system's, if that mode were removed. {_INDEPENDENT}"
    ]
    unseen = [] if analysis.fit.data.causes else [_UNSEEN]
    section.notes += unseen
    best = int(np.argmax([each[0] for each in rests]))
    name = Conventions.of(dist).part_name(dist.causes[best])
    ends = analysis.words.shown([whole[0], rests[best][0]], answer.extent)
    far = B10.is_far(rests[best][0], answer.extent)
    gain = (
        f"{_where(analysis, 'removing')} {verdict.quoted(name)} would raise the B10 life most, "
        f"from {ends[0]} to {ends[1]}{f', which is {FAR}' * far}."
    )
    return " ".join([gain, _INDEPENDENT, *unseen])


def components(analysis: Analysis, section: Section) -> str:
    """Fills the section with the weight and the life of each of a mixture's components."""
    (answer,), dist = analysis.answers, cast(Mixture, _distribution(analysis, section))
    lives = [_lives(each) for each in dist.components.values()]
    shares = [f"{100 * float(x):.3g}%" for x in dist.weights.values()]
    rows = [[str(k), each.name] for k, each in dist.parts.items()]
    section.table = TextTable(["component", "family"], rows, (0, 1))
    _extend(section, {"weight": shares} | _life_columns(analysis, "{}", lives))
    medians = analysis.words.shown([median for _, median in lives], answer.extent)
    clauses = [f"{x} with a median of {median}" for x, median in zip(shares, medians, strict=True)]
    return f"{_where(analysis, 'the fit')} divides the units into {listing(clauses)}."


def _distribution(analysis: Analysis, section: Section) -> Distribution:
    """Returns the fitted distribution; for a regression, that at its first condition."""
    if not analysis.regressed:
        return in_numpy(analysis.fit.dist)
    if where := label(analysis.at[0]):
        section.lead.append(printable(f"The lives and shares are those at {where}."))
    return analysis.at_condition(analysis.at[0])


def _where(analysis: Analysis, words: str) -> str:
    """Returns the words that begin a sentence, after the condition at which it holds."""
    where = printable(label(analysis.at[0])) if analysis.at else ""
    return f"At {where}, {words}" if where else words.capitalize()


def _lives(dist: Distribution) -> list[float]:
    return at_points(dist.ppf, np.array([each.argument for each in _LIVES])).tolist()


def _life_columns(
    analysis: Analysis, heading: str, lives: list[list[float]]
) -> dict[str, list[str]]:
    """Returns a column for B10 and one for the median. A star marks what is far beyond the data."""
    extent, columns = analysis.answers[0].extent, {}
    for name, kind, values in zip(("B10", "median"), _LIVES, zip(*lives, strict=True), strict=True):
        cells = zip(analysis.words.shown(values, extent), values, strict=True)
        columns[heading.format(name)] = [x + "*" * kind.is_far(v, extent) for x, v in cells]
    return columns


def _extend(section: Section, columns: dict[str, list[str]]) -> None:
    """Adds columns to the section's table. A last row, for unknown causes, has nothing in them."""
    assert section.table is not None
    header, rows, left = section.table
    more = [*zip(*columns.values(), strict=True), [""] * len(columns)]
    section.table = TextTable(
        [*header, *columns], [[*a, *b] for a, b in zip(rows, more, strict=False)], left
    )
    if any(cell.endswith("*") for column in columns.values() for cell in column):
        section.notes.append(f"*: {FAR}, so it rests on the family's form alone.")
