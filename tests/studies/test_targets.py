"""The entropy and the power parameter as a study's targets."""

import numpy as np
import pytest
from scipy import stats

import iwjax

DESIGN = {"replicates": 8, "n": 12, "of": ["entropy", "power"], "keep_estimates": True}
TRUTH = {"shape": 2.0, "scale": 3.0}


def true_values(result):
    figures = result.summary.pivot_table("value", ["method", "target"], "measure")
    return figures["mean"] - figures["bias"]


def test_the_estimates_and_true_values_are_scipys():
    result = iwjax.Study(**DESIGN, truth=TRUTH).run()
    each = result.estimates().pivot_table("estimate", "replicate", "target")
    np.testing.assert_allclose(each["power"], each["scale"] ** each["shape"], rtol=1e-12)
    entropy = stats.invweibull(each["shape"], scale=each["scale"]).entropy()
    np.testing.assert_allclose(each["entropy"], entropy, rtol=1e-12)
    truths = true_values(result)["mle"]
    assert truths["power"] == pytest.approx(9)
    assert truths["entropy"] == pytest.approx(stats.invweibull(2, scale=3).entropy())


@pytest.mark.parametrize("family", ["exponential", "gev"])
def test_the_power_needs_a_shape(family):
    with pytest.raises(iwjax.DataError, match=f"scale.shape, and the {family} family has no shape"):
        iwjax.Study(**DESIGN, truth=TRUTH, methods=["mle", {"method": "mle", "family": family}])


@pytest.mark.slow
def test_the_power_has_a_true_value_only_where_the_parameters_have():
    methods = ["mle", {"method": "mle", "family": "weibull", "name": "weibull"}]
    truth = {"family": "exponential", "scale": 3.0}
    result = iwjax.Study(**DESIGN, truth=truth, methods=methods).run()
    truths = true_values(result)
    assert truths["weibull", "power"] == pytest.approx(3)
    assert np.isnan(truths["mle", "power"])
    assert set(result.differences.target) == {"entropy"}


@pytest.mark.slow
def test_posterior_medians_are_those_of_a_plain_grid():
    study = iwjax.Study(**DESIGN, truth=TRUTH, methods="bayes")
    found = study.run().estimates().query("replicate == 0").set_index("target").estimate
    logs = np.meshgrid(np.linspace(-1.5, 2.5, 701), np.linspace(-1, 3.5, 703))
    shape, scale = (np.exp(each).ravel() for each in logs)  # the reference prior is flat in these
    dist = stats.invweibull(shape, scale=scale)
    mass = np.exp(dist.logpdf(study.sample(0).time[:, None]).sum(0))
    entropy = 1 + np.euler_gamma * (1 + 1 / shape) + np.log(scale / shape)
    for name, values in {"power": scale**shape, "entropy": entropy}.items():
        assert mass[values < found[name]].sum() / mass.sum() == pytest.approx(0.5, abs=2e-3)
