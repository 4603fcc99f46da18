"""The examples in the README and the manual give what they should, and every link leads somewhere.

A decimal figure in the comment on an expression must be that expression's result. All that a page
prints must match its record in `printed/`, which `make record` writes anew.
"""

import ast
import contextlib
import io
import re
import shlex
import shutil
from decimal import Decimal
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
DECIMAL = re.compile(r"(-?\d+(?:\.\d+(?:e[-+]\d+)?|e[-+]\d+))")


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


def same_line(line, recorded):
    """Whether the words and counts are equal, and the decimals as near as two processors give.

    That is one unit in the last place of a rounded figure, and six digits of one printed in full.
    """
    ours, theirs = (DECIMAL.split(" ".join(each.split())) for each in (line, recorded))
    return ours[::2] == theirs[::2] and all(
        abs(a - b) <= max(abs(b) / 10**6, Decimal(10) ** min(x.as_tuple().exponent for x in (a, b)))
        for a, b in zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    )


def settled(printed, recorded):
    """`printed`, with each line that matches the record's written as it is there."""
    lines = printed.split("\n")
    for place, (line, old) in enumerate(zip(lines, recorded.split("\n"), strict=False)):
        if same_line(line, old):
            lines[place] = old
    return "\n".join(lines)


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
    record = RECORDS / f"{page.stem}.txt"
    recorded = record.read_text("utf-8") if record.exists() else ""
    printed = settled("\n".join(outputs), recorded)
    if not pytestconfig.getoption("--record"):
        assert printed == recorded
    elif printed:
        record.write_text(printed, "utf-8")
    else:
        record.unlink(missing_ok=True)


def test_a_record_allows_only_for_rounding():
    recorded = "shape  1.013  2.5e-07  46 units  0.123456789012"
    assert same_line("shape 1.012 2.6e-07 46 units 0.12345679", recorded)
    changes = {"1.013": "1.015", "e-07": "e-06", "46": "47", "shape": "scale", "3456": "3457"}
    for old, new in [*changes.items(), ("1.013", "1.0"), ("1.013", "-1.013"), ("1.013", "nan")]:
        assert not same_line(recorded.replace(old, new), recorded), new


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
