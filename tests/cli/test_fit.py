import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

FILES = Path(__file__).parents[1] / "io" / "files"


def run(*arguments, text=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=text, catch_exceptions=False)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_demo():
    done = run("fit", "repair", "--method", "mmle", "--ci", "boot-t")
    assert done.exit_code == 0
    for words in ("Read 46 rows", "exp(-(x/scale)^-shape)", "1.00007", "1.13620", "boot-t"):
        assert words in done.stdout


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
