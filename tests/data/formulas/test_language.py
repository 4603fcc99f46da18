"""What a formula may not say."""

import math

import numpy as np
import pytest

from iwjax.data.formulas import learn
from iwjax.errors import DataError

DATA = {"x": np.arange(1.0, 7), "z": np.arange(6.0) ** 2, "lot": list("abcabc")}


@pytest.mark.parametrize(
    "template",
    [
        "{}",
        "I({})",
        "{{{}}}",
        "poly(x, {})",
        "bs(x, knots=[{}])",
        "C(lot, {})",
        "C(lot, levels={})",
    ],
)
@pytest.mark.parametrize("code", ["open({!r}, 'w')", "np.savetxt({!r}, x)", "x.tofile({!r})"])
def test_no_other_code_is_run(template, code, tmp_path):
    with pytest.raises(DataError):
        learn(template.format(code.format(str(tmp_path / "written"))), DATA)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "A formula is text"),
        (" ", "empty"),
        ("life ~ x", "right-hand side"),
        ("x | lot", "random effects"),
        (".", "Name them"),
        ("x +", "Cannot read"),
        ("log(x", "Cannot read"),
        ("log(x z)", "backticks"),
        ("x^2", r"I\(x\*\*2\)"),
        ("1/x", r"I\(1/x\)"),
        ("x + 273.15", r"inside I\(\)"),
        ("(1 + x):z", "intercept"),
        ("Log(x)", "Did you mean 'log'"),
        ("log(x, 10)", "one argument"),
        ("log(lot)", "'lot' must hold numbers"),
        ("I(x > 2)", "x > 2 is not allowed"),
        ("x[0]", "not allowed"),
        ("I([i for i in x])", "not allowed"),
        ("I(x.T)", "Unknown column 'x.T'"),
        ("I(2)", "uses no column"),
        ("log(poly(x))", "several columns"),
        ("poly(x, deg=2)", "Did you mean 'degree'"),
        ("poly(x, z)", "a number in place of z"),
        ("poly(x, 1.5)", "whole number"),
        ("poly(x, 6)", "7 distinct values"),
        ("bs(x, df=2)", "between 3 and"),
        ("bs(x, df=4, knots=[2])", "both df and knots"),
        ("bs(x, knots=[30])", "enclose"),
        ("C(x + 1)", "a column's name"),
        ("C(lot, Sum)", "Treatment"),
        ("C(lot, Treatment('q'))", "Unknown level of column 'lot': 'q'"),
        ("C(lot, levels=['a', 'b'])", "Unknown level of column 'lot': 'c'"),
        ("C(lot, levels=['a', 'a'])", "each listed once"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(DataError, match=message):
        learn(formula, DATA)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x * 9**9**9)", "not a finite number"),
        ("poly(x, 1e9)", "between 1 and 20"),
        ("bs(x, df=1e9)", "between 3 and 100"),
        ("(x + z)**99", "power from 1 to 8"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "too many terms"),
        (":".join("abcdefghi"), "more than 8 factors"),
        ("bs(x, df=50):bs(z, df=50)", "2,501 columns"),
        (f"I({'-' * 3000}x)", "nested too deeply"),
        ("x + " * 30_000, "longer than"),
        (f"({'+'.join('abcdefghijklmnopqrstuvwxyz')})**8", "too many terms"),
        (":".join(f"C(lot, Treatment('{level}'))" for level in "abc") + ":bs(x, df=40)", "1,081"),
    ],
    ids=range(11),
)
def test_work_is_bounded(formula, message):
    with pytest.raises(DataError, match=message):
        learn(formula, DATA)


MANY = {f"reading_of_sensor_{i}": np.arange(6.0) + i for i in range(1000)}


def test_a_thousand_columns_are_the_limit():
    names = list(MANY)
    assert learn(" + ".join(names[1:]), MANY).names == ("Intercept", *names[1:])
    with pytest.raises(DataError, match="1,001 columns"):
        learn(" + ".join(names), MANY)


def test_a_power_counts_its_distinct_terms():
    names = learn(f"({'+'.join(list(MANY)[:12])})**4", MANY).names
    assert len(names) == sum(math.comb(12, order) for order in range(5))


@pytest.mark.parametrize("template", ["{} +", "{} + unknown", "I({} > 1)", "{} + 'quoted'"])
def test_a_message_is_short_however_long_the_formula(template):
    with pytest.raises(DataError) as caught:
        learn(template.format(" + ".join(list(MANY)[:90])), MANY)
    assert len(str(caught.value)) < 700
