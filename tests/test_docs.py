"""The examples in the README and the manual give what they should, and every link leads somewhere.

A decimal figure in the comment on an expression must be that expression's result. All that a page
prints must equal its record in `printed/`, which `make record` writes anew.
"""

import ast
import contextlib
import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

ROOT = Path(__file__).parents[1]
RECORDS = ROOT / "tests" / "printed"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?|-?\binf\b")


def run_python(code, names):
    """Runs a block, checks the figures in its comments, and yields what each statement prints."""
    lines = code.splitlines()
    for node in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if isinstance(node, ast.Expr):
                value = eval(compile(ast.Expression(node.value), "example", "eval"), names)
            else:
                value = exec(compile(ast.Module([node], []), "example", "exec"), names)
        comment = lines[node.end_lineno - 1].partition("  # ")[2]
        if printed.getvalue() or value is not None:
            shown = printed.getvalue() or repr(value)
            assert not unsupported(comment, shown), f"{ast.unparse(node)} gives {shown}"
        if printed.getvalue():
            yield f">>> {ast.unparse(node)}\n{printed.getvalue()}"


def run_commands(code):
    """Runs a block's `iwjax` commands, and yields each with its output."""
    for command in re.findall(r"^(?:\$ )?iwjax (.*)", code, re.MULTILINE):
        done = CliRunner().invoke(app, shlex.split(command, comments=True), catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        yield f"$ iwjax {command}\n{done.stdout}"


def unsupported(comment, shown):
    """The figures in a comment that no number in `shown` rounds to."""
    numbers = [float(number) for number in FIGURE.findall(shown)]
    return [
        figure
        for figure in FIGURE.findall(comment)
        if float(figure) not in [round(x, len(figure.partition(".")[2])) for x in numbers]
    ]


def shortened(text):
    """Rounds the numbers that are printed in full, whose last digits depend on the machine."""
    return re.sub(r"\d+\.\d{9,}", lambda number: f"{float(number[0]):.4g}", text)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.name != "README.md"))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples(page, tmp_path, pytestconfig):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names, outputs = {"__name__": "example"}, []
    with contextlib.chdir(tmp_path):
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            outputs += run_python(code, names) if language == "python" else run_commands(code)
    printed, record = shortened("\n".join(outputs)), RECORDS / f"{page.stem}.txt"
    if pytestconfig.getoption("--record") and (printed or record.exists()):
        RECORDS.mkdir(exist_ok=True)
        record.write_text(printed, "utf-8")
    assert printed == (record.read_text("utf-8") if record.exists() else "")


def test_a_figure_in_a_comment_must_be_the_rounded_result():
    assert not unsupported("0.78 to inf, for 5 units", "Interval(low=0.7843, high=inf)")
    assert unsupported("0.79 to 1.2248, or -1.2", "(0.7843, 1.22481)") == ["0.79", "-1.2"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("name", iwjax.__all__)
def test_every_public_name_loads_and_is_listed(name):
    assert getattr(iwjax, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "api.md").read_text("utf-8"))
