"""Names and values, against formulaic and R."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iwjax.data.formulas import learn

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
