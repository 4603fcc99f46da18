"""Which of `.` and `,` is the decimal mark."""

import re
from collections.abc import Iterator
from typing import NoReturn

from iwjax.errors import DataError
from iwjax.io.numerals import NUMBER, is_number, plain
from iwjax.io.table import Column, Notes, Table
from iwjax.io.wording import quote

_OTHER = {".": ",", ",": "."}
# A line of this form could be a thousand or so, or a little over one.
_EITHER_WAY = r"[^\d\n.,]{{0,4}}[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d\n.,eE]{{0,2}}$"


def find_decimal(table: Table, used: list[Column], asked: str | None, notes: Notes) -> str:
    if asked is not None:
        if asked not in _OTHER:
            raise DataError(f"--decimal takes . or , and not {quote(asked)}.")
        return asked
    texts = [text for column in used for text in _written(column)]
    present = [mark for mark in _OTHER if any(mark in text for text in texts)]
    if not present:
        return "."
    for mark in present:
        # Only a number with thousands can have both marks, or one of them twice.
        grouped = rf"^[^\n.,]*[{mark}]\d{{3}}[.,].*"
        if _find(texts, grouped, _OTHER[mark]):
            return _OTHER[mark]
    plain_decimal = rf"^(?!{_EITHER_WAY})[^\n.,]*[{{mark}}].*"
    proven = [mark for mark in present if _find(texts, plain_decimal.format(mark=mark), mark)]
    if len(proven) == 2:  # the cells with the rarer mark are then reported as bad
        return max(proven, key=lambda mark: sum(text.count(mark) for text in texts))
    for mark in present:
        doubtful = mark not in proven and _find(texts, "^" + _EITHER_WAY.format(mark=mark), mark)
        if doubtful:
            alone = len(present) == 1
            settled = _settle(table, used, texts, doubtful, notes) if alone else None
            return settled or _refuse(table, used, doubtful)
    return proven[0] if proven else "."


def _written(column: Column) -> Iterator[str]:
    """The cells that were typed as text, a line each, in pieces of bounded size."""
    if column.is_text:
        cells = column.cells if column.stored is None else column.cells[~column.stored]
        for _, chunk in Column("", 0, cells).chunks():
            text = "\n".join(chunk)
            yield text if text.isascii() else "\n".join(map(plain, chunk))


def _find(texts: list[str], pattern: str, decimal: str) -> str | None:
    """The first cell that matches and is a number with this decimal mark."""
    for text in texts:
        for match in re.finditer(pattern, text, re.MULTILINE):
            if NUMBER[decimal].fullmatch(match[0]):
                return match[0]
    return None


def _settle(
    table: Table, used: list[Column], texts: list[str], example: str, notes: Notes
) -> str | None:
    """The mark of a file whose values are all like `1.234` or all like `1,234`, if it shows."""
    if "." in example and table.delimiter == ",":
        return "."
    elsewhere = {
        marks[0]
        for column in table.columns
        if column not in used and column.is_text and column.stored is None
        if all(map(is_number, column.glimpse))
        for cell in column.glimpse
        if len(marks := [mark for mark in NUMBER if NUMBER[mark].fullmatch(plain(cell))]) == 1
    }
    if len(elsewhere) == 1 and (mark := elsewhere.pop()) in example:
        return mark
    if "," in example or any(
        "," in cell and is_number(cell) for c in table.columns for cell in c.glimpse
    ):
        return None
    # Beside a bare 850, 1.200 may well be twelve hundred.
    with_points = [text for text in texts if "." in text]
    if any(re.search(r"^[^\d\n]{0,4}\d+[^\d\n.]{0,2}$", text, re.M) for text in with_points):
        return None
    if table.delimiter == ";":
        notes.cautions.append(
            f"took the point in {quote(example)} as a decimal mark (--decimal , reads thousands)"
        )
    return "."


def _refuse(table: Table, used: list[Column], example: str) -> NoReturn:
    place = ""
    for column in used:
        if column.is_text and (rows := column.where(lambda cell: plain(cell) == example)).any():
            place = f"{table.place(int(rows.argmax()), column)}: "
            break
    mark = "," if "," in example else "."
    raise DataError(
        f"{place}{quote(example)} can be read two ways. Use --decimal {mark} if it is "
        f"{example.replace(',', '.')}, or --decimal {_OTHER[mark]} if it is "
        f"{example.replace(mark, '')}."
    )
