"""Real files, against the clean CSVs as NumPy reads them."""

from pathlib import Path

import numpy as np
import pytest

from iwjax.errors import DataError
from iwjax.io import ReadOptions, load

FILES = Path(__file__).parent / "files"
REPAIR = np.loadtxt(FILES / "repair.csv", skiprows=1)
MONTHS, EVENT = np.loadtxt(FILES / "leukaemia.csv", skiprows=1, delimiter=",").T


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.glob("repair*")))
def test_repair(name):
    reading = load(FILES / name)
    counts = 1 if reading.weights is None else reading.weights.astype(int)
    assert np.repeat(reading.time, counts).tolist() == REPAIR.tolist()
    assert reading.event is None


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.glob("leukaemia*")))
def test_leukaemia(name):
    reading = load(FILES / name)
    assert reading.time.tolist() == MONTHS.tolist()
    assert reading.event.tolist() == EVENT.astype(bool).tolist()


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("ask-two-columns.csv", ["north", "south", "--time"]),
        ("ask-bad-cell.csv", ["line 9", "1.o"]),
        ("ask-zero.csv", ["line 2", "must be positive", "<limit", "left-censored"]),
        ("error-cell.xls", ["row 3", "#ERROR!"]),
        ("absent.csv", ["absent.csv", "cannot be read"]),
        (".", ["cannot be read"]),
    ],
)
def test_refusal_names_the_cause(name, parts):
    with pytest.raises(DataError) as refusal:
        load(FILES / name)
    assert [part for part in parts if part not in str(refusal.value)] == []


def test_description_says_what_was_read_skipped_and_ignored():
    reading = load(FILES / "repair-excel-german.csv")
    assert reading.label == "Dauer (h)"
    for part in ("46 rows", "german.csv", "decimal commas", "Sendeempfänger", "column 'Nr.'"):
        assert part in reading.description


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", ";.", "\t,", " .", " ,", "|."])
def test_saved_again(tmp_path, encoding, line_end, delimiter, decimal):
    changes = {ord(","): delimiter, ord("."): decimal, ord("\n"): line_end}
    text = (FILES / "leukaemia.csv").read_text().translate(changes)
    (tmp_path / "saved").write_bytes(text.encode(encoding))
    reading = load(tmp_path / "saved")
    assert reading.time.tolist() == MONTHS.tolist()
    assert reading.event.sum() == EVENT.sum()


@pytest.mark.parametrize(
    ("name", "encoding", "asked"),
    [
        ("Durée (µs)", "cp1252", None),
        ("Время работы до отказа", "cp1251", None),
        ("故障までの時間", "cp932", None),
        ("Durée", "mac-roman", "mac-roman"),
    ],
)
def test_code_pages(tmp_path, name, encoding, asked):
    (tmp_path / "saved").write_bytes(f"{name}\n1.5\n2.5\n".encode(encoding))
    reading = load(tmp_path / "saved", ReadOptions(encoding=asked))
    assert (reading.label, reading.time.tolist()) == (name, [1.5, 2.5])
