"""A column's cells to numbers, with the censoring marks that they carry."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from iwjax.errors import DataError
from iwjax.io.numerals import INFINITE, LEFT_PREFIXES, MISSING, NUMBER, is_number, plain
from iwjax.io.table import Column, Floats, Mask, Table
from iwjax.io.wording import quote

_EXACT, _RIGHT, _LEFT = 0, 1, 2
_BAD = (np.nan, _EXACT)
# `float` alone would also take `1_000` and `nan`.
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\-\n{mark}]") for mark in NUMBER}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}


@dataclass(frozen=True)
class Values:
    numbers: Floats
    right: Mask
    left: Mask


def read_values(table: Table, column: Column, decimal: str, blank: float | None = None) -> Values:
    """Every cell as a finite number, or `blank` where it is missing and that has a meaning."""
    kinds = np.zeros(len(column.cells), np.int8)
    if column.is_text:
        numbers = np.empty(len(column.cells))
        for rows, cells in column.chunks():
            stored = None if column.stored is None or decimal == "." else column.stored[rows]
            if stored is not None:
                cells = [
                    c.replace(".", ",") if s else c for c, s in zip(cells, stored, strict=True)
                ]
            numbers[rows], kinds[rows] = _parse_all(cells, decimal)
            if blank is None and not np.isfinite(numbers[rows]).all():
                numbers[rows.stop :] = 0  # the first fault ends the reading
                break
    else:
        numbers = column.cells.astype(np.float64)
    allowed = MISSING | INFINITE if blank == np.inf else MISSING
    faults = np.flatnonzero(~np.isfinite(numbers))
    for row in map(int, faults):
        if blank is None or column.text(row).lower() not in allowed:
            raise DataError(f"{table.place(row, column)}: {_fault(column, row, decimal)}")
    if blank is not None:
        numbers[faults] = blank
    return Values(numbers, kinds == _RIGHT, kinds == _LEFT)


def rough_values(cells: list[str]) -> Floats:
    """Numbers good enough to judge a layout by; nan for what is none."""
    decimal = "," if any("," in cell for cell in cells) else "."
    return np.array([_parse(cell, decimal)[0] for cell in cells], np.float64)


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
            return np.fromiter(map(float, pointed), np.float64, len(cells)), _EXACT
    numbers, kinds = np.array([_parse(cell, decimal) for cell in cells], np.float64).T
    return numbers, kinds


def _parse(cell: str, decimal: str) -> tuple[float, int]:
    match = NUMBER[decimal].fullmatch(plain(cell))
    if not match:
        return _BAD
    prefix, digits, suffix = match.groups()
    number = float(digits.translate(_TO_PYTHON[decimal]))
    if prefix and prefix.startswith(LEFT_PREFIXES):
        return _BAD if suffix else (number, _LEFT)
    return number, _RIGHT if prefix or suffix else _EXACT


def _fault(column: Column, row: int, decimal: str) -> str:
    cell = column.text(row)
    if not cell:
        return "the cell is empty. Fill it in, or delete the row."
    if is_number(cell) and not NUMBER[decimal].fullmatch(plain(cell)):
        return (
            f"{quote(cell)} is not a number where the decimal mark is {quote(decimal)}. "
            "Correct it, or name the mark with --decimal."
        )
    advice = "Correct it, or delete the row"
    if row == 0:
        advice += "; if the data begin further down, give the line of names with --header"
    elif row >= len(column.cells) - 5:
        advice += f"; if the data end above it, use --footer {len(column.cells) - row}"
    return f"{quote(cell)} is not a finite number. {advice}."
