"""The commands on block maxima. Port Pirie's values are those of R's evd::fgev."""

import base64
import html
import json
import re

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.report import verdict

LEVELS = iwjax.datasets.load("portpirie").time
GEV = stats.genextreme(0.0501166, 3.8747513, 0.1980489)
GUMBEL = stats.gumbel_r(3.8694458, 0.1948908)
TREND_LOC, TREND_SLOPE, TREND_SCALE = 3.8590250, -0.000328033, 0.1948359  # a Gumbel's, from 1987
LOGLIKS = {"gev": 4.3390584, "gumbel": 4.2176819}
OF_LIFETIMES = re.compile(r"failure|failing|\blife|hazard|surviv|B10|MRL", re.IGNORECASE)


def run(command, *arguments, text=None, code=0):
    done = CliRunner().invoke(
        app, [*command.split(), *map(str, arguments)], input=text, catch_exceptions=False
    )
    assert done.exit_code == code, done.stderr
    return done


def table(values):
    return "\n".join(["year,level", *(f"{1923 + i},{x:.12g}" for i, x in enumerate(values))])


def report(tmp_path, command, *arguments, text=None):
    """The page's text, and its pictures."""
    out = tmp_path / "page.html"
    run(f"report {command} --ci wald --resamples 39 --out", out, *arguments, text=text)
    page = out.read_text("utf-8")
    assert "not shown" not in page
    pictures = [base64.b64decode(each).decode() for each in re.findall(r'base64,(.*?)"', page)]
    words = html.unescape(re.sub(r"<style.*?</style>|<.*?>", " ", page, flags=re.DOTALL))
    assert not OF_LIFETIMES.search(" ".join([words, *pictures]))
    return " ".join(words.split()), pictures


def test_negative_values_and_zeros_beside_years():
    asked = "--return-period 130 --return-period 131 --exceedance-at 0.5 --exceedance-at 0.9"
    command, text = f"fit - --family gev --ci wald {asked}", table(LEVELS - 3.96)
    assert ",0\n" in text
    found = json.loads(run(command, "--json", text=text).stdout)
    expected = {f"return_level({t})": GEV.isf(1 / t) - 3.96 for t in (130, 131)}
    expected |= {f"exceedance({x})": GEV.sf(x + 3.96) for x in (0.5, 0.9)}
    assert found["derived"] == pytest.approx(expected, abs=1e-4)
    assert found["beyond_data"] == ["exceedance(0.9)", "return_level(131)"]
    said = run(command, text=text).stdout
    assert "65 maxima from -0.39 to 0.73" in said
    assert "return period above 130." in said
    assert not OF_LIFETIMES.search(said)


@pytest.mark.slow
def test_values_censored_at_the_top_shorten_the_reach():
    rows = [f"{i},{min(x, 4.3)},{int(x <= 4.3)}" for i, x in enumerate(LEVELS)]
    command = "fit - --family gumbel --ci none --return-period 10 --return-period 20 --json"
    found = json.loads(run(command, text="\n".join(["year,level,observed", *rows])).stdout)
    data = stats.CensoredData.right_censored(np.minimum(LEVELS, 4.3), LEVELS > 4.3)
    assert list(found["params"].values()) == pytest.approx(stats.gumbel_r.fit(data), abs=1e-4)
    assert 10 < 130 / (LEVELS > 4.3).sum() < 20
    assert found["beyond_data"] == ["return_level(20)"]


@pytest.mark.slow
def test_loc_can_be_fixed():
    command = "fit portpirie --family gev --fix xi=0 --fix loc=3.8 --ci none --json"
    found = json.loads(run(command).stdout)
    assert found["fixed"] == {"loc": 3.8, "xi": 0}
    assert found["params"] == pytest.approx({"scale": stats.gumbel_r.fit(LEVELS, floc=3.8)[1]})


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit portpirie --family gev --loc 0", "--fix loc=NUMBER"),
        ("report portpirie --family Gumbel --min-loc 0", "--min-loc does not go"),
        ("fit portpirie --family gev --exceedance-at inf", "a finite level"),
        ("fit portpirie --family gev --model level~year", "'loc ~ year'"),
        ("compare portpirie --family gev --mrl-at 4", "--return-period"),
        ("compare portpirie --family gev --return-period 1", "above 1"),
        ("compare portpirie --quantile 0.9 --return-period 10", "not both"),
    ],
)
def test_refusals(command, words):
    assert words in run(command, code=2).stderr


def test_compare_keeps_the_digits_of_levels_far_from_zero():
    command = "compare - --family gev --family gumbel --resamples 0 --return-period 200"
    said = run(command, text=table(101_325 + 100 * LEVELS)).stdout
    for family, law in (("gev", GEV), ("gumbel", GUMBEL)):
        assert re.search(rf"\n{family} .* {101_325 + 100 * law.isf(1 / 200):,.0f}  \*", said)
    assert "once in 200 blocks" in said
    assert not OF_LIFETIMES.search(said)


def test_a_report(tmp_path):
    said, pictures = report(tmp_path, "portpirie --family gev")
    assert f"once in 50, {GEV.isf(0.02):.2f} (" in said
    assert f"once in 100, {GEV.isf(0.01):.2f} (" in said
    assert f"an upper bound, {GEV.support()[1]:.2f}," in said
    assert "cannot tell whether the tail is heavy or bounded" in said
    assert f" {2 * (LOGLIKS['gev'] - LOGLIKS['gumbel']):.2f} " in said
    assert len(pictures) == 4
    assert "return period" in pictures[0]


@pytest.mark.slow
def test_a_report_of_a_trend_gives_the_first_and_last_year(tmp_path):
    said, pictures = report(tmp_path, "portpirie --family gumbel --model loc~year")
    for year in (1923, 1987):
        level = stats.gumbel_r.isf(0.01, TREND_LOC + TREND_SLOPE * (year - 1987), TREND_SCALE)
        assert re.search(rf"At year={year}, [^A]* once in 100, {level:.2f} \(", said)
    assert "cannot tell whether the tail" in said
    assert any("100-block level" in each for each in pictures)


@pytest.mark.slow
def test_a_report_of_groups(tmp_path):
    rows = [f"{site},{x + shift:.2f}" for site, shift in (("a", -9), ("b", 0)) for x in LEVELS]
    text = "\n".join(["site,level", *rows])
    said, _ = report(tmp_path, "- --family gev --by site", text=text)
    assert f"runs from {GEV.isf(0.1) - 9:.3f} (" in said
    assert f"the 100-block level by up to {GUMBEL.isf(0.01) - GEV.isf(0.01):.3f}" in said


@pytest.mark.parametrize(
    ("xi", "pvalue", "resamples", "words"),
    [
        (0.3, 0.05, 999, "show a heavy tail"),
        (-0.3, 0.001, 999, "show a bounded tail"),
        (0.3, 0.051, 999, "cannot tell"),
        (0.3, 0.1, 9, "was not tested"),
    ],
)
def test_the_evidence_on_the_tail(xi, pvalue, resamples, words):
    assert words in verdict.tail_evidence(xi, pvalue, resamples)


@pytest.mark.parametrize(
    ("xi", "words"),
    [(-0.1, "bound, 7,"), (0, "Gumbel tail"), (0.5, "variance is"), (1, "mean is infinite")],
)
def test_the_meaning_of_xi(xi, words):
    assert words in verdict.tail_meaning(xi, "7")
