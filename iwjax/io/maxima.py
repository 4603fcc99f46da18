"""--maxima: the rows of a dated series that hold the largest value of each block."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iwjax.data.blocks import COVERAGE, Block, blocks_of, split_by_coverage
from iwjax.errors import DataError
from iwjax.grids import fill_values
from iwjax.io.decimals import find_decimal
from iwjax.io.labels import read_labels
from iwjax.io.numerals import is_infinite, is_missing
from iwjax.io.options import ReadOptions
from iwjax.io.reading import splitter
from iwjax.io.roles import find_column, find_roles, free_columns
from iwjax.io.series import Dates, dates_among, moments_of
from iwjax.io.table import Column, Floats, Integers, Mask, Notes, Roles, Table, keeping_rows, titles
from iwjax.io.values import read_values
from iwjax.io.wording import listing, plural, quote

_YEAR = "year"
_OF_LIFETIMES = ("event", "censored", "count", "entry", "lower", "start")


class _Maximum(NamedTuple):
    row: int
    block: Block


def block_maxima(
    table: Table, frequency: str, options: ReadOptions, notes: Notes
) -> tuple[Table, Roles, ReadOptions]:
    """Return the rows that hold the maxima, their roles, and the options to read them with.

    Each group has its own blocks. A covariate has the value that it had at the maximum, but
    `year` is that of the block's start.
    """
    dates = _dates(table, options)
    moments = moments_of(table, dates.column, options.date_order, notes)
    year = next((each for each in options.covariates if each.name.lower() == _YEAR), None)
    others = tuple(each for each in options.covariates if each is not year)
    ignore = (*options.ignore, *(column.position for column in dates.sources))
    roles = find_roles(table, replace(options, covariates=others, ignore=ignore), notes)
    for role in (role for role in _OF_LIFETIMES if role in roles):
        raise DataError(
            f"--maxima takes one plain column of values, but column {roles[role].title} is read "
            f"for --{role}. Name the values with --time, and use --ignore {roles[role].argument}."
        )
    decimal = find_decimal(table, [roles["time"]], options.decimal, notes)
    values, is_bound = _values(table, roles["time"], decimal, notes)
    coverage = COVERAGE if options.min_coverage is None else options.min_coverage
    found: list[_Maximum] = []
    skipped: list[str] = []
    refused: dict[str, DataError] = {}
    for group, rows in _series(roles).items():
        rows = rows[np.argsort(moments[rows], kind="stable")]
        own = _without_codes(values[rows], roles["time"], notes)
        if len(np.unique(moments[rows])) < 0.99 * len(rows):  # more than changes of the clock
            notes.cautions.append(
                f"took rows with one date in column {dates.column.title} for one series (if they "
                "are of several, name their column with --by)"
            )
        try:
            kept, short = _maxima(moments[rows], own, frequency, coverage, dates.column.name)
        except DataError as error:
            refused[group] = error
            continue
        found += [_Maximum(int(rows[each.row]), each.block) for each in kept]
        skipped += [
            f"{each.label:%Y-%m-%d}" + f" in {quote(group)}" * bool(group) for each in short
        ]
    if not found:
        raise next(iter(refused.values()))
    if refused:
        groups = listing(list(map(quote, refused)))
        notes.cautions.append(f"left out {groups}, in which no block has enough values")
    chosen = np.array([each.row for each in found])
    if is_bound.sum() > is_bound[chosen].sum():
        notes.cautions.append("passed over values marked as lower bounds, which could be maxima")
    if skipped:
        notes.cautions.append(
            f"left out {plural(len(skipped), 'block')} with values at under {100 * coverage:g}% of "
            f"the steps, at {listing(skipped)} (--min-coverage sets that share)"
        )
    notes.units.append(
        f"the maxima of {plural(len(table.lines), 'row')} in blocks of {frequency}, dated by "
        f"column {dates.column.title}"
    )
    roles |= {f"date {column.position}": column for column in dates.sources}
    table, roles = keeping_rows(table, roles, chosen)
    if year:
        years = np.array([pd.Timestamp(each.block.label).year for each in found])
        roles[year.role] = Column(year.name, len(table.columns) + 1, years)
        table = replace(table, columns=[*table.columns, roles[year.role]])
    return table, roles, replace(options, decimal="," if decimal == "," else options.decimal)


def _dates(table: Table, options: ReadOptions) -> Dates:
    if options.date is not None:
        column = find_column(table, options.date, "date")
        return Dates(column, [column])
    found = dates_among(table, free_columns(table, {}, options))
    if len(found) > 1:
        raise DataError(
            f"columns {titles([each.column for each in found])} could each date the values. "
            f"Choose one, as in --date {found[0].column.argument}."
        )
    if not found:
        raise DataError(
            "--maxima needs a column of dates, or columns named year, month and day, but the "
            f"columns are {titles(table.columns)}. If one holds dates, name it with --date."
        )
    return found[0]


def _values(table: Table, column: Column, decimal: str, notes: Notes) -> tuple[Floats, Mask]:
    """Return the values, with `nan` for those that are missing, and which are lower bounds."""
    is_word = column.where(
        lambda cell: cell.isalpha() and not (is_missing(cell) or is_infinite(cell))
    )
    if is_word.any():  # such as Ice, or T for a trace
        _note_missing(list(map(quote, column.rows(is_word).distinct)), column, notes)
    present = ~(is_word | column.where(is_missing))
    read = read_values(table.rows(present), column.rows(present), "time", decimal)
    values, is_bound = np.full(len(present), np.nan), np.zeros(len(present), bool)
    values[present], is_bound[present] = read.numbers, read.right
    return values, is_bound


def _series(roles: Roles) -> dict[str, Integers]:
    """Return the rows of each group, or all the rows under no name."""
    rows = np.arange(len(roles["time"].cells))
    if "by" not in roles:
        return {"": rows}
    groups, index = read_labels(roles["by"], "groups", Notes())
    return dict(zip(groups, splitter(index)(rows), strict=True))


def _without_codes(values: Floats, column: Column, notes: Notes) -> Floats:
    """Return the values with `nan` for a code such as -9999, which a maximum would hide or be."""
    ends = fill_values.outline(values[None], fill_values.USUAL)
    if not fill_values.has_fill(ends)[0]:
        return values
    is_code = ~((values >= ends[0, 2]) & (values <= ends[0, 3])) & ~np.isnan(values)
    _note_missing([f"{code:g}" for code in np.unique(values[is_code])], column, notes)
    return np.where(is_code, np.nan, values)


def _note_missing(codes: list[str], column: Column, notes: Notes) -> None:
    notes.cautions.append(f"took {listing(codes)} in column {column.title} for a missing value")


def _maxima(
    moments: np.ndarray, values: Floats, frequency: str, coverage: float, name: str
) -> tuple[list[_Maximum], list[Block]]:
    """Return where each full enough block of one sorted series peaks, and the other blocks."""
    dates, firsts = np.unique(moments, return_index=True)
    edges = np.append(firsts, len(moments))
    is_seen = np.logical_or.reduceat(~np.isnan(values), firsts)
    blocks = blocks_of(pd.DatetimeIndex(dates), frequency, name)
    kept = []
    for block in split_by_coverage(blocks, frequency, coverage)[0]:
        count = int(is_seen[block.start : block.stop].sum())
        if count and block.is_covered(count, coverage):
            start, stop = edges[block.start], edges[block.stop]
            kept.append(_Maximum(start + int(np.nanargmax(values[start:stop])), block))
    if not kept:
        raise DataError(
            f"no block of {frequency} has values at {100 * coverage:g}% of its steps. If the file "
            "holds one season of each year, lower --min-coverage."
        )
    starts = {each.block.start for each in kept}
    return kept, [block for block in blocks if block.start not in starts]
