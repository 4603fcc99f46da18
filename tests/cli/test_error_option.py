"""`--measurement-error` and `--correction`, against the same fits from Python."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

RNG = np.random.default_rng(0)
BP = RNG.normal(130, 12, 60)
FRAME = pd.DataFrame(
    {
        "months": np.exp(9 - 0.04 * BP + RNG.gumbel(size=60) / 2),
        "bp1": BP + RNG.normal(0, 6, 60),
        "bp2": BP + RNG.normal(0, 6, 60),
    }
)


def run(command, *more):
    name, *options = shlex.split(command)
    arguments = [name, "-", "--time", "months", *options, *map(str, more)]
    return CliRunner().invoke(app, arguments, FRAME.to_csv(index=False), catch_exceptions=False)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["likelihood", "simex"])
def test_repeated_readings_give_the_fit_of_python(correction, tmp_path):
    options = "--model 'scale ~ bp' --measurement-error bp=bp1,bp2 --at bp=140 --correction"
    found = json.loads(run(f"fit {options} {correction} --json --plot", tmp_path / "a.png").stdout)
    given = {"measurement_error": {"bp": ["bp1", "bp2"]}, "correction": correction}
    fit = iwjax.regress(FRAME.months, FRAME, scale="bp", **given)
    assert found["params"] == pytest.approx(fit.params)
    assert found["measurement_error"] == {
        "bp": pytest.approx((FRAME.bp1 - FRAME.bp2).pow(2).mean() ** 0.5 / 2)
    }
    assert found["predictions"][0]["params"]["scale"] == pytest.approx(
        fit.predict({"bp": 140}).scale
    )
    assert (tmp_path / "a.png").exists()
    assert (
        run(f"report {options} {correction} --rival weibull --out", tmp_path / "a.html").exit_code
        == 0
    )
    assert "allows for measurement errors in bp" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--measurement-error 1", "goes with --model"),
        ("--model 'scale ~ bp1' --correction simex", "needs the errors' size"),
        ("--model 'scale ~ bp1' --measurement-error bp1=0,5", "as in bp=0.25"),
        ("--model 'scale ~ bp1' --measurement-error 1 --measurement-error 2", "given once"),
        ("--model 'scale ~ bp1' --measurement-error bp1=1 --measurement-error bp1=2", "twice"),
        ("--model 'scale ~ bp' --measurement-error bp=bp1,bp3", "bp3"),
    ],
)
def test_bad_options_are_bad_usage(options, words):
    done = run(f"fit {options}")
    assert done.exit_code == 2
    assert words in done.stderr
