"""`regress` against R's survreg, and against SciPy where survreg has no such model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import iwjax

FOLDER = Path(__file__).parents[1] / "regression_reference"
CASES = json.loads((FOLDER / "values.json").read_text())
# Each family, kind of data and kind of model, for the fewest programs. `make slow` has the rest.
QUICK = {
    *(name for name in CASES if "motorettes" in name),
    "inverse-weibull/right/interaction",
    "inverse-weibull/interval/additive",
    "inverse-weibull/right/shape-covariate",
    "inverse-weibull/entry/numeric",
    "weibull/right/cluster-counts",
    "weibull/complete/strata",
    "log-normal/complete/counts",
    "gamma/right/numeric",
}


def fitted(case):
    frame = pd.read_csv(FOLDER / case["file"])
    given = {role: frame[column] for role, column in case["columns"].items()}
    if "lower" in given:
        data = iwjax.Sample.interval(
            given.pop("lower"), given.pop("upper"), given.pop("weights", None)
        )
    else:
        data = given.pop("time")
    return iwjax.regress(data, frame, family=case["family"], **given, **case["formulas"])


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_coefficients_errors_and_likelihood(name):
    case = CASES[name]
    fit = fitted(case)
    assert fit.params == pytest.approx(case["params"], rel=1e-7, abs=1e-8)
    assert fit.stderr == pytest.approx(case["stderr"], rel=1e-7)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-8)
    assert fit.aic == pytest.approx(2 * len(case["params"]) - 2 * case["loglik"])
    assert fit.stderr_method == ("sandwich" if "cluster" in name else "observed information")


@pytest.mark.parametrize("family", ["inverse-weibull", "log-normal"])
def test_a_predicted_quantile_and_its_wald_interval(family):
    case = CASES[f"{family}/motorettes/arrhenius"]
    fit, wanted = fitted(case), case["quantile"]
    assert_allclose(fit.predict(wanted["at"]).ppf(0.1), [wanted["value"]], rtol=1e-8)
    ends = iwjax.confint(fit, "wald", of=lambda dist: dist.ppf(0.1), at=wanted["at"])["value"]
    reach = 1.959963984540054 * wanted["log_stderr"] * np.array([[-1], [1]])
    assert_allclose(ends, wanted["value"] * np.exp(reach), rtol=1e-7)
