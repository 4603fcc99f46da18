"""Workbooks, `.npy` files and data frames."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from iwjax.errors import DataError
from iwjax.io import ReadOptions, load
from iwjax.io.formats import sources


def workbook(far_cell=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row if isinstance(row, list) else [row])
        if far_cell:
            sheet[far_cell] = "x"
    file = io.BytesIO()
    book.save(file)
    return io.BytesIO(file.getvalue())


def rewritten(file, part, change):
    """The workbook with the XML of one part changed."""
    result = io.BytesIO()
    with zipfile.ZipFile(file) as original, zipfile.ZipFile(result, "w") as archive:
        for name in original.namelist():
            xml = original.read(name)
            archive.writestr(name, change(xml.decode()) if name.endswith(part) else xml)
    return io.BytesIO(result.getvalue())


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return io.BytesIO(file.getvalue())


def test_stored_numbers_do_not_depend_on_the_decimal_mark_of_typed_ones():
    reading = load(workbook(data=["x", 1.234, "2,5*", 850]))
    assert reading.time.tolist() == [1.234, 2.5, 850]
    assert reading.event.tolist() == [True, False, True]


def test_a_sheet_of_notes_is_passed_over_and_named():
    reading = load(workbook(notes=["Made in", 2024], data=["x", 5, 9, 7]))
    assert reading.time.tolist() == [5, 9, 7]
    assert "'notes'" in reading.description


def test_two_sheets_of_data_need_a_choice():
    sheets = {"north": ["x", 5, 9, 7], "south": ["x", 4, 8, 6]}
    with pytest.raises(DataError, match=r"'north' and 'south'.*--sheet"):
        load(workbook(**sheets))
    assert load(workbook(**sheets), ReadOptions(sheet="South")).time.tolist() == [4, 8, 6]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2", datetime.date(2024, 5, 1), True])
@pytest.mark.parametrize("row", [2, 3, 5])
def test_a_cell_without_a_number_is_never_a_blank_row(cell, row):
    rows = ["x", 5, 9, 7]
    rows.insert(row - 1, cell)
    with pytest.raises(DataError, match=f"row {row}, column 'x'"):
        load(workbook(data=rows))


@pytest.mark.parametrize("address", [r' r="[A-Z]\d+"', r' r="\d+"', r' r="[A-Z]?\d+"'])
@pytest.mark.parametrize("cell", ["#DIV/0!", "=B2*2"])
@pytest.mark.parametrize("row", [2, 3, 4])
def test_faulty_cells_are_found_without_their_addresses(address, cell, row):
    rows = [["name", "x"], ["A", 5], ["B", 9], ["C", 7]]
    rows[row - 1][1] = cell
    file = rewritten(workbook(data=rows), "sheet1.xml", lambda xml: re.sub(address, "", xml))
    with pytest.raises(DataError, match=f"row {row}, column 'x'.*(#DIV/0!|no saved result)"):
        load(file, ReadOptions(skip_missing=True))


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm", "hh:mm:ss", "mm:ss", 'd "days" h:mm'])
@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
def test_xlsx_durations(shown, epoch):
    hours, book, file = [1.5, 24, 36, 1428, 1452, 9000], openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    book.active.append(["repair time", "cost"])
    for row, value in enumerate(hours, 2):
        book.active.append([value / 24, row * row])
        book.active.cell(row, 1).number_format = shown
    book.save(file)
    assert load(io.BytesIO(file.getvalue())).time.tolist() == hours


def test_xls_durations():
    assert load(Path(__file__).parent / "files/durations.xls").time.tolist() == [1.5, 24, 36]


def test_ods_durations():
    cells = "".join(
        f'<table:table-row><table:table-cell office:value-type="time" office:time-value="{iso}"/>'
        "</table:table-row>"
        for iso in ("PT01H30M00S", "PT26H15M00S", "P2DT3H")
    )
    file = rewritten(
        Path(__file__).parent / "files/leukaemia.ods",
        "content.xml",
        lambda xml: re.sub("<table:table-row.*</table:table-row>", cells, xml),
    )
    assert load(file).time.tolist() == [1.5, 26.25, 51]


def test_date_cells():
    day = datetime.datetime
    rows = [["a", "b"], [day(2021, 3, 3), day(2021, 4, 5, 12)], [day(2021, 9, 1), None]]
    options = ReadOptions(start="a", end="b", as_of="2021-12-31")
    reading = load(workbook(notes=["Made in", 2024], data=rows), options)
    assert (reading.time.tolist(), reading.event.tolist()) == ([33.5, 121], [True, False])


def test_a_far_away_cell_is_refused():
    with pytest.raises(DataError, match="far-away"):
        load(workbook("XFD1048576", data=["x", 5, 9]))


def test_an_ods_cell_repeated_without_end_is_refused():
    file = io.BytesIO()
    with zipfile.ZipFile(Path(__file__).parent / "files/leukaemia.ods") as original:
        xml = original.read("content.xml").replace(
            b'repeated="1024"', b'repeated="1024" office:value-type="float" office:value="1"'
        )
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("content.xml", xml)
    with pytest.raises(DataError, match="limit"):
        load(io.BytesIO(file.getvalue()))


def test_the_size_limit_holds_after_unzipping(monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 100_000)
    with pytest.raises(DataError, match="unzipped"):
        load(workbook(data=[1.5] * 3000))


def test_npy():
    assert load(npy(np.array([5, 9, 7], ">f4"))).time.tolist() == [5, 9, 7]
    records = np.array([(5.0, True), (9.0, False)], [("time", "f8"), ("event", "?")])
    assert load(npy(records)).event.tolist() == [True, False]


def test_a_matrix_is_pooled_only_when_asked():
    matrix = np.asfortranarray([[5.0, 3.5], [9.0, 7.5]])
    with pytest.raises(DataError, match="--time"):
        load(npy(matrix))
    assert load(npy(matrix), ReadOptions(pool=True)).time.tolist() == [5, 3.5, 9, 7.5]


def test_npy_is_never_unpickled():
    with pytest.raises(DataError, match="pickled"):
        load(npy(np.array([1.5, None], object)))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames(frame):
    reading = load(frame({"id": [4, 9], "Hours": [1.234, 850.0], "state": ["F", "S"]}))
    assert (reading.time.tolist(), reading.event.tolist()) == ([1.234, 850], [True, False])
    with pytest.raises(DataError, match="row 2, column 'x'"):
        load(frame({"x": [1.5, None, 2.5]}))
    with pytest.raises(DataError, match="row 1, column 'x'"):
        load(frame({"x": [datetime.date(2024, 5, 1), datetime.date(2024, 6, 1)]}))


@pytest.mark.parametrize("series", [pd.Series([5, 9], dtype="Int64"), pl.Series([5, 9])])
def test_series(series):
    assert load(series).time.tolist() == [5, 9]


def test_a_named_index_is_a_column():
    reading = load(pd.Series([5.5, 5.5, 9.0], name="hours").value_counts())
    assert (reading.time.tolist(), reading.weights.tolist()) == ([5.5, 9], [2, 1])
