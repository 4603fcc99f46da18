"""What a number looks like in a cell."""

import re
import unicodedata

LEFT_PREFIXES = ("<", "≤")

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "<na>",
        "null",
    }
    | {"none", "nd", "n.d.", "missing", "unknown", "tbd"}
)
INFINITE = frozenset({"inf", "+inf", "infinity", "+infinity", "∞"})
SHEET_ERROR = r"#(?:N/A|NV|DIV/0!|[A-Z]+[!?]|¡[A-Z/0]+!|#+$)|Err:\d+"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)"
    return re.compile(
        rf"(?P<prefix>[<>]=?|[≤≥])? ?(?P<digits>[-+]?{digits}(?:[eEdD][-+]?\d+)?)"
        r" ?(?P<suffix>[*+†])?"
    )


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2217": "*", "\u2019": "'", "\u00b7": "."})
_RAISED_DIGITS = re.compile("[\u00b2\u00b3\u00b9\u2070-\u2079\u2080-\u2089\u2460-\u24ff]")
_TYPO = re.compile(r"\W{0,3}\d[\d.,]*(?:[^\d\s]{1,2}[\d.,]*){0,2}\W{0,2}|[oOlI][.,]\d+")
_NUMBERS = re.compile(r"[<>]?\d[\d.,;*+<>\s]*")
_WORDED = re.compile(r"(?:[^\W\d]+[.:]? ?|\W ?)?\d[\d.,]*(?: ?[^\W\d]+\.?| ?\W)?")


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


def is_spoilt(cell: str) -> bool:
    """Whether the cell stands where a number was meant: `n/a`, `#DIV/0!`, `1.o`."""
    return bool(cell) and (
        cell.lower() in MISSING
        or cell.lower().lstrip("-") in INFINITE
        or cell.lower() in ("true", "false")
        or bool(re.match(SHEET_ERROR, cell))
        or bool(_NUMBERS.fullmatch(cell))
        or (len(cell) < 40 and bool(_TYPO.fullmatch(cell)))
        or (is_worded(cell) and bool(re.search(r"\d[.,]\d", cell)))
    )


def is_worded(cell: str) -> bool:
    """Whether the cell is a number with a word beside it: `about 12`, `12 h`, but also `Lot 1`."""
    return len(cell) < 40 and bool(_WORDED.fullmatch(cell))
