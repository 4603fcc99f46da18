"""A look inside a workbook before calamine opens it.

Calamine lays a sheet out as one dense rectangle, so a stray far-away cell can end the process, and
it hands over an error such as #DIV/0! as an empty cell, which would pass for a blank row.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from iwjax.errors import DataError
from iwjax.io import limits
from iwjax.io.wording import quote

# The text of each faulty cell at (row, column) counted from 0.
Faults = dict[tuple[int, int], str]
ANY_SHEET = ""

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ERROR = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\bt=["']e["'][^<>]*(?<!/)>.*?</(?:\w+:)?c>""", re.S)
_UNCALCULATED = re.compile(
    rb"""<c\s(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)
# BIFF8's BOOLERR record holding an error, and FORMULA record whose result is one.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(...\x00)..[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00..(...\x00)..\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00\x00\x00\xff\xff",
    re.S,
)


def scan_workbook(content: bytes) -> dict[str, Faults]:
    """Refuse a workbook past the limits, and find its faulty cells."""
    if not content.startswith(b"PK"):  # an xls sheet has at most 65,536 by 256 cells
        places = (struct.unpack("<HH", a or b) for a, b in _XLS_ERROR.findall(content))
        return {ANY_SHEET: dict.fromkeys(places, "#ERROR!")}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(part.file_size for part in archive.infolist()), "unzipped, it")
        if "content.xml" in archive.namelist():
            return _OdsScan().run(archive.open("content.xml"))
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("this is an archive, but not an xlsx or ods workbook. Save it as one.")
        return {name: _scan_xlsx(name, archive.open(path)) for name, path in _xlsx_sheets(archive)}


def check_extent(sheet: str, rows: int, columns: int) -> None:
    if rows * columns > limits.MAX_SHEET_CELLS:
        raise DataError(
            f"sheet {quote(sheet)} reaches row {rows:,} and column {columns:,}, past the limit of "
            f"{limits.MAX_SHEET_CELLS:,} cells. Delete any stray far-away cell, or save as CSV."
        )


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    paths = {path.lower(): path for path in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        path = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lower()[1:]
        if path in paths:
            yield sheet.get("name", ""), paths[path]


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _scan_xlsx(sheet: str, xml: IO[bytes]) -> Faults:
    faults: Faults = {}
    rows = columns = 0
    overlap = b""
    while block := xml.read(2**22):
        text, overlap = overlap + block, block[-(2**14) :]
        if cells := _CELL.findall(text):
            letters, digits = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(digits)))
            columns = max(columns, *map(_column_number, set(letters)))
            check_extent(sheet, rows, columns)
        errors = _ERROR.findall(text) if b'"e"' in text or b"'e'" in text else []
        for cell in errors + (_UNCALCULATED.findall(text) if b"<f" in text else []):
            if place := _CELL.match(cell):
                shown = re.search(rb"v>(#[^<]+)<", cell)
                faults[int(place[2]) - 1, _column_number(place[1]) - 1] = (
                    shown[1].decode(errors="replace") if shown else "#UNCALCULATED!"
                )
    return faults


class _OdsScan:
    """An ods file gives no addresses, only how often each row and cell repeats."""

    def __init__(self) -> None:
        self.faults: dict[str, Faults] = {}
        self.sheet = ""
        self.row = self.next_row = self.column = self.width = 0

    def run(self, xml: IO[bytes]) -> dict[str, Faults]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.ParseFile(xml)
        return self.faults

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.sheet, self.next_row, self.width = (
                attributes.get("table:name", ""),
                0,
                0,
            )
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if attributes.get("calcext:value-type") == "error":
                self.faults.setdefault(self.sheet, {})[self.row, self.column] = "#ERROR!"
            self.column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                self.width = max(self.width, self.column)
                check_extent(self.sheet, self.next_row, self.width)
