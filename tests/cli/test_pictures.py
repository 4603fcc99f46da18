"""`iwjax report`, and `--plot`."""

import base64
import html
import re
import subprocess
import sys

import pytest
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

FLUID = iwjax.datasets.load("fluid").time
NAME = "h <script>$x^$</script>"


def run(*arguments, text=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=text, catch_exceptions=False)


def report(tmp_path, text, *options):
    out = tmp_path / "report.html"
    done = run("report", "-", "--out", out, "--rival", "inverse-weibull", *options, text=text)
    assert done.exit_code == 0, done.stderr
    return out.read_text("utf-8")


def test_a_report_stands_alone_and_names_stay_text(tmp_path, reference):
    page = report(tmp_path, "\n".join([NAME, *map(str, FLUID)]))
    expected = reference["datasets"]["fluid"]["mle"]
    assert f"<td>{expected['shape']:.2f}</td><td>{expected['stderr']['shape']:.2f}</td>" in page
    assert page.index(f"has shape {expected['shape']:.2f} (") < page.index("<nav>")
    assert page.count('<td class="words">far beyond the data</td>') == 1
    assert "Anderson-Darling" in page
    assert "<script" not in page
    assert NAME in html.unescape(page)
    assert all(to.startswith(("data:", "#")) for to in re.findall(r'(?:src|href)="(.*?)"', page))
    pictures = [base64.b64decode(each).decode() for each in re.findall(r'base64,(.*?)"', page)]
    assert len(pictures) == 11
    assert not any("return period" in each for each in pictures)
    b10 = stats.invweibull.ppf(0.1, expected["shape"], scale=expected["scale"])
    assert re.search(rf"<p>The B10 life, [^.]* is {b10:.2f} \(\S+ to ", page)
    assert html.escape(NAME) in pictures[0]


@pytest.mark.slow
def test_a_return_period_brings_return_levels(tmp_path, reference):
    text = "\n".join(map(str, FLUID))
    page = report(tmp_path, text, "--return-period", 5, "--ci", "none", "--resamples", 40)
    expected = reference["datasets"]["fluid"]["mle"]
    level = stats.invweibull.isf(1 / 5, expected["shape"], scale=expected["scale"])
    assert re.search(rf"<p>The level exceeded once in 5 [^.]* is {level:.1f} ", page)
    assert "return period" in base64.b64decode(re.findall(r'base64,(.*?)"', page)[0]).decode()


@pytest.mark.slow
def test_a_regressions_report_leads_with_b10_at_the_ends_of_the_data(tmp_path):
    text = "\n".join(["hours,load", *(f"{x / load},{load}" for load in (1, 2) for x in FLUID)])
    options = ["--model", "scale ~ load", "--family", "log-normal", "--ci", "wald"]
    page = report(tmp_path, text, *options, "--resamples", 19)
    b10 = stats.lognorm.ppf(0.1, *stats.lognorm.fit(FLUID, floc=0))
    for load in (1, 2):
        assert re.search(rf"At load={load}, the B10 life, [^.]* is {b10 / load:.2f} \(", page)
    assert "Return levels" not in page


@pytest.mark.slow
def test_a_report_says_what_does_not_apply(tmp_path):
    rows = "lower,upper,count\n0,2,10\n2,4,25\n3,8,18\n8,16,6\n16,inf,4"
    page = report(tmp_path, rows, "--ci", "none", "--resamples", 40)
    assert "The tests need complete or right-censored data" in page
    assert "Variation and skewness: not shown" in page
    assert "<td>-</td>" in page
    assert "The fit was not tested." in page


@pytest.mark.slow
def test_a_report_of_groups_keeps_the_row_of_one_that_fails(tmp_path):
    rows = [f"{name},{k * x}" for name, k in ((NAME, 1), ("b", 10)) for x in FLUID]
    text = "\n".join(["site,flow", *rows, "flat,2", "flat,2"])
    page = report(tmp_path, text, "--by", "site", "--ci", "none", "--resamples", 99)
    assert re.search(r">flat</th>.*<td class=\"reason\".*all values are equal", page)
    assert "<script" not in page
    shape, _, scale = stats.invweibull.fit(FLUID, floc=0)
    b10 = stats.invweibull.ppf(0.1, shape, scale=scale)
    assert f"runs from {b10:.2f} (standard error" in page
    assert f"to {10 * b10:.1f} (standard error" in page
    assert "The 2 groups with at least 5 failures differ" in page


@pytest.mark.slow_except("arguments0-fit.PNG-\\x89PNG")
@pytest.mark.parametrize(
    ("arguments", "name", "start"),
    [
        (["fit", "fluid"], "fit.PNG", b"\x89PNG"),
        (["compare", "fluid", "--family", "inverse-weibull"], "models.pdf", b"%PDF"),
    ],
)
def test_plot_writes_the_kind_of_file_named(tmp_path, arguments, name, start):
    assert run(*arguments, "--plot", tmp_path / name).exit_code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_groups_are_plotted_under_their_names(tmp_path):
    rows = ["site,flow", *(f"{NAME},{x}" for x in FLUID), "_b,1", "_b,3", "flat,2", "flat,2"]
    options = ["--by", "site", "--ci", "none", "--plot", tmp_path / "a.svg"]
    assert run("fit", "-", *options, text="\n".join(rows)).exit_code == 0
    svg = (tmp_path / "a.svg").read_text("utf-8")
    for text in (html.escape(NAME), "_b<", "1 of 3 without an estimate"):
        assert text in svg


def test_the_posterior_is_plotted_with_the_printed_median(tmp_path):
    done = run("fit", "repair", "--method", "bayes", "--plot", tmp_path / "a.svg")
    median = re.search(r"^shape +(\S+)", done.stdout, re.MULTILINE)[1]
    assert f"median {median}<" in (tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.slow_except("fit---plot")
@pytest.mark.parametrize(
    ("command", "option"), [("fit", "--plot"), ("compare", "--plot"), ("report", "--out")]
)
def test_the_data_file_is_never_overwritten(tmp_path, command, option):
    data = tmp_path / "data.svg"
    data.write_text("1\n2\n4\n")
    (tmp_path / "soft.svg").symlink_to(data)
    (tmp_path / "hard.svg").hardlink_to(data)
    for name in ("data.svg", "soft.svg", "hard.svg"):
        done = run(command, data, option, tmp_path / name)
        assert (done.exit_code, "the data file itself" in done.stderr) == (2, True)
    with data.open() as redirected:
        arguments = [sys.executable, "-m", "iwjax", command, "-", option, data]
        done = subprocess.run(arguments, stdin=redirected, capture_output=True, check=False)
    assert done.returncode == 2
    assert data.read_text() == "1\n2\n4\n"


@pytest.mark.parametrize(
    ("name", "cause"), [("a.csv", "must end in"), ("no/a.png", "no folder"), (".", "is a folder")]
)
def test_a_bad_path_is_refused_before_any_work(tmp_path, name, cause):
    done = run("fit", "fluid", "--plot", tmp_path / name)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
