"""Studies of a regression whose covariates are seen with errors."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iwjax
from iwjax import DataError

X = stats.norm.ppf((np.arange(40) + 0.5) / 40)
DESIGN = {
    "replicates": 8,
    "n": 200,
    "family": "log-normal",
    "covariates": {"x": X, "lot": ["a", "b"] * 20},
    "formulas": {"scale": "x + lot"},
    "measurement_error": 0.5,
    "truth": {
        "family": "log-normal",
        "shape": 0.5,
        "scale:Intercept": 0.0,
        "scale:x": 1.0,
        "scale:lot[T.b]": 0.0,
    },
}


@pytest.mark.statistical
def test_each_correction_has_the_mean_that_theory_gives():
    """Least squares' slope is attenuated by the reliability, which SIMEX follows by a parabola."""
    methods = [{"method": "mle", "correction": how, "name": how} for how in ("none", "simex")]
    study = iwjax.Study(**DESIGN | {"replicates": 256, "methods": ["mle", *methods]})
    means = iwjax.simulate(study).query("measure == 'mean' and target == 'scale:x'")
    added = np.arange(5) / 2
    slopes = X.var() / (X.var() + 0.25 * (1 + added))
    expected = [1, slopes[0], np.polyval(np.polyfit(added, slopes, 2), -1)]
    assert list(means.method) == ["mle", "none", "simex"]
    assert (abs(means.value - expected) < 3 * means.mcse + 0.005).all()  # a bias of order 1/n


@pytest.mark.slow
def test_the_kept_folder_has_the_errors_and_goes_on(tmp_path):
    shutil.copytree(Path(__file__).with_name("version-4-errors"), tmp_path, dirs_exist_ok=True)
    stored = iwjax.open_study(tmp_path).study
    longer = dataclasses.replace(stored, replicates=12)
    extended, whole = longer.run(tmp_path), longer.run()
    assert stored.measurement_error == {"x": 0.5}
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 4
    assert set(whole.summary.query("method == 'mle'").interval.dropna()) == {"wald"}
    pd.testing.assert_frame_equal(extended.summary, whole.summary, rtol=1e-8)
    with pytest.raises(DataError, match="measurement_error"):
        dataclasses.replace(stored, measurement_error=0.4).run(tmp_path)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measurement_error": {"lot": 1}}, "no numeric covariate"),
        ({"measurement_error": {"x": -1}}, "one standard deviation"),
        ({"covariates": None, "formulas": None}, "'covariates' is missing"),
        ({"methods": {"method": "mle", "correction": "magic"}}, "Unknown correction"),
        ({"methods": "bayes"}, 'correction = "none"'),
        (
            {"measurement_error": None, "methods": {"method": "mle", "correction": "simex"}},
            "needs the study's key",
        ),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(DataError, match=words):
        iwjax.Study(**DESIGN | keys)
