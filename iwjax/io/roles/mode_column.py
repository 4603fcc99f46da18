"""The column of failure modes: which units it shows to be running, and each failure's mode."""

from dataclasses import replace

import numpy as np

from iwjax.data import mode_words
from iwjax.errors import DataError
from iwjax.io.cells import flags
from iwjax.io.cells.table import Column, Mask, Notes, Roles, Table
from iwjax.io.cells.values import refuse, sheet_error
from iwjax.io.reading import Reading
from iwjax.io.wording import listing, quote


def running_rows(roles: Roles, marked: Mask | np.bool_, notes: Notes) -> Mask:
    """Returns the rows whose mode says that the unit was running, if no status column tells.

    If the times themselves have `marked` some as running, by a star, an open end or an empty end
    date, then a unit that has neither that mark nor a mode is a failure of unknown mode.
    """
    if "cause" not in roles or flags.flag_role(roles):
        return np.zeros(np.shape(marked), bool)
    column = roles["cause"]
    if marked.any():
        return column.where(mode_words.says_running)
    marks, cautions = mode_words.running_marks(column.distinct)
    notes.cautions += (f"in column {column.title}, {each}" for each in cautions)
    return column.where(set(marks).__contains__)


def with_causes(reading: Reading, table: Table, roles: Roles, notes: Notes) -> Reading:
    """Returns the reading with each failure's mode. Raises if a mode contradicts its status."""
    column, running, flag = roles["cause"], reading.running, flags.flag_role(roles)
    for cell in column.distinct:
        if fault := sheet_error(cell):
            raise DataError(f"{table.place(column.find(cell), column)}: {fault}")
    idle, failed = column.rows(running).distinct, column.rows(~running).distinct
    witness = f"column {roles[flag].title} says" if flag else "its time says"
    for cell, is_marker in mode_words.contradictions(failed, idle):
        clash = f"is a mode of failure, but {witness} that the unit was running"
        if is_marker:
            clash = f"marks a running unit, but {witness} that it failed"
        wrong = column.where(cell.__eq__) & (running != is_marker)
        refuse(table, column, wrong, f"{clash}. Correct one of the two.")
    modes, cautions = mode_words.modes_named(failed)
    if not any(modes.values()):
        raise DataError(
            f"column {column.title} ({_cells(column.distinct)}) names no failure's mode. Fill in "
            "the modes, or leave out --cause."
        )
    notes.cautions += (f"in column {column.title}, {each}" for each in cautions)
    if not flag:
        notes.cautions += _overruled(column, idle, failed)
    unknown = [cell for cell in failed if modes[cell] is None]
    senses = {"running": idle, "unknown mode": unknown}
    notes.modes = "; ".join(
        [
            _cells(list(dict.fromkeys(filter(None, map(modes.get, failed))))),
            *(f"{_cells(cells)} = {sense}" for sense, cells in senses.items() if cells),
        ]
    )
    cause = np.where(running, "", column.map(lambda cell: modes.get(cell) or "", object))
    return replace(reading, cause=cause)


def _overruled(column: Column, idle: list[str], failed: list[str]) -> list[str]:
    """Returns cautions on the cells that would mean otherwise, but for the marks on the times."""
    marks, _ = mode_words.running_marks(column.distinct)
    odd = {
        "running units": [cell for cell in idle if cell not in marks],
        "failures": [cell for cell in failed if cell in marks],
    }
    return [
        f"took {_cells(cells)} in column {column.title} for {sense} where their times say so"
        for sense, cells in odd.items()
        if cells
    ]


def _cells(cells: list[str]) -> str:
    return listing([quote(cell) if cell else "empty cells" for cell in cells])
