"""What a number looks like in a cell, and which of `.` and `,` is a table's decimal mark."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NoReturn

from iwjax.errors import DataError
from iwjax.io.table import Column, Notes, Table
from iwjax.io.wording import quote

EXACT, RIGHT, LEFT = range(3)
PREFIX = r"(?P<prefix>[<>]=?|[≤≥])? ?"
SUFFIX = r" ?(?P<suffix>[*+†])?"

# What programs write for a missing value. The other words could name a group or an outcome.
_NA = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"})
UNKNOWN = frozenset({"?", "missing", "unknown"})
_MISSING = _NA | UNKNOWN | {"-", "--", "\u2013", "\u2014", ".", "none", "tbd"}
NOT_DETECTED = frozenset({"nd", "n.d."})
BLANK = _MISSING | NOT_DETECTED
_INFINITE = frozenset({"inf", "infinity", "∞"})
UNCALCULATED = "#UNCALCULATED!"
SHEET_ERROR = r"#(?:N/A|NV|DIV/0!|[A-Z]+[!?]|¡[A-Z/0]+!|#+$)|Err:\d+"
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2217": "*", "\u2019": "'", "\u00b7": "."})
_RAISED_DIGITS = re.compile("[\u00b2\u00b3\u00b9\u2070-\u2079\u2080-\u2089\u2460-\u24ff]")
_TYPO = re.compile(r"\W{0,3}\d[\d.,]*(?:[^\d\s]{1,2}[\d.,]*){0,2}\W{0,2}|[oOlI][.,]\d+")
_NUMBERS = re.compile(r"[<>]?\d[\d.,;*+<>\s]*")
_WORDED = re.compile(r"(?:[^\W\d]+[.:]? ?|\W ?)?\d[\d.,]*(?: ?[^\W\d]+\.?| ?\W)?")
_OTHER = {".": ",", ",": "."}
# A line of this form could be a thousand or so, or a little over one.
_EITHER_WAY = r"[^\d\n.,]{{0,4}}[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d\n.,eE]{{0,2}}$"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)"
    return re.compile(rf"{PREFIX}(?P<digits>[-+]?{digits}(?:[eEdD][-+]?\d+)?){SUFFIX}")


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def plain(cell: str) -> str:
    """The cell with full-width digits, odd spaces and typeset signs made ASCII."""
    # NFKC would turn 10³ into 103.
    if cell.isascii() or _RAISED_DIGITS.search(cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, censored or not."""
    cell = plain(cell)
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def censoring(prefix: str | None, suffix: str | None) -> int | None:
    """What the marks around a value say: EXACT, RIGHT or LEFT, or None if they conflict."""
    if prefix and prefix.startswith(("<", "≤")):
        return None if suffix else LEFT
    return RIGHT if prefix or suffix else EXACT


def is_marked(cell: str) -> bool:
    """Whether the cell carries a censoring mark."""
    match = re.fullmatch(f"{PREFIX}.*?{SUFFIX}", plain(cell))
    return bool(match and any(match.groups()))


def is_na(cell: str) -> bool:
    """Whether the cell is empty or `NA`, and so missing even in a column of words."""
    return cell.lower() in _NA


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value. A non-detect is a value, and is not missing."""
    return cell.lower() in _MISSING


def is_blank(cell: str) -> bool:
    """Whether the cell is missing or a non-detect."""
    return cell.lower() in BLANK


def is_infinite(cell: str, signs: str = "+-") -> bool:
    """Whether the cell is infinity with one of these signs."""
    word = plain(cell).lower()
    sign = "-" if word.startswith("-") else "+"
    return sign in signs and word.removeprefix(sign) in _INFINITE


def is_open_end(cell: str, signs: str = "+-") -> bool:
    """Whether the cell leaves an interval open towards infinity with one of these signs."""
    return is_blank(cell) or is_infinite(cell, signs)


def is_spoilt(cell: str) -> bool:
    """Whether the cell stands where a number was meant: `n/a`, `#DIV/0!`, `1.o`."""
    return bool(cell) and (
        is_open_end(cell)
        or cell.lower() in ("true", "false")
        or bool(re.match(SHEET_ERROR, cell))
        or bool(_NUMBERS.fullmatch(cell))
        or (len(cell) < 40 and bool(_TYPO.fullmatch(cell)))
        or (is_worded(cell) and bool(re.search(r"\d[.,]\d", cell)))
    )


def is_worded(cell: str) -> bool:
    """Whether the cell is a number with a word beside it: `about 12`, `12 h`, but also `Lot 1`."""
    return len(cell) < 40 and bool(_WORDED.fullmatch(cell))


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
