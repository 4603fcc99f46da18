"""What a number looks like in a cell."""

import math
import re
import unicodedata

from iwjax.data.mode_words import NA, NOTHING, UNKNOWN

EXACT, RIGHT, LEFT = range(3)
PREFIX = r"(?P<prefix>[<>]=?|[≤≥])? ?"
SUFFIX = r" ?(?P<suffix>[*+†])?"

_MISSING = NOTHING | UNKNOWN | {"tbd"}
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


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)"
    return re.compile(rf"{PREFIX}(?P<digits>[-+]?{digits}(?:[eEdD][-+]?\d+)?){SUFFIX}")


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_BAD = (math.nan, EXACT)
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


def plain(cell: str) -> str:
    """Returns the cell with full-width digits, odd spaces and typeset signs made ASCII."""
    # NFKC would turn 10³ into 103.
    if cell.isascii() or _RAISED_DIGITS.search(cell):
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)


def is_number(cell: str) -> bool:
    """Returns whether the cell is a number with either decimal mark, censored or not."""
    cell = plain(cell)
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def censoring(prefix: str | None, suffix: str | None) -> int | None:
    """Returns what the marks around a value say: EXACT, RIGHT, LEFT, or None if they conflict."""
    if prefix and prefix.startswith(("<", "≤")):
        return None if suffix else LEFT
    return RIGHT if prefix or suffix else EXACT


def parse_number(cell: str, decimal: str) -> tuple[float, int]:
    """Returns the cell's number, or nan if it is none, and its kind of `censoring`."""
    match = NUMBER[decimal].fullmatch(plain(cell))
    if not match:
        return _BAD
    prefix, digits, suffix = match.groups()
    kind = censoring(prefix, suffix)
    return _BAD if kind is None else (float(digits.translate(_TO_PYTHON[decimal])), kind)


def is_marked(cell: str) -> bool:
    """Returns whether the cell carries a censoring mark."""
    match = re.fullmatch(f"{PREFIX}.*?{SUFFIX}", plain(cell))
    return bool(match and any(match.groups()))


def is_na(cell: str) -> bool:
    """Returns whether the cell is empty or `NA`, and so missing even in a column of words."""
    return cell.lower() in NA


def is_missing(cell: str) -> bool:
    """Returns whether the cell says that there is no value. A non-detect is a value."""
    return cell.lower() in _MISSING


def is_infinite(cell: str, signs: str = "+-") -> bool:
    """Returns whether the cell is infinity with one of these signs."""
    word = plain(cell).lower()
    sign = "-" if word.startswith("-") else "+"
    return sign in signs and word.removeprefix(sign) in _INFINITE


def is_open_end(cell: str, signs: str = "+-") -> bool:
    """Returns whether the cell leaves an interval open towards infinity with one of these signs."""
    return cell.lower() in BLANK or is_infinite(cell, signs)


def is_spoilt(cell: str) -> bool:
    """Returns whether the cell stands where a number was meant: `n/a`, `#DIV/0!`, `1.o`."""
    return bool(cell) and (
        is_open_end(cell)
        or cell.lower() in ("true", "false")
        or bool(re.match(SHEET_ERROR, cell))
        or bool(_NUMBERS.fullmatch(cell))
        or (len(cell) < 40 and bool(_TYPO.fullmatch(cell)))
        or (is_worded_number(cell) and bool(re.search(r"\d[.,]\d", cell)))
    )


def is_worded_number(cell: str) -> bool:
    """Returns whether the cell is a number beside a word: `about 12`, `12 h`, but also `Lot 1`."""
    return len(cell) < 40 and bool(_WORDED.fullmatch(cell))
