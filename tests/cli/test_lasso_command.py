import json
import shlex
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app


@cache
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(64, 98)).round(3)).add_prefix("g-")
    frame["smoker"], frame["sex"] = rng.integers(0, 2, 64), rng.choice(["F", "M"], 64)
    life = np.exp(frame["g-1"] - frame["g-5"] + rng.gumbel(size=64) / 3).round(4)
    return frame.assign(id=range(1, 65), time=life.clip(upper=6), failed=(life < 6) * 1)


def run(options, frame=None):
    text = (table() if frame is None else frame).to_csv(index=False)
    return CliRunner().invoke(app, shlex.split(f"lasso - {options}"), text, catch_exceptions=False)


def in_python(**options):
    covariates = table().drop(columns=["id", "time", "failed"])
    return iwjax.lasso(table().time, covariates, event=table().failed, **options)


def test_every_other_column_is_a_candidate():
    found = json.loads(run("--keep sex --json").stdout)
    assert found["selected"] == ["g-1", "g-5", "sex[T.M]"]
    assert found["columns"] == 100
    assert found["params"] == pytest.approx(in_python(keep="sex").refit().params)


@pytest.mark.slow
def test_the_refit_allows_for_measurement_error():
    found = json.loads(run("--keep sex --measurement-error 0.1 --json").stdout)
    model = {"scale": "`g-1` + `g-5` + sex", "measurement_error": 0.1}
    fit = iwjax.regress(table().time, table(), event=table().failed, **model)
    assert found["params"] == pytest.approx(fit.params)


@pytest.mark.slow
def test_the_options_and_the_picture(tmp_path):
    options = "--family weibull --choose cv --folds 4 --seed 3 --l1-ratio 0.9"
    done = run(f"{options} --plot {tmp_path / 'path.svg'}")
    path = in_python(family="weibull", choose="cv", folds=4, seed=3, l1_ratio=0.9)
    assert str(path).rpartition(": ")[0] in done.stdout
    assert "ignore the selection" in done.stdout
    assert "held-out deviance" in (tmp_path / "path.svg").read_text()


@pytest.mark.parametrize(
    ("options", "change", "cause"),
    [
        ("--keep age", lambda x: x, "Unknown column 'age'"),
        ("", lambda x: x.rename(columns={"failed": "status"}), "its sense is unclear"),
        ("", lambda x: x.rename(columns={"g-2": "g-3"}), "more than one column is named 'g-3'"),
        ("", lambda x: x.assign(smoker=x.smoker.where(x.id != 3)), "line 4, column 'smoker'"),
        ("", lambda x: x[["time", "failed"]], "no named columns left"),
    ],
)
def test_bad_input(options, change, cause):
    done = run(options, change(table()))
    assert done.exit_code == 2
    assert cause in done.stderr


def test_the_plots_show_the_path_and_its_criterion():
    path = in_python(keep="sex")
    left, right = Figure().subplots(1, 2)
    named = {line.get_label(): line for line in iwjax.plot.path(path, ax=left).lines}
    effects = path.coefficients[:, 5] * table()["g-5"].std(ddof=0)
    np.testing.assert_allclose(named["g-5"].get_xydata().T, [path.penalties, effects])
    assert {each.get_text() for each in left.get_legend().texts} == set(path.selected)
    curve, mark = iwjax.plot.path(path, "criterion", ax=right).lines
    np.testing.assert_allclose(curve.get_ydata(), path.criterion)
    assert mark.get_xdata()[0] == path.penalty
