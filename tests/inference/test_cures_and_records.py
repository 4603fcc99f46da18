"""Inference uses a design's own likelihood or refuses, and allows for a cure of 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, IwjaxWarning

RECORDS = np.array([9.0, 4.1, 3.0, 1.9, 1.7, 1.2])
CURE = "cure(inverse-weibull)"


def records():
    return iwjax.fit(RECORDS, censoring="records(lower)")


def censored(cure, seed):
    truth = iwjax.cure("inverse-weibull")(2.0, 1.0, cure)
    return iwjax.draw(truth, 64, censoring="exponential(0.15)", seed=seed)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: iwjax.confint(fit, "bca"),
        lambda fit: iwjax.confint(fit, "boot-p", kind="nonparametric"),
        lambda fit: iwjax.moment_ratios(fit.data),
        iwjax.hazard_r_squared,
        lambda fit: iwjax.selection_probability(fit.dist, n=6, censoring="records(lower)"),
    ],
    ids=["bca", "cases", "moments", "hazard", "selection"],
)
def test_what_needs_independent_draws_refuses_records(use):
    with pytest.raises(DataError, match="independent"):
        use(records())


def test_records_are_tested_by_their_residuals():
    fit = records()
    law = stats.invweibull(fit.params["shape"], scale=fit.params["scale"])
    steps = np.diff(-law.logcdf(RECORDS), prepend=0)
    assert_allclose(iwjax.gof(fit, 9).statistic["ks"], stats.kstest(steps, "expon").statistic)


def test_compare_ranks_records_by_their_own_likelihood():
    table = iwjax.compare(RECORDS, ["inverse-weibull"], censoring="records(lower)")
    row = table.iloc[0]
    law = stats.invweibull(row["params"]["shape"], scale=row["params"]["scale"])
    assert_allclose(row["loglik"], law.logpdf(RECORDS).sum() - law.logcdf(RECORDS[:-1]).sum())
    assert np.isnan(row["ks_pvalue"])
    assert "not independent" in table.attrs["notes"][0]


def test_a_cure_estimated_as_0_is_no_evidence_of_one():
    data = censored(0.0, seed=2)
    larger = iwjax.fit(data, family=CURE)
    test = iwjax.lr_test(iwjax.fit(data), larger, 19)
    assert (larger.params["cure"], test.statistic, test.pvalue) == (0, 0, 1)


def test_compare_says_why_a_quantile_is_infinite():
    row = iwjax.compare(censored(0.3, seed=0), [CURE], n_resamples=0).iloc[0]
    assert row["quantile"] == np.inf
    assert "of the units can fail" in row["note"]


def test_a_truth_with_a_cure_needs_censoring():
    with pytest.raises(DataError, match="may never fail"):
        iwjax.selection_probability(iwjax.cure("weibull")(2.0, 1.0, 0.3))


@pytest.mark.slow
def test_while_a_cure_of_0_is_plausible_so_is_a_finite_mean():
    data = censored(0.3, seed=0)
    with pytest.warns(IwjaxWarning) as said:
        found = iwjax.confint(iwjax.fit(data, family=CURE), "profile", of=lambda d: d.mean())
    assert found["cure"].low == 0
    assert found["value"].low < iwjax.fit(data).dist.mean() < found.estimate["value"] == np.inf
    assert any("of the units can fail" in str(each.message) for each in said)


def test_a_regression_explains_an_infinite_quantile_by_the_share_at_its_covariates():
    load = np.repeat([0.0, 1.0], 100)
    share = np.where(load, 0.6, 0.1)
    life = stats.weibull_min(2).rvs(200, random_state=0)
    life[np.random.default_rng(0).uniform(size=200) < share] = np.inf
    data = iwjax.Sample.right_censored(np.minimum(life, 9), life < 9)
    fit = iwjax.regress(data, {"load": load}, family="cure(weibull)", cure="load")
    # All that can fail have done so, and the estimate is their share of the group.
    expected = f"Only {100 * np.mean(life[100:] < 9):.3g}% of the units can fail"
    for at, where in ((1.0, ""), ([0.0, 1.0], "For row 1 of at: ")):
        with pytest.warns(IwjaxWarning) as said:
            iwjax.confint(fit, "wald", of=lambda d: d.ppf(0.7), at={"load": at})
        assert [str(each.message).split(",")[0] for each in said] == [where + expected]
