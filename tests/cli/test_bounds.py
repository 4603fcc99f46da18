"""--censoring and --alternative."""

import base64
import json
import re
import shlex

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

ORDERED = np.sort(iwjax.datasets.load("fluid").time)
TIMES, EVENTS = np.minimum(ORDERED, ORDERED[11]), np.arange(15) < 12
ROWS = [f"{time},{int(event)}" for time, event in zip(TIMES, EVENTS, strict=True)]
ONE = "\n".join(["time,event", *ROWS])
TWO = "\n".join(["time,event,lot", *(f"{row},{lot}" for lot in "ab" for row in ROWS)])
TYPE_II = "- --censoring 'type-ii(12)' --resamples 199"


def run(command, text=ONE, code=0):
    done = CliRunner().invoke(app, shlex.split(command), input=text, catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def nulls(ends):
    return [float(end) if np.isfinite(end) else None for end in ends]


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_type_ii_data_get_pythons_exact_interval(alternative):
    found = json.loads(run(f"fit {TYPE_II} --alternative {alternative} --json").stdout)
    fit = iwjax.fit(TIMES, event=EVENTS, censoring=iwjax.censoring.TypeII(12))
    expected = iwjax.confint(fit, "exact", n_resamples=199, alternative=alternative)
    assert (found["interval_method"], found["censoring"]) == ("exact", "type-ii(12)")
    assert found["alternative"] == alternative
    for name, ends in expected.items():
        assert found["intervals"][name] == pytest.approx(nulls(ends))


@pytest.mark.parametrize(
    ("alternative", "side", "share"), [("greater", "lower", 0.1), ("less", "upper", 0.9)]
)
def test_a_table_shows_the_one_bound(alternative, side, share):
    command = f"fit {TYPE_II} --family exponential --ci wald --level 0.9"
    said = run(f"{command} --alternative {alternative}").stdout
    mean = TIMES.sum() / 12  # whose logarithm has the standard error 1/√12
    bound = mean * np.exp(stats.norm.ppf(share) / np.sqrt(12))
    assert f"std. error  90% {side} bound\n" in said
    assert re.search(rf"^scale +{mean:.2f} +\S+ +{bound:.2f}$", said, re.MULTILINE)
    assert f"one-sided {side} bounds: wald" in said


@pytest.mark.slow
def test_each_group_follows_the_scheme():
    found = json.loads(run(f"fit {TYPE_II} --by lot --alternative greater --json", TWO).stdout)
    alone = json.loads(run(f"fit {TYPE_II} --alternative greater --json").stdout)
    for each in found:
        assert each["interval_method"] == "exact"
        assert each["intervals"]["shape"] == pytest.approx(alone["intervals"]["shape"])


@pytest.mark.slow
def test_a_regression_takes_both():
    command = "fit - --censoring 'type-ii(24)' --model scale~lot --at lot=a --ci wald"
    found = json.loads(run(f"{command} --alternative greater --json", TWO).stdout)
    data = {"event": np.tile(EVENTS, 2), "censoring": iwjax.censoring.TypeII(24)}
    fit = iwjax.regress(np.tile(TIMES, 2), {"lot": np.repeat(["a", "b"], 15)}, scale="lot", **data)
    asked = {"of": lambda dist: dist.ppf(0.1), "at": {"lot": ["a"]}, "alternative": "greater"}
    (low,), _ = iwjax.confint(fit, "wald", **asked)["value"]
    assert found["predictions"][0]["intervals"]["quantile(0.1)"] == pytest.approx([low, None])
    assert found["censoring"] == "type-ii(24)"


@pytest.mark.slow
def test_a_report_says_bounds(tmp_path):
    run(f"report {TYPE_II} --alternative greater --rival weibull --out {tmp_path / 'r.html'}")
    page = (tmp_path / "r.html").read_text("utf-8")
    fit = iwjax.fit(TIMES, event=EVENTS, censoring=iwjax.censoring.TypeII(12))
    low, _ = iwjax.confint(fit, n_resamples=199, alternative="greater")["shape"]
    assert f"has shape {fit.params['shape']:.2f} (at least {low:.2f})" in page
    assert "one-sided lower bounds: exact" in page
    assert not re.search(r"\binf\b|confidence intervals", re.sub("base64,.*", "", page))
    first = base64.b64decode(re.search(r'base64,(.*?)"', page)[1]).decode()
    assert "90% pointwise band (exact)" in first
    assert "one-sided 95% bound" in first


@pytest.mark.slow
def test_groups_under_a_scheme_are_still_compared_with_one_fit(tmp_path):
    run(f"report {TYPE_II} --by lot --ci none --rival weibull --out {tmp_path / 'r.html'}", TWO)
    # The groups are equal, so one fit saves two parameters and loses no likelihood.
    assert "for them all has an AIC lower by 4.0" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit - --censoring 'type-ii(11)'", "12 failures among 15"),
        ("fit - --censoring 'type-2(12)'", "Did you mean 'type-i"),
        ("report - --censoring type-ii", "type-ii(failures)"),
        ("fit - --alternative lower", "greater"),
        ("fit - --method bayes --alternative less", "--alternative does not go"),
        ("fit - --method bayes --censoring 'type-ii(12)'", "--censoring does not go"),
    ],
)
def test_refusals(command, words):
    assert words in run(command, code=2).stderr
