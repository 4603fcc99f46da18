"""--cause and --forecast, mixtures, and their reports."""

import base64
import html
import json
import re
import shlex

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

N, FUSE = 64, "<b>$fuse$</b> & holder"
RNG = np.random.default_rng(3)
LOAD = np.arange(N) % 2
LIVES = np.round(
    [900 * RNG.weibull(3, N), 1500 * RNG.weibull(1.2, N), RNG.uniform(300, 1400, N)], 3
)
TIME, MODE = LIVES.min(0), np.array(["Wear", FUSE, "Censored"])[LIVES.argmin(0)]
RUNNING = MODE == "Censored"
TEXT = "\n".join(["hours,mode,load", *map("{},{},{}".format, TIME, MODE, LOAD)])
WEIBULLS = "- --cause mode --family weibull"


def run(command, text=TEXT, code=0):
    done = CliRunner().invoke(app, shlex.split(command), input=text, catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def alone(mode, family=stats.weibull_min, **held):
    return family(
        *family.fit(stats.CensoredData.right_censored(TIME, mode != MODE), floc=0, **held)
    )


WEAR, BLOWN = alone("Wear"), alone(FUSE)


def survival(time):
    return WEAR.sf(time) * BLOWN.sf(time)


B10 = optimize.brentq(lambda time: survival(time) - 0.9, 1, 1e4)


def sections(page):
    return dict(re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page, re.DOTALL))


def test_each_mode_and_the_system_are_scipys():
    found = json.loads(run(f"fit {WEIBULLS} --ci none --json").stdout)
    assert found["params"]["scale_Wear"] == pytest.approx(WEAR.args[2], rel=1e-4)
    assert found["derived"]["quantile(0.1)"] == pytest.approx(B10, rel=1e-4)
    failures = {each["label"]: each["failures"] for each in found["components"]}
    assert failures == {mode: np.sum(mode == MODE) for mode in ("Wear", FUSE)}
    assert found["unknown_causes"] == 0
    said = run(f"fit {WEIBULLS} --ci none").stdout
    assert re.search(rf"{re.escape(FUSE)} +weibull +{failures[FUSE]}\n", said)


@pytest.mark.slow
def test_a_forecast_adds_up_the_running_units_chances():
    command = f"fit {WEIBULLS} --ci none --forecast 100 --forecast 300 --resamples 99"
    found = json.loads(run(f"{command} --survival-at 500 --json").stdout)
    assert found["derived"] == pytest.approx({"survival(500)": survival(500)}, rel=1e-4)
    for each, horizon in zip(found["forecasts"], (100, 300), strict=True):
        expected = np.sum(1 - survival(TIME[RUNNING] + horizon) / survival(TIME[RUNNING]))
        assert each["expected"] == pytest.approx(expected, rel=1e-4)
        assert each["low"] < expected < each["high"] <= each["running"] == RUNNING.sum()
    assert re.search(rf"\n300 +{RUNNING.sum()} +{expected:.3g} ", run(command).stdout)


@pytest.mark.slow
def test_a_modes_family_and_parameters_can_be_named_in_any_case():
    family = "--family 'competing(wear=weibull, b_fuse_b_holder=log-normal)'"
    found = json.loads(
        run(f"fit - --cause mode {family} --fix SHAPE_Wear=2 --ci none --json").stdout
    )
    assert found["params"]["scale_wear"] == pytest.approx(alone("Wear", f0=2).args[2], rel=1e-4)
    expected = alone(FUSE, stats.lognorm).args[2]
    assert found["params"]["scale_b_fuse_b_holder"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_formula_for_one_mode_is_its_own_regression():
    found = json.loads(run(f"fit {WEIBULLS} --model 'scale_wear ~ load' --ci none --json").stdout)
    own = iwjax.regress(TIME, {"load": LOAD}, event=MODE == "Wear", family="weibull", scale="load")
    assert found["params"]["scale_Wear:load"] == pytest.approx(own.params["scale:load"], rel=1e-6)


@pytest.mark.slow
def test_compare_fits_each_family_to_every_mode():
    said = run(f"compare {WEIBULLS} --family exponential --resamples 0").stdout
    counts = np.array([np.sum(mode == MODE) for mode in ("Wear", FUSE)])
    loglik = np.sum(counts * (np.log(counts / TIME.sum()) - 1))
    assert re.search(rf"\nexponential +{loglik:.2f} +{4 - 2 * loglik:.2f} ", said)
    assert "cannot be compared" in said


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"fit {WEIBULLS} --model 'scale_rust ~ load'", "has shape_b_fuse_b_holder, "),
        (f"fit {WEIBULLS} --fix shape_rust=1", "'shape_rust'"),
        ("fit - --cause mode --family 'competing(wear=weibull, rust=weibull)'", "have the cause"),
        ("fit - --cause mode --method bayes", "--cause does not go"),
        ("fit repair --method bayes --forecast 3", "--forecast does not go"),
        ("fit - --cause mode --by mode", "both name column"),
        ("fit - --cause mode --forecast 0", "--forecast takes a further time"),
        ("fit repair --forecast 3", "No unit is still running"),
        ("lasso - --cause mode", "lasso takes no --cause"),
    ],
)
def test_what_does_not_go_together_is_refused(command, words):
    assert words in run(command, code=2).stderr


@pytest.mark.slow
def test_with_no_failure_the_message_bounds_the_count():
    text = "hours,failed,count\n100,0,50\n"
    said = run("fit - --family exponential --forecast 100", text, code=1).stderr
    # Seeing none in as long again, the count is about geometric: P(count > k) = 2^-(k + 1).
    assert "at most 4 within a further 100" in said


@pytest.mark.slow
def test_the_report_on_modes(tmp_path):
    options = "--ci wald --resamples 39 --rival exponential --forecast 300"
    run(f"report {WEIBULLS} {options} --out {tmp_path / 'page.html'}")
    page = (tmp_path / "page.html").read_text("utf-8")
    found, said = sections(page), html.unescape(page)
    assert f"Removing “{FUSE}” would raise the B10 life most, from {B10:.0f} to " in said
    assert f"to {WEAR.ppf(0.1):.0f}." in said
    assert f"Among the units still running, {RUNNING.sum()} in all" in said
    assert "Each rival family was fitted to every mode" in said
    assert "<b>$fuse" not in page
    assert "Not available" not in page
    pictures = re.findall(r"base64,([^\"]+)", found["Failure modes"])
    incidence, *papers = (html.unescape(base64.b64decode(each).decode()) for each in pictures)
    assert (len(papers), f">{FUSE}<" in incidence) == (2, True)


@pytest.mark.slow
def test_a_mixture_has_every_weight_and_its_report_tests_the_second_component(tmp_path):
    values = np.r_[RNG.lognormal(0, 0.2, 16), RNG.lognormal(3, 0.2, 48)]
    family = "mixture(log-normal, log-normal)"
    text = "\n".join(["hours", *map(str, values)])
    found = json.loads(run(f"fit - --family '{family}' --ci none --json", text).stdout)
    assert [each["weight"] for each in found["components"]] == pytest.approx([0.25, 0.75])
    report = iwjax.fit(values, family=family).report(ci="wald", n_resamples=39, rivals=[])
    median = np.exp(np.log(values[:16]).mean())
    assert f"25% with a median of {median:#.3g} and 75%" in report.verdict
    assert "Two components fit better than one log-normal" in report.verdict
    report.save(tmp_path / "page.html")
    assert "Not available" not in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_a_file_with_one_mode_gives_the_plain_fit():
    found = json.loads(run(f"fit {WEIBULLS} --ci none --json", TEXT.replace(FUSE, "none")).stdout)
    assert found["params"]["scale_Wear"] == pytest.approx(WEAR.args[2], rel=1e-4)
