import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import iwjax
from iwjax.inference.hypotheses.known_pvalues import known_pvalues
from iwjax.objectives.edf import Statistics

KEYS = ("ks", "cvm", "ad")


def test_reference_statistics_and_calibrated_pvalues(reference):
    names = [name for name, each in reference["datasets"].items() if "families" in each]
    fit = iwjax.fit([np.asarray(iwjax.datasets.load(name)) for name in names])
    test = iwjax.gof(fit, resolution=0)  # the reference did not round its resamples
    for key in KEYS:
        rows = [reference["datasets"][name]["mle"] for name in names]
        assert_allclose(test.statistic[key], [row[key] for row in rows], rtol=1e-9)
        p = np.array([row["simulated"]["pvalue"][key] for row in rows])
        assert (abs(test.pvalue[key] - p) < 4 * np.sqrt(p * (1 - p) / 9999) + 0.002).all()
    assert not test.failed.any()


def test_resamples_are_refitted_by_the_fits_own_method():
    data = [iwjax.datasets.load(name).time for name in ("repair", "flood", "remission")]
    test, plain = iwjax.gof(iwjax.fit(data, "mmle"), 999), iwjax.gof(iwjax.fit(data[0]), 999)
    # The MMLE rows of Kayid and Alshehri's Tables 4, 6 and 8.
    statistics = [[0.0760, 0.1488, 0.1195], [0.0470, 0.0520, 0.0503], [0.3461, 0.2973, 0.3884]]
    pvalues = [[0.9530, 0.7678, 0.9058], [0.8962, 0.8692, 0.8798], [0.8994, 0.9395, 0.8586]]
    assert_allclose(list(test.statistic.values()), statistics, atol=1.5e-4)
    assert_allclose(list(test.pvalue_known.values()), pvalues, atol=1.5e-4)
    change = test.null_distribution["ad"][0] - plain.null_distribution["ad"]
    assert 1e-3 < abs(change).mean() < 0.1
    assert "Anderson-Darling" in repr(pickle.loads(pickle.dumps(plain)))


def test_counts_are_repeated_values_and_more_resamples_only_add():
    x = np.asarray(iwjax.datasets.load("repair"))
    values, counts = np.unique(x, return_counts=True)
    values, counts = np.append(values, [np.nan] * 10), np.append(counts, [0] * 10)
    plain, counted = iwjax.gof(iwjax.fit(x), 999), iwjax.gof(iwjax.fit(values, weights=counts), 500)
    for key in KEYS:
        assert_allclose(counted.statistic[key], plain.statistic[key], rtol=1e-9)
        assert_allclose(counted.pvalue_known[key], plain.pvalue_known[key], rtol=1e-9)
        assert_allclose(counted.null_distribution[key], plain.null_distribution[key][:500], 1e-8)


def under_the_null(censored, samples=1500):
    rng = np.random.default_rng(5)
    x = 2 * rng.weibull(1.5, (samples, 32)) ** -1
    limit = rng.exponential(10, x.shape) if censored else np.inf
    time, event = np.minimum(x, limit), x <= limit
    return iwjax.fit(time, event=event)


@pytest.mark.statistical
@pytest.mark.parametrize("censored", [False, True])
def test_five_percent_are_rejected_under_the_null(censored):
    fit = under_the_null(censored)
    test = iwjax.gof(fit, 59 if censored else 9999)  # complete samples share their resamples
    for key in KEYS:
        assert abs((test.pvalue[key] <= 0.05).mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 1500)
    if not censored:
        return
    assert np.isnan(test.pvalue_known["ad"]).all()
    for i in range(8):
        found = [test.statistic[key][i] for key in KEYS]
        assert_allclose(found, by_integration(fit[i]), rtol=1e-8)


def by_integration(fit):
    time, event, law = fit.data.time, fit.data.event, fit.dist.to_scipy()
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).cdf
    uncensored = stats.ecdf(stats.CensoredData.right_censored(time, event)).sf
    end = uncensored.quantiles[uncensored.probabilities < 0.4999].min(initial=np.inf)
    kept = curve.quantiles <= end
    edges = np.r_[0, law.cdf(curve.quantiles[kept]), law.cdf(end)]
    levels = np.r_[0, curve.probabilities[kept]]
    pieces = list(zip(edges, edges[1:], levels, strict=False))

    def integral(weight):
        def integrand(u, level):
            return (level - u) ** 2 * weight(u)

        return len(time) * sum(integrate.quad(integrand, a, b, (g,))[0] for a, b, g in pieces)

    ks = max(max(abs(a - g), abs(b - g)) for a, b, g in pieces)
    return ks, integral(lambda u: 1), integral(lambda u: 1 / (u * (1 - u)))


def test_known_pvalues_keep_falling_in_the_far_tail():
    sample = iwjax.Sample.complete(np.tile(np.arange(1.0, 201), (60, 1)))
    far = np.geomspace(0.1, 50, 60)
    found = known_pvalues(sample, Statistics(far / 100, far, far))
    assert_array_equal(np.diff(found) <= 0, True)
    assert np.max(found, 0)[-1] < 1e-20


def test_refusals():
    x = np.arange(1.0, 9)
    fit = iwjax.fit(x)
    for data, words in (
        (iwjax.Sample.interval(x, x + 1), "interval-censored"),
        (iwjax.Sample.right_censored(x, x > 0, entry=x / 2), "delayed entry"),
        (iwjax.Sample.complete(x, x / 7), "whole counts"),
    ):
        with pytest.raises(iwjax.DataError, match=words):
            iwjax.gof(iwjax.Fit(dataclasses.replace(fit._estimation, data=data)))
    with pytest.raises(iwjax.DataError, match="result of iwjax"):
        iwjax.gof(x)
    with pytest.raises(iwjax.DataError, match="n_resamples"):
        iwjax.gof(fit, 0)
