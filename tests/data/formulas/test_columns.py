"""Names and values, against formulaic and R."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iwjax.data.formulas import learn
from iwjax.errors import IwjaxWarning

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RNG.uniform(1, 5, 60),
        "z": RNG.normal(size=60),
        "temp": RNG.choice([150.0, 170.0, 190.0], 60),
        "n": RNG.integers(1, 4, 60),
        "lot": RNG.choice(["b", "c", "a"], 60),
        "site": RNG.choice(["north", "east"], 60),
        "size": pd.Categorical(RNG.choice(["S", "M", "L"], 60), ["S", "M", "L"]),
        "load (kN)": RNG.uniform(1, 2, 60),
    }
)
FORMULAS = [
    "1",
    "x",
    "~ x + z - 1",
    "x:z + n + log(x)",
    "sqrt(x) + exp(z) + log10(x) + log2(x) + np.log(n)",
    "I(x**2) + I(-z/(1+x) - 2*x**-0.5) + {x*z}",
    "arrhenius(temp) * log(x)",
    "lot",
    "size",
    "0 + x + lot",
    "x * lot",
    "x:lot",
    "lot:site",
    "0 + lot:site",
    "lot / x",
    "site + lot:site:size",
    "(lot + site + x)**2",
    "(size + x + site + lot + size:z)**3 - lot - site",
    "size:C(n) + site:x:lot + C(n):lot:site:size",
    "0 + (lot + site) / size + x %in% C(n)",
    "lot * site * x - site",
    "C(temp) + C(n)",
    "C(lot, Treatment('b')) * x",
    "0 + C(lot, contr.treatment(base='c'))",
    "C(lot, levels=['c', 'a', 'b'])",
    "C(n, Treatment(reference=2), levels=[3, 2, 1])",
    "poly(x)",
    "poly(log(x), 4):lot",
    "poly(x, degree=2) * poly(z, 2)",
    "poly(z, 3, raw=True)",
    "bs(x)",
    "bs(x, df=6) + bs(z, 4, degree=1)",
    "bs(x, df=3, degree=0)",
    "bs(x, knots=[2, 3], degree=2, lower_bound=0, upper_bound=6)",
    "bs(x, knots=[3, 3])",
    "bs(x, df=5, include_intercept=True)",
    "0 + bs(x, df=5, include_intercept=True) + lot",
    "bs(x, df=5, lower_bound=2, upper_bound=4, extrapolation='clip')",
    "`load (kN)` + log(`load (kN)`):lot",
]


def arrhenius(celsius):
    return 11604.518121745585 / (celsius + 273.15)


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_fit_and_new_data_are_coded_as_by_formulaic(formula):
    context = {"arrhenius": arrhenius, "sqrt": np.sqrt}
    expected = formulaic.model_matrix(formula, FRAME, context=context)
    coding = learn(formula, FRAME)
    assert coding.names == tuple(expected.columns)
    assert_allclose(coding.matrix(FRAME), expected, rtol=1e-12, atol=1e-13)
    assert_allclose(coding.matrix(FRAME[7:9]), expected[7:9], rtol=1e-12, atol=1e-13)
    if coding.constant:
        assert_allclose(expected.iloc[:, list(coding.constant)].sum(axis=1), 1)
    else:
        assert formula.endswith("- 1")


# R's predict(poly(x, 3), new) and predict(splines::bs(x, df = 5), new).
X, NEW = {"x": [1, 2, 4, 7, 8, 11, 15, 16]}, {"x": [0, 5, 20]}
R_POLY = [
    [-0.534522483824849, 0.718244723980513, -1.125110989796366],
    [-0.200445931434318, -0.246932082237376, 0.507669485254278],
    [0.801783725737273, 1.623142302771126, 5.065871420434747],
]
R_BS = [
    [-1.046489197530864, 0.0952160493827161, -0.00185185185185185, 0, 0],
    [0.308641975308642, 0.5728395061728396, 0.11851851851851856, 0, 0],
    [0, -0.0646464646464646, 1.04168962350780481, -4.60667278849097, 4.62962962962963],
]


def test_poly_predicts_as_r_does():
    assert_allclose(learn("0 + poly(x, 3)", X).matrix(NEW), R_POLY, atol=1e-13)


def test_bs_extrapolates_as_r_does_with_a_warning():
    with pytest.warns(IwjaxWarning, match=r"bs\(x, df=5\) is extrapolated to 0"):
        assert_allclose(learn("0 + bs(x, df=5)", X).matrix(NEW), R_BS, atol=1e-13)
    assert_allclose(learn("0 + bs(x, 5, extrapolation='extend')", X).matrix(NEW), R_BS, atol=1e-13)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_bases_do_not_depend_on_the_unit(unit):
    x, new = ({"x": unit * np.array(each["x"])} for each in (X, NEW))
    coding = learn("0 + poly(x, 3) + bs(x, 5, extrapolation='extend')", x)
    assert_allclose(coding.matrix(new), np.hstack([R_POLY, R_BS]), atol=1e-12)


def test_a_caret_is_a_power_with_rs_precedence():
    coding = learn("0 + I(2*x^2 + 1) + I(-x^(1+1))", NEW)
    assert coding.names == ("I(2 * x ** 2 + 1)", "I(-x ** (1 + 1))")
    assert_allclose(coding.matrix(NEW), [[1, 0], [51, -25], [801, -400]])


@pytest.mark.parametrize("name", ["a b", "x", "lambda", "it's", "t^2", "µ", "m²", "y~(", "1"])
def test_backticks_quote_any_name(name):
    coding = learn(f"0 + `{name}` + exp(`{name}`)", {name: [0, 1]})
    assert (coding.names[0], coding.variables) == (name, (name,))
    assert_allclose(coding.matrix({name: 2}), [[2, np.exp(2)]])


def test_some_odd_names_need_no_backticks():
    data = {"temp.c": 4, "µ": 9}
    assert_allclose(learn("0 + sqrt(temp.c) + sqrt(µ)", data).matrix(data), [[2, 3]])


def test_what_a_coding_says_of_itself():
    coding = learn("0 + z:x + C(lot, Treatment('b')) + size", FRAME)
    assert coding.variables == ("z", "x", "lot", "size")
    assert coding.levels == {"lot": ("b", "a", "c"), "size": ("S", "M", "L")}
    assert coding.constant == (0, 1, 2)
    assert learn("0", FRAME).matrix(FRAME).shape == (60, 0)
