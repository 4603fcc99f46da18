"""Leaving out the rows that lack a cell in use."""

import numpy as np

from iwjax.errors import DataError
from iwjax.io import covariates, flags, names
from iwjax.io.kinds import holds_durations, is_measurement
from iwjax.io.lifetimes import running_units
from iwjax.io.numerals import is_marked, is_missing, is_na, is_open_end
from iwjax.io.options import ReadOptions
from iwjax.io.table import Mask, Notes, Roles, Table, keeping_rows
from iwjax.io.wording import listing, plural

_NAMED_ROWS = 5


def rows_in_use(
    table: Table, roles: Roles, options: ReadOptions, notes: Notes
) -> tuple[Table, Roles]:
    """The table and its roles without the rows that are left out, which are noted."""
    skips = options.skip_missing
    rows = _complete_rows(table, roles, options, notes) if skips else _own_rows(table, roles, notes)
    return (table, roles) if rows is None else keeping_rows(table, roles, rows)


def _own_rows(table: Table, roles: Roles, notes: Notes) -> slice | None:
    """The rows down to the last value, if a longer sample stands beside this one."""
    if "time" not in roles or any(column.text(len(table.lines) - 1) for column in roles.values()):
        return None
    others = [column for column in table.columns if column not in roles.values()]
    if not any(is_measurement(column) or holds_durations(column) for column in others):
        return None
    filled = [c.cells != "" if c.is_text else ~np.isnan(c.cells) for c in roles.values()]
    rows = np.flatnonzero(np.any(filled, axis=0))
    if not rows.size:
        return None
    end = int(rows[-1]) + 1
    notes.cautions.append(
        f"left out the last {plural(len(table.lines) - end, 'row')}, "
        f"where column {roles['time'].title} is empty"
    )
    return slice(end)


def _complete_rows(table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> Mask | None:
    gaps = {role: rows for role, rows in _gaps(roles, options).items() if rows.any()}
    noun = "row" if table.pooled_from is None else "cell"
    if not gaps:
        notes.skipped.append(f"0 {noun}s for a missing value")
        return None
    dropped: Mask = np.any(list(gaps.values()), axis=0)
    titles = list(dict.fromkeys(roles[role].title for role in gaps))
    where = f"column{'s' * (len(titles) > 1)} {listing(titles)}"
    if dropped.all():
        raise DataError(f"every row has a missing value, in {where}.")
    lines = np.unique(table.lines[dropped])
    places = ", ".join(map(str, lines[:_NAMED_ROWS])) + ", ..." * (len(lines) > _NAMED_ROWS)
    notes.cautions.append(
        f"left out {plural(int(dropped.sum()), noun)} of {len(dropped):,} for a missing value"
        + (f" in {where}" if table.pooled_from is None else "")
        + f" ({table.row_word}{'s' * (len(lines) > 1)} {places})"
    )
    _note_bias(roles, gaps, dropped, notes)
    return ~dropped


def _note_bias(roles: Roles, gaps: dict[str, Mask], dropped: Mask, notes: Notes) -> None:
    """People often leave a cell empty just because the unit had not failed."""
    censored = running_units(roles) if "end" in roles else np.zeros_like(dropped)
    if flag := flags.flag_role(roles):
        column = roles[flag]
        censored |= flags.rows_saying(column, flag, observed=False)
        if flag in gaps and sum(not is_na(cell) for cell in column.distinct) == 1:
            notes.cautions.append(
                f"column {column.title} holds one code only: if an empty cell stands for the "
                "other, write it in, since the fit is biased without those rows"
            )
    if count := int((censored & dropped).sum()):
        notes.cautions.append(
            f"among the rows left out, {plural(count, 'unit')} had not failed: the fit is biased "
            "if that is why a cell is empty"
        )


def _gaps(roles: Roles, options: ReadOptions) -> dict[str, Mask]:
    """For each role, the rows that lack it. An open end or a running unit lacks nothing."""
    tests = covariates.gap_tests(roles, options)
    tests |= dict.fromkeys(("event", "censored", "by", "cluster"), is_na)
    gaps = {
        role: column.where(tests.get(role, is_missing))
        for role, column in roles.items()
        if role not in ("lower", "upper")
    }
    if "lower" in roles:
        below = roles["lower"].where(lambda cell: is_open_end(cell, "-"))
        above = roles["upper"].where(lambda cell: is_open_end(cell, "+"))
        gaps["lower"] = gaps["upper"] = below & above
    censored = running_units(roles) if "end" in roles else None
    if censored is not None:
        gaps["end"] &= ~censored
    if not (flag := flags.flag_role(roles)):
        return gaps
    if gaps[flag].any() and "lower" not in roles:
        gaps[flag] &= ~(roles["time"].where(is_marked) if censored is None else censored)
    if "by" in roles and names.is_mode(roles["by"].name):  # a running unit has none
        gaps["by"] &= ~flags.rows_saying(roles[flag], flag, observed=False)
    return gaps
