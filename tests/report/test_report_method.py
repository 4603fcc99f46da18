"""`Fit.report`."""

import base64
import html
import inspect
import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

FLUID = iwjax.datasets.load("fluid").time
SHAPE, _, SCALE = stats.invweibull.fit(FLUID, floc=0)
B10 = stats.invweibull.ppf(0.1, SHAPE, scale=SCALE)
QUICK = {"ci": "wald", "n_resamples": 39, "rivals": "weibull"}
TITLE = "<script>$x$</script>"


@pytest.fixture(scope="module")
def report():
    return iwjax.fit(FLUID).report(title=TITLE, label="minutes", **QUICK)


def saved(report, folder):
    report.save(folder / "saved.html")
    return (folder / "saved.html").read_text("utf-8")


def sections(page):
    return dict(re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page, re.DOTALL))


def test_the_verdict_is_the_pages_opening(report, tmp_path):
    estimate, tests, rivals = report.verdict.split("\n\n")
    assert f"one unit in ten has failed, is {B10:.2f} (" in estimate
    assert "add return_periods=100" in estimate
    assert "calibrated tests" in tests
    assert "weibull" in rivals
    page = saved(report, tmp_path)
    assert f"<p>{estimate}</p>" in html.unescape(page)
    assert "<script" not in page
    assert TITLE in html.unescape(page)


def test_the_command_writes_the_same_sections(report, tmp_path):
    words = ["report", "fluid", "--ci", "wald", "--resamples", "39", "--rival", "weibull", "--out"]
    assert CliRunner().invoke(app, [*words, str(tmp_path / "command.html")]).exit_code == 0
    theirs = sections((tmp_path / "command.html").read_text("utf-8"))
    ours = sections(saved(report, tmp_path))
    assert ["Data", *ours] == list(theirs)
    for title, text in ours.items():
        assert re.sub("base64,.*", "", text) == re.sub("base64,.*", "", theirs[title])


def test_a_notebook_gets_one_element_whose_styles_stay_inside(report):
    shown = report._repr_html_()
    assert shown.startswith('<div class="iwjax-report')
    assert not re.search(r"<(html|head|body|script)\b| id=", shown)
    (styles,) = re.findall(r"<style>\s*\.iwjax-report (\{.*\})\s*</style>", shown, re.DOTALL)
    depths = np.cumsum([{"{": 1, "}": -1}.get(each, 0) for each in styles])
    assert (depths[:-1].min(), depths[-1]) == (1, 0)
    assert f"<td>{SHAPE:.2f}</td>" in shown


def test_the_help_names_every_option():
    method = iwjax.fit(FLUID).report
    assert "quantiles" in inspect.signature(method).parameters
    for name in inspect.signature(method).parameters:
        assert re.search(rf"^ +(\w+, )*{name}[,:]", inspect.getdoc(method), re.MULTILINE)


@pytest.mark.slow
def test_a_groupby_names_the_groups_and_bounds_read_as_bounds(tmp_path):
    frame = pd.DataFrame({"x": [*FLUID, *10 * FLUID], "site": np.repeat(["a", "b"], 15)})
    report = iwjax.fit(frame.groupby("site").x).report(alternative="less", **QUICK)
    assert re.search(rf"from {B10:.2f} \(at most \S+\) in “a” to {10 * B10:.1f} ", report.verdict)
    assert "The groups differ" in report.verdict
    page = saved(report, tmp_path)
    assert "95% upper bounds" in base64.b64decode(re.findall(r'base64,(.*?)"', page)[-1]).decode()


@pytest.mark.slow
def test_a_regression_keeps_its_categories_for_the_rivals(tmp_path):
    times = np.concatenate([FLUID, 3 * FLUID, 2 * FLUID])
    frame = pd.DataFrame({"lot": pd.Categorical(np.repeat([1, 2, 3], 15))})
    report = iwjax.regress(times, frame, scale="lot").report(at={"lot": [2, 3]}, **QUICK)
    assert re.search(rf"At lot=2, the B10 life, [^.]* is {3 * B10:.2f} \(", report.verdict)
    law = stats.weibull_min(*stats.weibull_min.fit(FLUID, floc=0))
    loglik = 3 * law.logpdf(FLUID).sum() - 15 * np.log(6)
    assert f">weibull</th><td>{loglik:.2f}</td>" in saved(report, tmp_path)


@pytest.mark.slow
def test_a_users_family_gets_a_report():
    def logcdf(x, scale):
        return jax.numpy.log(-jax.numpy.expm1(-x / scale))

    fit = iwjax.fit(FLUID, family=iwjax.define_family("mine", logcdf, {"scale": (0, np.inf)}))
    verdict = fit.report(ci="none", n_resamples=39, rivals=[]).verdict
    assert f"the mine distribution has scale {FLUID.mean():.1f} " in verdict
    assert len(verdict.split("\n\n")) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"quantiles": [0.5, 2]}, "quantiles must"),
        ({"return_periods": 1}, "return_periods takes"),
        ({"alternative": "lower"}, "greater"),
        ({"rivals": ["weibul"]}, "Did you mean 'weibull'"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"at": {"temp": 1}}, "this fit has none"),
        ({"names": ["a"]}, "names"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.fit(FLUID).report(**options)


def test_fits_that_have_no_report():
    with pytest.raises(iwjax.DataError, match="fit cannot be traced"):
        jax.eval_shape(lambda fit: fit.report(), iwjax.fit(FLUID))
    batch = iwjax.fit(np.tile(FLUID, (1001, 1)))
    with pytest.raises(iwjax.DataError, match=r"has the shape \(1001,\)"):
        batch.report()
    with pytest.raises(iwjax.DataError, match="a name of its own"):
        batch[:2].report(names=["a", "a"])
    with pytest.warns(iwjax.IwjaxWarning):
        failed = iwjax.fit([FLUID, np.ones(15)])[1]
    with pytest.raises(iwjax.FitError, match="all values are equal"):
        failed.report()
    with pytest.raises(iwjax.DataError, match="needs a sample"):
        iwjax.fit_curve([1, 2, 4], [0.2, 0.5, 0.8], loc=0).report()
