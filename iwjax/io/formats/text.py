"""Text to a grid of cells, and the search for the delimiter that separates them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import names
from iwjax.io.cells.numerals import SHEET_ERROR, is_number
from iwjax.io.cells.table import TEXT, CellGrid, Cells, Integers, Notes
from iwjax.io.cells.times import has_time_units, is_date_or_duration, is_duration
from iwjax.io.formats import sources
from iwjax.io.reading import ReadOptions
from iwjax.io.wording import plural, quote

# Cells in reading order, the number of them in each row, and each row's line.
Batch = tuple[list[str], Iterable[int], Iterable[int]]

_CHUNK = 2**20
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;]*(?=\n)', re.IGNORECASE)
_FENCE = re.compile(r"^ *```.*", re.MULTILINE)
_RULE = re.compile(r"^(?=.*(?:---|===|___))[-=_+|: \t]+$", re.MULTILINE)
# `# of units` is a column's name.
_COMMENT = rf'^ *(?!{SHEET_ERROR}|"?# of )(?:#{{}}|//|%(?![,;\t])|"# )(.*)'
# A remark about censoring stays in its cell, where it is refused and so not overlooked.
_REMARK = re.compile(r"(?<=[\d*+]) +# (?!.*(?i:cens|susp|alive|running))[^\n,;\t\"]*$", re.M)
_LIST_BRACKETS = {"[": "]", "{": "}", "(": ")", "c(": ")"}
NONE = ""
SPACE = " "
GAP = "  "  # columns aligned with spaces, whose cells may hold single ones
COMMA_SPACE = ", "  # a list of numbers that have commas of their own
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": NONE, "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 400
_SAMPLE_WIDTH = 1000
_TIMED_LINES = 60
_NOT_ONLY_NUMBERS = re.compile(r"[:/]|\d[-\s]?[^\W\d]|[^\W\d][-. ]*\d|\d-\d|\.\s?\d+\.")
# A quotation, or a word with the censoring mark or bracketed unit that belongs to it.
_WORD = re.compile(
    r'"([^"]*)"|((?:[<>≤≥]=? )?[^ \t]+(?: [*+](?![^ \t])| [(\[][^()\[\]]{0,40}[)\]])?)'
)


def text_grid(text: str, options: ReadOptions, notes: Notes) -> CellGrid:
    text = _tidy(text)
    sources.check_shape(text.count("\n"))
    if re.match(r'\s*(?:<[?!]?[a-zA-Z]{3,}[^\n]{0,400}>|\[?\s*\{\s*")', text[:2000]):
        raise DataError("this is HTML, XML or JSON. Save the table as CSV or xlsx.")
    declared = _SEP_LINE.match(text)
    text, comment = _without_comments(text[declared.end() :] if declared else text, notes)
    text = _without_list_punctuation(text)
    named = options.delimiter or (declared[1] if declared else None)
    delimiter = _named_delimiter(named) if named else _find_delimiter(text, options)
    if len(delimiter) == 1 and delimiter != SPACE and '"' in text:
        batches = _quoted_batches(text, delimiter)
    else:
        batches = _plain_batches(text, delimiter)
    cells, widths, lines = _pad(batches)
    names = tuple(_split(comment[:1000], delimiter))
    return CellGrid(cells, lines, widths, delimiter=delimiter, comment_names=names)


def _tidy(text: str) -> str:
    """Returns the text with one kind of line end, and without editors' invisible marks."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").rstrip("\x1a\0")
    for line_end in "\r\f\u2028":
        text = text.replace(line_end, "\n")
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    if "\0" in text:
        raise DataError(
            "this is neither text nor a workbook. Save the table as CSV or xlsx, "
            "or name its encoding with --encoding."
        )
    return text if text.isascii() else text.encode("utf-8", "replace").decode("utf-8")


def _without_comments(text: str, notes: Notes) -> tuple[str, str]:
    """Returns the text with its comment lines emptied, and the last comment above the data."""
    if "```" in text:
        text = _FENCE.sub("", text)
    if any(rule in text for rule in ("---", "===", "___")):
        text = _RULE.sub("", text)
    if not any(mark in text for mark in ("#", "%", "//")):
        return text, ""
    # `#1`, `#2` down the first column are labels, not rows commented out.
    labels = len(re.findall(r"^#\d+[,;\t ]", text, re.MULTILINE))
    is_labelled = labels > 1 and not re.search(r"^ *\d", text, re.MULTILINE)
    comment = re.compile(_COMMENT.format(r"(?![\d,;\t])" if is_labelled else ""), re.MULTILINE)
    bare, count = comment.subn("", text)
    first_number = re.search(r"\d", bare)
    lines_on_top = bare.count("\n", 0, first_number.start()) if first_number else 0
    on_top = comment.findall("\n".join(text.split("\n", lines_on_top)[:lines_on_top]))
    bare, remarks = _REMARK.subn("", bare) if " # " in bare else (bare, 0)
    if count + remarks:
        notes.skipped.append(plural(count + remarks, "comment"))
    return bare, on_top[-1].strip(" ") if on_top else ""


def _without_list_punctuation(text: str) -> str:
    """Returns the text without the brackets or full stop of a list copied from code or prose."""
    text = text.rstrip("\n ")
    body = text.lstrip()
    for opening, closing in _LIST_BRACKETS.items():
        if body.startswith(opening) and body.find(closing) == len(body) - 1:
            return text.replace(opening, "", 1)[:-1]
    return text[:-1] if re.search(r"[\d*+]\.$", text[-2:]) else text


def _chunks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _plain_batches(text: str, delimiter: str) -> Iterator[Batch]:
    first = 1
    for chunk in _chunks(text):
        lines = chunk.split("\n")
        numbers = range(first, first + len(lines))
        first += len(lines)
        if delimiter == NONE and '"' not in chunk:
            yield lines, repeat(1, len(lines)), numbers
        elif len(delimiter) == 1 and delimiter != SPACE:
            widths = [line.count(delimiter) + 1 for line in lines]
            yield chunk.replace("\n", delimiter).split(delimiter), widths, numbers
        else:
            simple = delimiter == SPACE and not re.search(r"[^\w.,\- \t\n]", chunk)
            rows = [line.split() if simple else _split(line, delimiter) for line in lines]
            yield list(chain.from_iterable(rows)), map(len, rows), numbers


def _quoted_batches(text: str, delimiter: str) -> Iterator[Batch]:
    lines = (line + "\n" for chunk in _chunks(text) for line in chunk.split("\n"))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    while True:
        cells: list[str] = []
        widths, numbers = [], []
        try:
            for row in islice(reader, 2**16):
                if reader.line_num > line and _swallows_rows(row, delimiter):
                    raise csv.Error
                cells += row
                widths.append(len(row))
                numbers.append(line)
                line = reader.line_num + 1
        except csv.Error:
            raise DataError(f'line {line} opens a quotation (") and does not close it.') from None
        if not widths:
            return
        yield cells, widths, numbers


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Returns whether a cell of several lines is really rows after a stray quotation mark."""
    inner = (line.split(delimiter) for cell in row if "\n" in cell for line in cell.split("\n"))
    return any(len(parts) >= max(2, len(row)) and any(map(is_number, parts)) for parts in inner)


def _pad(batches: Iterator[Batch]) -> tuple[Cells, Integers, Integers]:
    parts = []
    rows, width = 0, 1
    for flat, row_widths, row_lines in batches:
        widths = np.fromiter(row_widths, np.int64)
        rows, width = rows + len(widths), max(width, int(widths.max()))
        sources.check_shape(rows, width)
        stripped = np.strings.strip(np.array(flat, TEXT))
        parts.append((stripped, widths, np.fromiter(row_lines, np.int64)))
    cells = np.empty((rows, width), TEXT)
    all_widths, lines = np.empty(rows, np.int64), np.empty(rows, np.int64)
    while parts:
        part, widths, numbers = parts.pop()
        where = slice(rows - len(widths), rows)
        rows = where.start
        if len(part) == len(widths) * width:
            cells[where] = part.reshape(-1, width)
        else:
            cells[where][np.arange(width) < widths[:, None]] = part
        all_widths[where], lines[where] = widths, numbers
    return cells, all_widths, lines


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == NONE:
        return [line.strip().removeprefix('"').removesuffix('"').strip()]
    if delimiter == SPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if delimiter == GAP:
        return re.split(r"\s{2,}", line.strip())
    if delimiter == COMMA_SPACE:
        return re.split(r",\s+|,$", line.strip())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _named_delimiter(name: str) -> str:
    delimiter = _SPELLED.get(name.lower(), name)
    if len(delimiter) > 1 or delimiter.isalnum() or delimiter in ('"', "\n", "\r", "\0"):
        raise DataError(f"--delimiter takes one character, tab, space or none, not {quote(name)}.")
    return delimiter


def _find_delimiter(text: str, options: ReadOptions) -> str:
    """Returns the delimiter under which the most lines hold a number."""
    found = islice(re.finditer(r"[^\n]+", text), _SAMPLE_LINES)
    lines = [line for match in found if (line := match[0][:_SAMPLE_WIDTH]).strip()]
    if (delimiter := _delimiter_of_times(lines, options)) is not None:
        return delimiter
    rows = {d: [line for line in lines if _is_row(line, d)] for d in ("\t", ";", "|", ",", NONE)}
    most = max(map(len, rows.values()))
    # Unlike commas and spaces, these are never part of a number.
    for delimiter in "\t;|":
        if 2 * len(rows[delimiter]) >= most and rows[delimiter]:
            # Numbers may be separated by spaces as well as tabs.
            by_spaces = delimiter == "\t" and all(_all_numbers(line, SPACE) for line in rows["\t"])
            is_mixed = by_spaces and not all(_all_numbers(line, "\t") for line in rows["\t"])
            return SPACE if is_mixed else delimiter
    spaced = [line for line in lines if _is_row(line, SPACE)]
    lists = [line for line in spaced if _all_numbers(line, SPACE)]
    listed = [line for line in rows[","] if _all_numbers(line, ",")]
    # These could each be one number. Five groups of digits are a list.
    lone = [line for line in rows[NONE] if len(re.findall(r"[ ,]", line.strip())) < 4]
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
    timed = [line for line in lines if any(map(is_date_or_duration, _split(line, SPACE)))]
    return SPACE if 2 * sum(" " in line.strip() for line in timed) > len(lines) > 2 * most else NONE


def _delimiter_of_times(lines: list[str], options: ReadOptions) -> str | None:
    """Returns a delimiter that splits no date or duration at its own spaces and commas."""
    rows = [line for line in lines if re.search(r"\d", line)][-_TIMED_LINES:]
    if not any(_NOT_ONLY_NUMBERS.search(line) for line in rows):
        return None

    def separates(delimiter: str) -> bool:
        table = (_split(line, delimiter) for line in rows if delimiter in line)
        timed = sum(
            len(cells) > 1 and any(is_date_or_duration(c) or has_time_units(c) for c in cells)
            for cells in table
        )
        return 2 * timed > len(rows)

    for delimiter in "\t;|":
        if separates(delimiter):
            return delimiter
    whole = [line for line in rows if is_duration(_split(line, NONE)[0])]
    if 2 * len(whole) > len(rows):
        if all(re.fullmatch(r"\d+ days?", line.strip()) for line in whole):
            return None  # numbers, each with its unit beside it
        # `1:30,5` is a duration with a decimal comma only under a single name.
        above = _line_above(lines, [line for line in lines if is_duration(_split(line, NONE)[0])])
        has_pairs = any(re.search(r"\d,\d", line) and '"' not in line for line in whole)
        if not has_pairs or options.decimal == "," or (above and "," not in above):
            return NONE
    return "," if separates(",") and not any(_is_row(rows[-1], d) for d in "\t;|") else None


def _is_row(line: str, delimiter: str) -> bool:
    if delimiter == NONE:
        return is_number(_split(line, NONE)[0])
    if delimiter not in line:
        return False
    cells = _split(line, delimiter)
    return len(cells) > 1 and any(map(is_number, cells))


def _all_numbers(line: str, delimiter: str) -> bool:
    cells = [cell for cell in _split(line, delimiter) if cell]
    return len(cells) > 1 and all(map(is_number, cells))


def _is_aligned(rows: list[str]) -> bool:
    table = [_split(line, GAP) for line in rows[len(rows) // 4 :]]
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
    """Returns the delimiter of lines like `12,5` or `1 200`, which are one number or two."""
    for delimiter in (",", SPACE):
        pairs = [_split(line, delimiter) for line in rows if _is_row(line, delimiter)]
        if pairs:
            break
    else:
        return NONE
    if delimiter == "," and options.decimal == ",":
        return NONE
    above = _line_above(lines, rows)
    header = _split(above, delimiter) if above else []
    fits = len(header) == max(map(len, pairs))
    if fits and (all(map(names.is_known, header)) or (delimiter == "," and ", " not in above)):
        return delimiter
    if fits and delimiter == "," and names.is_known(header[-1]) and not names.is_unit(header[-1]):
        return delimiter
    if len(options.columns) > 1 or options.pool or (len(rows) == 1 and len(pairs[0]) > 2):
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
    """Returns a comma, unless the commas belong to numbers that something else separates."""
    inner_comma = any(re.search(r"\d,\d", line) for line in rows)
    if not inner_comma or any('"' in line for line in rows):
        return ","
    width = len(_split(rows[-1], ","))
    above = _line_above(lines, rows)
    if width > 1 and len(_split(above, ",")) == width and options.decimal != ",":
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
    headed = len(_split(above, SPACE)) == len(_split(spaced[-1], SPACE))
    if headed or options.decimal == "," or any(_all_numbers(line, SPACE) for line in spaced):
        return SPACE
    raise DataError(
        f"{quote(spaced[0])} could be split at its commas or at its spaces. "
        "Use --delimiter comma or --delimiter space."
    )
