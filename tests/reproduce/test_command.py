import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from iwjax.cli.app import app
from iwjax.reproduce import PAPERS, jukic, muhammed
from iwjax.reproduce.findings import Value
from iwjax.reproduce.reproduction import independent_values


def run(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def checks(folder):
    with (folder / "checks.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_one_paper(tmp_path, reference):
    folder = tmp_path / "new" / "folder"
    assert run("jukic", "--out", folder).exit_code == 0
    rows = {row["item"]: row for row in checks(folder)}
    for n, key, verdict in (
        (14, "photocopier", "erratum"),
        (15, "photocopier with n = 15 in the positions", "agrees"),
    ):
        row = rows[f"Table 2, mean rank, positions for n = {n}, shape"]
        assert list(row) == ["paper", "item", "printed", "computed", "verdict"]
        assert (row["paper"], row["printed"], row["verdict"]) == ("jukic", "1.11430", verdict)
        expected = reference["least_squares"][key]["mean"]["shape"]
        assert float(row["computed"]) == pytest.approx(expected, rel=1e-6)
    assert (folder / "index.html").read_text("utf-8").count("<img ") == 2
    assert "Murthy et al." in (folder / "jukic-figure-2.svg").read_text("utf-8")


def test_an_unexplained_difference_fails_and_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setattr(jukic, "findings", lambda: [Value("<b>shape</b>", "1.23", 1.25)])
    done = run("jukic", "--out", tmp_path)
    assert done.exit_code == 1
    assert "<b>shape</b>: printed 1.23, computed 1.25" in done.stderr
    assert [row["verdict"] for row in checks(tmp_path)] == ["differs"]
    assert "&lt;b&gt;shape" in (tmp_path / "index.html").read_text("utf-8")


def test_with_no_paper_named_it_runs_them_all(tmp_path, monkeypatch):
    for paper in PAPERS:
        monkeypatch.setattr(f"iwjax.reproduce.{paper}.findings", lambda: [Value("x", "1.2", 1.2)])
    assert run("--out", tmp_path).exit_code == 0
    assert [row["paper"] for row in checks(tmp_path)] == ["kayid", "erto", "muhammed", "jukic"]


CELL = "Study table 1, n = 35, shape"


# Each item with its printed value, our error and replicates, a right value and a wrong one.
@pytest.mark.parametrize(
    ("item", "printed", "error", "replicates", "right", "verdict", "wrong"),
    [
        (f"{CELL}, wald length", "0.74361", 0.0035, 20_000, 0.645, "not-reproduced", -0.645),
        (f"{CELL}, wald length", "0.74361", 0.0035, 20_000, 0.645, "not-reproduced", 0.74361),
        (f"{CELL}, boot-t length", "0.70080", 0.007, 400, 0.645, "not-reproduced", 0.73),
        # Ten of our errors off, but well within those of the paper's 1,000 replicates.
        (f"{CELL}, bias", "0.04790", 0.0056, 20_000, 0.051, "agrees", 0.039),
        ("Data table 3, scale, boot-p high", "17.13194", None, 1, 51.0, "not-reproduced", 60.0),
    ],
)
def test_a_wrong_value_fails_where_the_paper_is_no_guide(
    tmp_path, monkeypatch, item, printed, error, replicates, right, verdict, wrong
):
    for computed, code, expected in ((right, 0, verdict), (wrong, 1, "differs")):
        value = Value(item, printed, computed, error, replicates=replicates)
        monkeypatch.setattr(muhammed, "findings", lambda value=value: [value])
        assert run("muhammed", "--out", tmp_path).exit_code == code
        assert [row["verdict"] for row in checks(tmp_path)] == [expected]
    shown = f"{independent_values('muhammed')[item].value:.7g}"
    assert shown in (tmp_path / "index.html").read_text("utf-8")


def test_bad_arguments_stop_before_any_work(tmp_path):
    done = run("nelson", "--out", tmp_path / "out")
    assert (done.exit_code, "kayid" in done.stderr, (tmp_path / "out").exists()) == (2, True, False)
    (tmp_path / "file").write_text("kept")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        done = run("--out", out)
        assert (done.exit_code, "Computing" in done.stderr) == (2, False)


def test_notebooks_are_stored_without_outputs():
    paths = list((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
    assert paths
    for path in paths:
        assert not any(cell.get("outputs") for cell in json.loads(path.read_bytes())["cells"]), path
