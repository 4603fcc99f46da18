"""What `iwjax grid` prints: the blocks that it left out, and how the cells ended."""

from typing import TYPE_CHECKING

from iwjax.cli.console import table
from iwjax.io.wording import listing, plural, printable

if TYPE_CHECKING:
    from iwjax.grids.maxima import Maxima
    from iwjax.grids.plan import Plan
    from iwjax.grids.tally import Tally


def maxima_lines(maxima: "Maxima") -> list[str]:
    first, last = (_day(maxima.blocks[i].label) for i in (0, -1))
    lines = [f"Maxima of {plural(len(maxima.blocks), 'block')}, dated {first} to {last}."]
    few = f"less than {100 * maxima.coverage:g}% of the time steps"
    if skipped := maxima.skipped:
        which = [f"{_day(x.label)} ({x.stop - x.start:,} of {x.steps:,})" for x in skipped]
        lines.append(f"Left out {plural(len(which), 'block')} with {few}: {listing(which, 5)}.")
    if maxima.left_out:
        blocks = plural(maxima.left_out, "block")
        lines.append(f"Left out {blocks} of single cells, with values at {few}.")
    return lines


def summary(name: str, plan: "Plan", tally: "Tally", preamble: list[str]) -> str:
    from iwjax.estimators.status import Status
    from iwjax.grids.gaps import warnings_of
    from iwjax.grids.tally import IRREGULAR_XI, impossible_ends

    recipe, about = plan.recipe, plan.frame.attrs
    model = f", {about['model']}" if recipe.trend else ""
    lines = [
        *preamble,
        f"{name}: {plural(recipe.cells, 'cell')} of up to {plural(recipe.size, 'value')}; "
        f"{about['family']} by {about['method']}{model}",
    ]
    rows = [
        (Status.OK, tally.statuses[Status.OK], ""),
        (Status.BOUNDARY, tally.statuses[Status.BOUNDARY], "a parameter rests on a bound"),
        (Status.INVALID_DATA, tally.empty, "every value is missing"),
        (Status.INVALID_DATA, tally.short, f"fewer than {recipe.min_count:,} values (--min-count)"),
        *((status, count, cause) for (status, cause), count in sorted(tally.causes.items())),
    ]
    cells = [(str(status), f"{count:,}", cause) for status, count, cause in rows if count]
    after = [printable(each) for each in warnings_of(tally.left_out)]
    if tally.irregular:
        after.append(
            f"xi <= {IRREGULAR_XI} in {plural(tally.irregular, 'cell')}, where standard errors and "
            "intervals are unreliable."
        )
    if recipe.intervals and tally.impossible:
        after.append(impossible_ends(plural(tally.impossible, "cell"), recipe.intervals))
    if recipe.trend and not recipe.periods:
        after.append("For return levels, say where to give them with --at.")
    statuses = table(("status", "cells", ""), cells, left=(0, 2))
    return "\n\n".join(filter(None, ["\n".join(map(printable, lines)), statuses, "\n".join(after)]))


def _day(date: object) -> str:
    return str(date)[:10]
