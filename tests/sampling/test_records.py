"""Record values, against the closed forms and the laws of their pivots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax.distributions import Weibull

Records = iwjax.censoring.Records
TRUTH, LOWER, N = iwjax.InverseWeibull(2.0, 3.0), Records("lower"), 8
RECORDS = iwjax.draw(TRUTH, N, 2000, LOWER, seed=1)
X = RECORDS.time[0]


def closed_form(x):
    """Returns the inverse Weibull's estimates from lower records."""
    n, last = x.shape[-1], x[..., -1]
    shape = n / np.log(x / last[..., None]).sum(-1)
    return {"shape": shape, "scale": last * n ** (1 / shape)}


def test_the_draws_are_the_times_of_a_poisson_process():
    times = (RECORDS.time / 3) ** -2
    assert stats.kstest(np.diff(times, prepend=0).ravel(), "expon").pvalue > 0.001
    assert stats.kstest(times[:, -1], stats.gamma(N).cdf).pvalue > 0.001


def test_the_draws_are_like_the_records_of_long_sequences():
    running = np.maximum.accumulate(stats.gamma(2).rvs((1000, 5000), random_state=0), 1)
    second = running[np.arange(1000), (running > running[:, :1]).argmax(1)]
    drawn = iwjax.draw(iwjax.distributions.Gamma(2.0), 2, 1000, "records(upper)").time[:, 1]
    assert stats.ks_2samp(drawn, second).pvalue > 0.001


def test_the_estimates_are_the_closed_form():
    fits = iwjax.fit(RECORDS)
    for name, values in closed_form(RECORDS.time).items():
        assert_allclose(fits.params[name], values, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 30, 400])
def test_upper_records_of_a_weibull_mirror_them(n):
    records = iwjax.draw(Weibull(0.7, 1e40), n, 64, Records("upper"))
    fits, mirrored = iwjax.fit(records, family=Weibull), closed_form(1 / records.time)
    assert_allclose(fits.params["shape"], mirrored["shape"], rtol=1e-8)
    assert_allclose(fits.params["scale"], 1 / mirrored["scale"], rtol=1e-8)


@pytest.mark.parametrize(("side", "tail"), [("lower", "logcdf"), ("upper", "logsf")])
def test_the_likelihood_is_that_of_the_records(side, tail):
    sample, law = iwjax.draw(TRUTH, N, censoring=Records(side)), stats.invweibull(2, scale=3)
    expected = law.logpdf(sample.time).sum() - getattr(law, tail)(sample.time[:-1]).sum()
    assert iwjax.objectives.loglik(TRUTH, sample) == pytest.approx(expected, rel=1e-12)


def test_the_default_interval_is_the_exact_one():
    """2n times the true shape over its estimate is chi-squared, on 2(n - 1) degrees of freedom."""
    fit = iwjax.fit(X, censoring="records(lower)")
    found = iwjax.confint(fit, n_resamples=3999)
    levels = stats.chi2.cdf(2 * N * np.array(found["shape"]) / fit.params["shape"], 2 * (N - 1))
    assert found.method == "exact"
    assert_allclose(levels, [0.025, 0.975], atol=3 * np.sqrt(0.025 * 0.975 / 3999))


@pytest.mark.statistical
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_exact_intervals_cover(side):
    fits = iwjax.fit(iwjax.draw(TRUTH, 6, 4000, Records(side), seed=2))
    found = iwjax.confint(fits, of={"b10": lambda dist: dist.ppf(0.1)})
    for name, truth in {"shape": 2, "scale": 3, "b10": TRUTH.ppf(0.1)}.items():
        covered = ((found[name][0] < truth) & (truth < found[name][1])).mean()
        assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 * (1 / 4000 + 1 / 9999)))


@pytest.mark.slow
def test_the_report_tests_the_fit():
    report = iwjax.fit(RECORDS[0]).report(rivals=[], n_resamples=39)
    assert "calibrated tests" in report.verdict


def test_sequences_may_differ_in_length_and_one_that_is_no_records_fails_alone():
    with pytest.warns(iwjax.IwjaxWarning, match="1 of 3 samples failed"):
        fits = iwjax.fit([X, X[:5], X[::-1]], censoring=LOWER)
    assert_allclose(fits.params["shape"][:2], [closed_form(x)["shape"] for x in (X, X[:5])])
    assert fits.status[2] == iwjax.Status.INVALID_DATA


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Records("low"), "Did you mean 'lower'"),
        (lambda: iwjax.fit([3, 2, 2.5], censoring=LOWER), "index 2, 2.5 is not below .* 2\\."),
        (lambda: iwjax.fit([1, 2, 2], censoring="records(upper)"), "index 2, 2 is not above"),
        (lambda: iwjax.fit([3, 2, 1], weights=[1, 2, 1], censoring=LOWER), "counts once"),
        (lambda: iwjax.fit([3, 2, 1], weights=[1, 0, 1], censoring=LOWER), "may be missing"),
        (lambda: iwjax.fit([3, 2, 1], event=[1, 1, 0], censoring=LOWER), "exact values"),
        (lambda: iwjax.fit(X, "mps", censoring=LOWER), "likelihood of their own"),
        (lambda: iwjax.fit(RECORDS[0], censoring="exponential"), "records"),
        (lambda: iwjax.regress(RECORDS[0], {"t": np.arange(N)}, scale="t"), "independent units"),
        (lambda: iwjax.bootstrap(iwjax.fit(RECORDS[0]), kind="nonparametric"), "not independent"),
        (lambda: iwjax.objectives.log_spacings(TRUTH, RECORDS[0]), "not defined for data from"),
        (lambda: iwjax.fit([X, RECORDS[1]]), "would lose .* scheme"),
        (lambda: iwjax.draw(TRUTH, 1000, censoring=LOWER), "At most 500 records"),
    ],
)
def test_what_would_ignore_the_design_is_refused(call, message):
    with pytest.raises(iwjax.DataError, match=message):
        call()
