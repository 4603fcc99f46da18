"""What separates the cells of a text, and how one line is split by it."""

import csv
import re
from itertools import islice

from iwjax.errors import DataError
from iwjax.io import names
from iwjax.io.durations import has_time_units, is_duration
from iwjax.io.kinds import is_date_or_duration
from iwjax.io.numerals import is_number
from iwjax.io.options import ReadOptions
from iwjax.io.wording import quote

NONE = ""
SPACE = " "
GAP = "  "  # columns aligned with spaces, whose cells may hold single ones
COMMA_SPACE = ", "  # a list of numbers that have commas of their own

_SPELLED = {
    "tab": "\t",
    "\\t": "\t",
    "space": SPACE,
    "none": NONE,
    "comma": ",",
    "semicolon": ";",
}
_SAMPLE_LINES = 400
_SAMPLE_WIDTH = 1000
_TIMED_LINES = 60
_NOT_ONLY_NUMBERS = re.compile(r"[:/]|\d[-\s]?[^\W\d]|[^\W\d][-. ]*\d|\d-\d|\.\s?\d+\.")
# A quotation, or a word with the censoring mark or bracketed unit that belongs to it.
_WORD = re.compile(
    r'"([^"]*)"|((?:[<>≤≥]=? )?[^ \t]+(?: [*+](?![^ \t])| [(\[][^()\[\]]{0,40}[)\]])?)'
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == NONE:
        return [line.strip().removeprefix('"').removesuffix('"').strip()]
    if delimiter == SPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if delimiter == GAP:
        return re.split(r"\s{2,}", line.strip())
    if delimiter == COMMA_SPACE:
        return re.split(r",\s+|,$", line.strip())
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def named_delimiter(name: str) -> str:
    delimiter = _SPELLED.get(name.lower(), name)
    if len(delimiter) > 1 or delimiter.isalnum() or delimiter in ('"', "\n", "\r", "\0"):
        raise DataError(f"--delimiter takes one character, tab, space or none, not {quote(name)}.")
    return delimiter


def find_delimiter(text: str, options: ReadOptions) -> str:
    """The delimiter under which the most lines hold a number."""
    found = islice(re.finditer(r"[^\n]+", text), _SAMPLE_LINES)
    lines = [line for match in found if (line := match[0][:_SAMPLE_WIDTH]).strip()]
    if (delimiter := _delimiter_of_times(lines, options)) is not None:
        return delimiter
    rows = {d: [line for line in lines if _is_row(line, d)] for d in ("\t", ";", "|", ",", NONE)}
    most = max(map(len, rows.values()))
    # Unlike commas and spaces, these are never part of a number.
    for delimiter in "\t;|":
        if 2 * len(rows[delimiter]) >= most and rows[delimiter]:
            return SPACE if _spaces_also_separate(rows[delimiter], delimiter) else delimiter
    spaced = [line for line in lines if _is_row(line, SPACE)]
    lists = [line for line in spaced if _all_numbers(line, SPACE)]
    listed = [line for line in rows[","] if _all_numbers(line, ",")]
    lone = [line for line in rows[NONE] if _is_lone(line)]
    # A stray `1 2` among single values is a bad cell, not a reason to split every line.
    several = {*lists, *listed} - {*lone}
    if (
        len(lone) > 2 * len(several)
        and 2 * len(lone) > most + (most > 2)
        and (len(lone) > 1 or len(spaced) < 3)
    ):
        return _one_column_or_more(lines, lone, options)
    if rows[","] and 2 * len(rows[","]) >= max(most, len(spaced)) - (len(listed) > 0):
        return _comma_or_space(lines, rows[","], options)
    if 2 * len(spaced) >= most and (lists or len(spaced) > len(rows[NONE])):
        return GAP if len(lines) < _SAMPLE_LINES and _is_aligned(spaced) else SPACE
    timed = [line for line in lines if any(map(is_date_or_duration, split(line, SPACE)))]
    return SPACE if 2 * sum(" " in line.strip() for line in timed) > len(lines) > 2 * most else NONE


def _delimiter_of_times(lines: list[str], options: ReadOptions) -> str | None:
    """The delimiter that leaves dates or durations whole, for all their own spaces and commas."""
    rows = [line for line in lines if re.search(r"\d", line)][-_TIMED_LINES:]
    if not any(_NOT_ONLY_NUMBERS.search(line) for line in rows):
        return None

    def separates(delimiter: str) -> bool:
        table = (split(line, delimiter) for line in rows if delimiter in line)
        timed = sum(
            len(cells) > 1 and any(is_date_or_duration(c) or has_time_units(c) for c in cells)
            for cells in table
        )
        return 2 * timed > len(rows)

    for delimiter in "\t;|":
        if separates(delimiter):
            return delimiter
    whole = [line for line in rows if is_duration(split(line, NONE)[0])]
    if 2 * len(whole) > len(rows):
        if all(re.fullmatch(r"\d+ days?", line.strip()) for line in whole):
            return None  # numbers, each with its unit beside it
        # `1:30,5` is a duration with a decimal comma only under a single name.
        above = _line_above(lines, [line for line in lines if is_duration(split(line, NONE)[0])])
        has_pairs = any(re.search(r"\d,\d", line) and '"' not in line for line in whole)
        if not has_pairs or options.decimal == "," or (above and "," not in above):
            return NONE
    return "," if separates(",") and not any(_is_row(rows[-1], d) for d in "\t;|") else None


def _is_row(line: str, delimiter: str) -> bool:
    if delimiter == NONE:
        return is_number(split(line, NONE)[0])
    if delimiter not in line:
        return False
    cells = split(line, delimiter)
    return len(cells) > 1 and any(map(is_number, cells))


def _all_numbers(line: str, delimiter: str) -> bool:
    cells = [cell for cell in split(line, delimiter) if cell]
    return len(cells) > 1 and all(map(is_number, cells))


def _is_lone(line: str) -> bool:
    """Whether the line could be one number. Five groups of digits are a list, not trillions."""
    return _is_row(line, NONE) and len(re.findall(r"[ ,]", line.strip())) < 4


def _spaces_also_separate(rows: list[str], delimiter: str) -> bool:
    return (
        delimiter == "\t"
        and all(_all_numbers(line, SPACE) for line in rows)
        and not all(_all_numbers(line, "\t") for line in rows)
    )


def _is_aligned(rows: list[str]) -> bool:
    table = [split(line, GAP) for line in rows[len(rows) // 4 :]]
    return (
        len({len(cells) for cells in table}) == 1
        and all(len(cells) > 1 and any(map(is_number, cells)) for cells in table)
        and not any(_all_numbers(cell, SPACE) for cells in table for cell in cells)
        and not any('"' in line for line in rows)
    )


def _line_above(lines: list[str], rows: list[str]) -> str:
    first = lines.index(rows[0])
    return lines[first - 1] if first else ""


def _one_column_or_more(lines: list[str], rows: list[str], options: ReadOptions) -> str:
    """Every line reads as one number, but `12,5` and `1 200` could each be two."""
    for delimiter in (",", SPACE):
        pairs = [split(line, delimiter) for line in rows if _is_row(line, delimiter)]
        if pairs:
            break
    else:
        return NONE
    if delimiter == "," and options.decimal == ",":
        return NONE
    above = _line_above(lines, rows)
    header = split(above, delimiter) if above else []
    fits = len(header) == max(map(len, pairs))
    if fits and (all(map(names.is_known, header)) or (delimiter == "," and ", " not in above)):
        return delimiter
    if fits and delimiter == "," and names.is_known(header[-1]) and not names.is_unit(header[-1]):
        return delimiter
    if len(options.columns) > 1 or options.pool:
        return delimiter
    if len(rows) == 1 and len(pairs[0]) > 2:
        return delimiter
    whole_lines = any(not _is_row(line, delimiter) for line in rows[:-1])
    padded = any(re.fullmatch(r"0\d+", cell) for cells in pairs for cell in cells[1:])
    last = {cells[-1] for cells in pairs}
    flags = last <= {"0", "1"} or last <= {"1", "2"}
    titled = len(header) == 1 and len(pairs[0]) == 2
    starts_with_zero = any(cells[0] == "0" for cells in pairs)
    if whole_lines or padded or (delimiter == "," and not flags and (titled or starts_with_zero)):
        return NONE
    example = next(line for line in rows if _is_row(line, delimiter)).strip()
    raise DataError(
        f"{quote(example)} could be one number or several. Use --delimiter none for one (with "
        f"--decimal , if a comma is its decimal mark), or --delimiter "
        f"{'space' if delimiter == SPACE else 'comma'} for several."
    )


def _comma_or_space(lines: list[str], rows: list[str], options: ReadOptions) -> str:
    """Commas split the lines, unless they belong to numbers that something else separates."""
    inner_comma = any(re.search(r"\d,\d", line) for line in rows)
    if not inner_comma or any('"' in line for line in rows):
        return ","
    width = len(split(rows[-1], ","))
    above = _line_above(lines, rows)
    if width > 1 and len(split(above, ",")) == width and options.decimal != ",":
        return ","
    lists = [line for line in rows if _all_numbers(line, COMMA_SPACE)]
    # In `1.5,2.5, 3.5` the first comma is only a separator that lacks its space.
    has_points = not options.decimal and any(re.search(r"\d\.\d", line) for line in rows)
    if lists and not has_points and all(line in lists or _is_row(line, NONE) for line in rows):
        return COMMA_SPACE
    if any(re.search(r"(?<!\d),|,(?!\d)", line) for line in rows):
        return ","
    spaced = [line for line in rows if _is_row(line, SPACE)]
    if 2 * len(spaced) < len(rows):
        return ","
    headed = len(split(above, SPACE)) == len(split(spaced[-1], SPACE))
    if headed or options.decimal == "," or any(_all_numbers(line, SPACE) for line in spaced):
        return SPACE
    raise DataError(
        f"{quote(spaced[0])} could be split at its commas or at its spaces. "
        "Use --delimiter comma or --delimiter space."
    )
