"""Text to a grid of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat

import numpy as np

from iwjax.errors import DataError
from iwjax.io import delimiters, limits
from iwjax.io.numerals import SHEET_ERROR, is_number
from iwjax.io.options import ReadOptions
from iwjax.io.table import TEXT, Cells, Grid, Integers, Notes
from iwjax.io.wording import plural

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


def text_grid(text: str, options: ReadOptions, notes: Notes) -> Grid:
    text = _tidy(text)
    limits.check_shape(text.count("\n"))
    if re.match(r'\s*(?:<[?!]?[a-zA-Z]{3,}[^\n]{0,400}>|\[?\s*\{\s*")', text[:2000]):
        raise DataError("this is HTML, XML or JSON. Save the table as CSV or xlsx.")
    declared = _SEP_LINE.match(text)
    text, comment = _without_comments(text[declared.end() :] if declared else text, notes)
    text = _without_list_punctuation(text)
    named = options.delimiter or (declared[1] if declared else None)
    delimiter = (
        delimiters.named_delimiter(named) if named else delimiters.find_delimiter(text, options)
    )
    if len(delimiter) == 1 and delimiter != delimiters.SPACE and '"' in text:
        batches = _quoted_batches(text, delimiter)
    else:
        batches = _plain_batches(text, delimiter)
    cells, widths, lines = _pad(batches)
    names = tuple(delimiters.split(comment[:1000], delimiter))
    return Grid(cells, lines, widths, delimiter=delimiter, comment_names=names)


def _tidy(text: str) -> str:
    """One kind of line end, and none of the invisible marks that editors leave."""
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
    """The text with comments emptied, so that lines keep their numbers, and the last one on top."""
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
    """A list copied from code or a sentence has brackets around it or a full stop after it."""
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
        if delimiter == delimiters.NONE and '"' not in chunk:
            yield lines, repeat(1, len(lines)), numbers
        elif len(delimiter) == 1 and delimiter != delimiters.SPACE:
            widths = [line.count(delimiter) + 1 for line in lines]
            yield chunk.replace("\n", delimiter).split(delimiter), widths, numbers
        else:
            simple = delimiter == delimiters.SPACE and not re.search(r"[^\w.,\- \t\n]", chunk)
            rows = [line.split() if simple else delimiters.split(line, delimiter) for line in lines]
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
    """Whether a cell of several lines is really rows of data after a stray quotation mark."""
    inner = (line.split(delimiter) for cell in row if "\n" in cell for line in cell.split("\n"))
    return any(len(parts) >= max(2, len(row)) and any(map(is_number, parts)) for parts in inner)


def _pad(batches: Iterator[Batch]) -> tuple[Cells, Integers, Integers]:
    parts = []
    rows, width = 0, 1
    for flat, row_widths, row_lines in batches:
        widths = np.fromiter(row_widths, np.int64)
        rows, width = rows + len(widths), max(width, int(widths.max()))
        limits.check_shape(rows, width)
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
