import html
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.cli.fit_options import FitOptions

FILES = Path(__file__).parents[1] / "io" / "files"
REPAIR = iwjax.datasets.load("repair").time


def run(*arguments, text=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=text, catch_exceptions=False)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_demo():
    arguments = ("fit", "repair", "--method", "mmle", "--ci", "boot-t")
    done = run(*arguments)
    assert done.exit_code == 0
    for words in ("Read 46 rows", "exp(-(x/scale)^-shape)", " 1.00 ", " 1.14 ", "boot-t"):
        assert words in done.stdout
    params = strict(run(*arguments, "--json").stdout)["params"]
    assert [f"{value:#.6g}" for value in params.values()] == ["1.00007", "1.13620"]


def test_json_with_derived_quantities(reference):
    found = strict(run("fit", "repair", "--json", "--quantile", 0.5, "--survival-at", 0).stdout)
    expected = reference["datasets"]["repair"]
    assert (found["n"], found["events"], found["status"]) == (46, 46, "ok")
    assert found["stderr"] == pytest.approx(expected["mle"]["stderr"], rel=1e-6)
    assert found["interval_method"] == "exact"
    assert found["derived"]["quantile(0.5)"] == pytest.approx(
        expected["families"]["inverse-weibull"]["median"]
    )
    assert found["intervals"]["survival(0)"] == [1, 1]


def test_derived_quantities_have_the_delta_methods_errors():
    options = ("--quantile", 0.1, "--survival-at", 10, "--return-period", 100, "--ci", "none")
    found, x = strict(run("fit", "repair", *options, "--json").stdout), REPAIR
    best, steps = np.array(list(found["params"].values())), 1e-4 * np.eye(2)

    def slopes(function, at):
        return np.array([function(at + step) - function(at - step) for step in steps]) / 2e-4

    def loglik(at):
        return stats.invweibull.logpdf(x, at[0], scale=at[1]).sum()

    def derived(at):
        law = stats.invweibull(at[0], scale=at[1])
        return np.array([law.ppf(0.1), law.sf(10), law.isf(1 / 100)])

    cov, rows = np.linalg.inv(-slopes(lambda at: slopes(loglik, at), best)), slopes(derived, best)
    assert list(found["derived"].values()) == pytest.approx(derived(best))
    assert list(found["derived_stderr"].values()) == pytest.approx(
        np.sqrt(np.diag(rows.T @ cov @ rows)), rel=1e-5
    )
    assert list(found["stderr"]) == ["shape", "scale"]
    assert found["beyond_data"] == ["return_level(100)"]
    lines = [line.split() for line in run("fit", "repair", *options).stdout.splitlines()]
    assert ["survival(10)", "0.104", "0.033"] in lines
    assert ["return_level(100)", "106", "61", "far", "beyond", "the", "data"] in lines


@pytest.mark.parametrize(
    ("model", "positive"),
    [
        (FitOptions("weibull"), True),
        (FitOptions("weibull", "free"), True),
        (FitOptions("weibull", "-1"), False),
        (FitOptions("weibull", "free", -np.inf), False),
        (FitOptions("exponential"), False),
    ],
)
def test_the_model_says_whether_values_must_be_positive(model, positive):
    assert model.positive is positive


def test_a_fit_on_a_boundary_shows_its_message():
    fit = iwjax.fit(iwjax.datasets.load("flood"), family="pareto")
    assert fit.status == iwjax.Status.BOUNDARY
    printed = run("fit", "flood", "--family", "pareto", "--ci", "none").stdout
    for text in (printed, str(fit), html.unescape(fit._repr_html_())):
        assert fit.message in text


@pytest.mark.slow
def test_an_infinite_quantile_has_a_reason_and_no_error():
    rows = [f"{x},1" for x in iwjax.datasets.load("fluid").time] + ["1000,0"] * 5
    options = ("--family", "cure(weibull)", "--quantile", 0.9, "--ci", "none")
    text = "\n".join(["time,event", *rows])
    found = strict(run("fit", "-", *options, "--json", text=text).stdout)
    assert found["derived"] == found["derived_stderr"] == {"quantile(0.9)": None}
    assert "Only 75" in found["notes"][0]
    assert found["notes"][0] in run("fit", "-", *options, text=text).stdout


def test_groups_keep_their_rows_and_names_stay_text(reference):
    rows = [f"[red]a\x1b[2J,{x}" for x in iwjax.datasets.load("flood").time] + [
        "b,3",
        "b,3",
        "c,0",
        "c,2",
    ]
    text = "\n".join(["site,flow", *rows]).replace("\x1b", "\u202e")
    found = strict(run("fit", "-", "--by", "site", "--ci", "wald", "--json", text=text).stdout)
    assert [each["status"] for each in found] == ["ok", "no_estimate", "invalid_data"]
    assert found[0]["params"]["shape"] == pytest.approx(
        reference["datasets"]["flood"]["mle"]["shape"]
    )
    assert found[1]["params"]["shape"] is None
    assert "positive" in found[2]["message"]
    shown = run("fit", "-", "--by", "site", "--ci", "wald", text=text).stdout
    assert "[red]a\\u202e[2J" in shown
    assert "all values are equal" in shown


@pytest.mark.parametrize(
    ("arguments", "text", "code", "words"),
    [
        (["-"], "2\n2\n2\n", 1, "all values are equal"),
        (["-"], "", 2, "Error"),
        (["nowhere.csv"], None, 2, "no file 'nowhere.csv'"),
        (["repair", "--method", "mlee"], None, 2, "Did you mean 'mle'"),
        (["repair", "--level", "95"], None, 2, "--level"),
        (["repair", "--return-period", "1"], None, 2, "--return-period"),
        (["repair", "--min-loc", "-1"], None, 2, "Pass --loc free"),
        (["repair", "--device", "gpu:9"], None, 2, "no device"),
        (["leukaemia", "--method", "mmle"], None, 2, "complete data only"),
        ([next(FILES.rglob("ask-two-columns.csv"))], None, 2, "--time"),
    ],
)
def test_exit_codes(arguments, text, code, words):
    done = run("fit", *arguments, text=text)
    assert (done.exit_code, done.stdout) == (code, "")
    assert words in done.stderr


def test_datasets_and_info():
    assert "leukaemia    50" in run("datasets").stdout
    assert "cpu:0" in run("info").stdout
