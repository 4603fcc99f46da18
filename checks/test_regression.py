"""Regressions on the command line, twice in separate processes."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "tests" / "regression_reference"
CASES = json.loads((FOLDER / "values.json").read_text())
MOTORS = ("motorettes", "--model", "scale ~ arrhenius(temp)", "--at", "temp=130")


def test_an_accelerated_test(twice):
    found = json.loads(twice("fit", *MOTORS, "--resamples", 199, "--json").stdout)
    (prediction,) = found["predictions"]
    assert prediction["outside_range"] == {"temp": [150, 220]}
    for name, (low, high) in prediction["intervals"].items():
        assert low < prediction["derived"][name] < high


def test_a_category_with_clusters_and_a_picture(twice, tmp_path):
    case = CASES["inverse-weibull/complete/additive"]
    data = (FOLDER / case["file"], "--time", "time", "--ignore", "count", "--cluster", "rig")
    model = ("--model", f"scale ~ {case['formulas']['scale']}", "--at", "voltage=5,lot=b")
    done = twice("fit", *data, *model, "--resamples", 199, "--plot", "fit.png", "--json")
    assert json.loads(done.stdout)["params"] == pytest.approx(case["params"], rel=1e-5)
    assert (tmp_path / "fit.png").stat().st_size


def test_the_report(twice, tmp_path):
    twice("report", *MOTORS, "--resamples", 199)
    page = (tmp_path / "report.html").read_text()
    assert "The covariates matter" in page
    assert "not shown" not in page
    assert "Not available" not in page
