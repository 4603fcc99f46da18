"""The public function, and the samples that it makes."""

import io
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from iwjax.cli.data_files import Source, with_source
from iwjax.data.sample import Sample
from iwjax.errors import DataError, IwjaxWarning
from iwjax.io import ReadOptions, load, read

FILES = Path(__file__).parent / "files"
SAVED = [path.read_bytes() for path in sorted(FILES.glob("[a-z]*"))]
PIECES = [
    *("time", "event", "count", "lower", "upper", "entry", "status", "Total", "(h)", "F", "S"),
    *("0", "1", "2", "12.5", "1,234", "1e308", "-3", "inf", "NA", "é", "\u0663", "sep="),
    *',;\t |"#*+<>.[]\r',
    *"\n\n\n\n",
]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(SAVED))
    start = draw(st.integers(0, len(content)))
    return (
        content[:start] + draw(st.binary(max_size=4)) + content[start + draw(st.integers(0, 4)) :]
    )


table_like = st.lists(st.sampled_from(PIECES), max_size=40).map(lambda p: "".join(p).encode())


@seeded
@given(st.binary() | table_like | damaged_files() | st.binary().map(b"\x93NUMPY".__add__))
@pytest.mark.filterwarnings("ignore::iwjax.errors.IwjaxWarning")
def test_any_bytes_give_a_sample_or_a_data_error(content):
    with suppress(DataError):
        assert isinstance(read(io.BytesIO(content)), Sample)


@seeded
@given(st.lists(st.floats(1e-100, 1e100), min_size=1, max_size=5), st.sampled_from(".,"))
def test_written_values_come_back_exactly(values, decimal):
    text = "x\n" + "\n".join(f"{value:.17e}".replace(".", decimal) for value in values)
    assert load(io.StringIO(text)).time.tolist() == values


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("5 8+ 6".encode("utf-16"))))
    sample = read("-")
    assert (sample.n, sample.events) == (3, 2)


def test_a_row_left_out_unasked_gives_a_warning():
    with pytest.warns(IwjaxWarning, match="line 4.*Total"):
        assert read(io.StringIO("name,x\nA,5\nB,9\nTotal,14")).n == 2


def test_groups_make_a_batch():
    text = "site,x\nb,5\na,4\nb,9*\na,0\nb,7"
    sample = load(io.StringIO(text), ReadOptions(by="site")).sample()
    assert np.asarray(sample.n).tolist() == [3, 2]
    assert np.asarray(sample.time)[0, :3].tolist() == [5, 9, 7]


def test_a_clean_csv_imports_no_heavy_library():
    code = (
        "import sys; from iwjax.io import load; load(sys.argv[1]);"
        "assert not {'pandas', 'charset_normalizer', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, FILES / "leukaemia.csv"], check=True)


def test_the_command_line_takes_dates_and_counts_what_it_leaves_out(tmp_path):
    (tmp_path / "fleet.csv").write_text(
        "a,b\n01/02/2021,03/02/2021\n01/02/2021,07/02/2021\n01/02/2021,\n,05/02/2021\n"
    )
    seen = []
    app = typer.Typer()

    @app.command()
    @with_source
    def show(source: Source):
        seen.append(source.read())

    options = "--start a --end b --date-order dmy --as-of 2021-02-11 --skip-missing"
    with pytest.warns(IwjaxWarning, match="left out 1 row of 4"):
        CliRunner().invoke(app, [str(tmp_path / "fleet.csv"), *options.split()])
    assert (seen[0].time.tolist(), seen[0].event.tolist()) == ([2, 6, 10], [True, True, False])
