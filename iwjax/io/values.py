"""A column's cells to numbers, with the censoring marks that they carry."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.io.faults import bad_cell
from iwjax.io.numerals import EXACT, LEFT, NUMBER, RIGHT, censoring, is_infinite, is_open_end, plain
from iwjax.io.table import Column, Floats, Mask, Table

_BAD = (np.nan, EXACT)
_OPEN_TOWARDS = {"lower": "-", "upper": "+"}
# `float` alone would also take `1_000` and `nan`.
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\-\n{mark}]") for mark in NUMBER}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}


class Values(NamedTuple):
    """A column's numbers, and which of them are marked as right- or left-censored."""

    numbers: Floats
    right: Mask
    left: Mask


def read_values(table: Table, column: Column, role: str, decimal: str) -> Values:
    """Every cell as a finite number; but an interval's open end is infinite, or nan if empty."""
    kinds = np.zeros(len(column.cells), np.int8)
    if not column.is_text:
        return checked_values(table, column, role, decimal, column.cells.astype(np.float64), kinds)
    numbers = np.zeros(len(column.cells))
    for rows, cells in column.chunks():
        if column.stored is not None and decimal == ",":
            stored = column.stored[rows]
            cells = [c.replace(".", ",") if s else c for c, s in zip(cells, stored, strict=True)]
        numbers[rows], kinds[rows] = _parse_all(cells, decimal)
        if role not in _OPEN_TOWARDS and not np.isfinite(numbers[rows]).all():
            break  # the first fault ends the reading
    return checked_values(table, column, role, decimal, numbers, kinds)


def checked_values(
    table: Table, column: Column, role: str, decimal: str | None, numbers: Floats, kinds: np.ndarray
) -> Values:
    """Refuse the first cell that gave no finite number, unless it is an interval's open end."""
    sign = _OPEN_TOWARDS.get(role)
    for row in map(int, np.flatnonzero(~np.isfinite(numbers))):
        cell = column.text(row)
        if not (sign and is_open_end(cell, sign)):
            raise DataError(bad_cell(table, column, row, role, decimal))
        if is_infinite(cell):
            numbers[row] = float(f"{sign}inf")
    return Values(numbers, kinds == RIGHT, kinds == LEFT)


def rough_values(cells: list[str]) -> Floats:
    """Numbers good enough to judge a layout by; nan for what is none."""
    decimal = "," if any("," in cell for cell in cells) else "."
    return np.array([_parse(cell, decimal)[0] for cell in cells], np.float64)


def spot_values(column: Column) -> Floats:
    """Return the `rough_values` of the column's `spots`."""
    return rough_values(column.spots.texts)


def numbers_rows(column: Column) -> bool:
    """Whether the column counts up or down in steps of one."""
    if len(column.cells) < 2 or (rough_values(column.glimpse).clip(-1e18, 1e18) % 1 != 0).any():
        return False
    try:
        numbers = column.cells.astype(np.float64)
    except ValueError:
        return False
    if not (np.abs(numbers) < 1e18).all():
        return False
    steps = np.diff(numbers)
    return bool((steps == 1).all() or (steps == -1).all())


def _parse_all(cells: list[str], decimal: str) -> tuple[Floats, Floats | int]:
    text = "\n".join(cells)
    if not _NOT_PLAIN[decimal].search(text) and text.count("\n") == len(cells) - 1:
        with suppress(ValueError):
            pointed = cells if decimal == "." else text.replace(",", ".").split("\n")
            return np.fromiter(map(float, pointed), np.float64, len(cells)), EXACT
    numbers, kinds = np.array([_parse(cell, decimal) for cell in cells], np.float64).T
    return numbers, kinds


def _parse(cell: str, decimal: str) -> tuple[float, int]:
    match = NUMBER[decimal].fullmatch(plain(cell))
    if not match:
        return _BAD
    prefix, digits, suffix = match.groups()
    kind = censoring(prefix, suffix)
    return _BAD if kind is None else (float(digits.translate(_TO_PYTHON[decimal])), kind)
