import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from iwjax.cli.app import app
from iwjax.reproduce import jukic
from iwjax.reproduce.findings import Value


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
