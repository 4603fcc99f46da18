import html
import json
import math
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from iwjax.cli.app import app
from iwjax.report import verdict

FOLDER = Path(__file__).parents[1] / "regression_reference"
CASES = json.loads((FOLDER / "values.json").read_text())
MOTORS = "motorettes --model 'scale ~ arrhenius(temp)'"
LOTS = "hours,volts,lot\n9,1,a\n14,1,$(b)'s\n3,2,a\n5.5,2,$(b)'s\n1,0,a\n2,3,$(b)'s\n"


def run(command, text=None):
    return CliRunner().invoke(app, shlex.split(command), input=text, catch_exceptions=False)


def record(command, text=None):
    done = run(f"{command} --json", text)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def case_with(file, *columns):
    return next(
        c for c in CASES.values() if c["file"] == file and {*columns} <= c["columns"].keys()
    )


def options(case):
    columns = {"count" if k == "weights" else k: name for k, name in case["columns"].items()}
    words = [f"--{role} {name}" for role, name in columns.items()]
    words += [f"--model '{name} ~ {text}'" for name, text in case["formulas"].items()]
    words += ["--ignore count"] * ("count" not in columns)
    return " ".join([*words, "--family", case["family"]])


@pytest.mark.slow_except("counts")
@pytest.mark.parametrize(
    "case",
    [
        case_with("right.csv", "weights"),
        case_with("right.csv", "cluster"),
        case_with("interval.csv"),
        case_with("entry.csv"),
    ],
    ids=["counts", "clusters", "intervals", "entry"],
)
def test_a_spreadsheet_gives_the_reference_fit(case):
    table = pd.read_csv(FOLDER / case["file"])
    spoilt = table[:2].assign(voltage=None, load=None, lot=None)
    text = pd.concat([table[:5], spoilt, table[5:]]).to_csv(sep=";", index=False).replace(".", ",")
    found = record(f"fit - {options(case)} --skip-missing --ci none", text)
    assert found["params"] == pytest.approx(case["params"], rel=1e-5)
    assert found["stderr"] == pytest.approx(case["stderr"], rel=1e-4)
    assert (found["formulas"], found["predictions"]) == (case["formulas"], [])
    assert found["clusters"] == (table.rig.nunique() if "cluster" in case["columns"] else None)


def test_predictions_are_survregs():
    case = case_with("motorettes.csv")
    q, value, spread = (case["quantile"][key] for key in ("q", "value", "log_stderr"))
    model = f"--model 'scale ~ {case['formulas']['scale']}' --family {case['family']}"
    command = f"fit motorettes {model} --at temp=180 --at 'Temp = 130' --ci wald"
    found, name = record(f"{command} --quantile {q}"), f"quantile({q})"
    inside, outside = found["predictions"]
    assert found["intervals"].keys() == case["params"].keys()
    assert (inside["outside_range"], outside["outside_range"]) == ({}, {"temp": [150, 220]})
    assert outside["at"] == {"temp": 130}
    assert outside["derived"] == pytest.approx({name: value}, rel=1e-5)
    assert outside["derived_stderr"] == pytest.approx({name: value * spread}, rel=1e-4)
    ends = [value * math.exp(z * spread) for z in stats.norm.interval(0.95)]
    assert outside["intervals"][name] == pytest.approx(ends, rel=1e-4)
    done = run(command)
    assert not done.stderr
    for words in ("quantile(0.1)", "quantile(0.5)", "temp=130 (tested from 150 to 220)"):
        assert words in done.stdout


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"fit {MOTORS} --method mps", "maximum likelihood alone"),
        (f"fit {MOTORS} --method bayes", "--method bayes does not go"),
        (f"fit {MOTORS} --loc free", "--loc does not go"),
        (f"report {MOTORS} --fix shape=2", "--fix does not go"),
        (f"fit {MOTORS} --by temp", "in the formula"),
        (f"compare {MOTORS}", "iwjax report --model"),
        (f"fit {MOTORS} --quantile 0.1", "as in --at temp=150"),
        (f"report {MOTORS} --survival-at 9", "as in --at temp=150"),
        (f"fit {MOTORS} --model 'scale ~ temp'", "scale twice"),
        (f"fit {MOTORS} --at 130", "like --at temp=150"),
        (f"fit {MOTORS} --at temp=130,140", "takes one number"),
        (f"fit {MOTORS} --at temp=1,temp=2", "temp twice"),
        (f"fit {MOTORS} --at volts=1", "no formula has 'volts'"),
        ("fit motorettes --at temp=130", "goes with --model"),
        ("fit motorettes --model 'hours ~ temp'", "--model 'scale ~ temp'"),
        ("fit motorettes --model 'cluster ~ temp'", "has shape and scale"),
        ("fit motorettes --model 'scale ~ open(temp)'", "Unknown function 'open'"),
        ("fit - --model 'scale ~ log(volts)' --ignore lot", "At line 6: log(volts)"),
        ("fit - --model 'scale ~ volts + lot' --at volts=1", "a value for lot"),
        ("fit - --model 'scale ~ volts + lot' --at volts=1,lot=c", "no level 'c'"),
    ],
)
def test_refusals(command, words):
    done = run(command, LOTS)
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr


def test_advice_is_safe_to_paste():
    done = run("fit - --model 'scale ~ volts + lot' --at \"lot=$(b)'s\"", LOTS)
    advice = done.stderr.partition("as in ")[2].strip().removesuffix(".")
    assert advice == shlex.join(["--at", "volts=1,lot=$(b)'s"])


def test_a_level_without_failures_has_no_estimate():
    done = run("fit motorettes --model 'scale ~ C(temp)'")
    assert done.exit_code == 1
    assert "no unit with temp = 150 failed" in done.stderr


def test_the_report(tmp_path):
    text = (FOLDER / "motorettes.csv").read_text().replace("temp", "<b>$t$")
    model = "--model 'scale ~ arrhenius(`<b>$t$`)' --at '<b>$t$=130' --rival weibull"
    done = run(f"report - {model} --ci none --resamples 99 --out {tmp_path / 'r.html'}", text)
    assert done.exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "<b>$t$" not in page
    assert page.count("<img") == 4
    for words in (
        "At <b>$t$=130, the B10 life",
        "covariates matter:",
        "weibull family fits better",
    ):
        assert words in html.unescape(page)
    for case in CASES.values():
        if case["file"] == "motorettes.csv" and case["family"].endswith("weibull"):
            assert f"<td>{case['loglik']:.2f}</td>" in page


@pytest.mark.parametrize(
    ("pvalue", "resamples", "words"),
    [
        (0.001, 999, "covariates matter: a likelihood-ratio test"),
        (0.01, 99, "p ≤ 0.01"),
        (1e-9, 0, "p < 0.001"),
        (0.3, 999, "do not show"),
        (0.1, 9, "was not tested"),
    ],
)
def test_the_verdict_on_the_covariates(pvalue, resamples, words):
    assert words in verdict.effect(pvalue, resamples)


def test_starting_loads_nothing_slow():
    code = "import sys, iwjax.cli.app; assert not {'formulaic', 'jax', 'numpy'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
