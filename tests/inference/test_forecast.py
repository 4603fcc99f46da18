"""Forecasts, against SciPy's laws where the parameters are known, and by simulation elsewhere."""

import pickle
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import iwjax
from bench import forecast_coverage
from iwjax import DataError, IwjaxWarning, Sample, forecast
from iwjax.inference.forecasts.binomial_sums import BinomialSum

RNG = np.random.default_rng(3)
AGE, LOAD = RNG.integers(3, 11, 120) / 10, RNG.integers(-1, 2, 120).astype(float)
LIFE = 1.1 * RNG.weibull(2.0, 120)
TIME, EVENT = np.minimum(LIFE, AGE), LIFE <= AGE
RESAMPLES = 199
KNOWN = {"shape": 2.0, "scale": 1.1}


@cache
def fitted():
    return iwjax.fit(TIME, event=EVENT, family="weibull")


@cache
def known():
    return iwjax.fit(TIME, event=EVENT, family="weibull", fixed=KNOWN)


def chances(horizon, shape=2.0, scale=1.1):
    law, age = stats.weibull_min(shape, scale=scale), TIME[~EVENT]
    return 1 - law.sf(age + horizon) / law.sf(age)


@jax.jit
def cdf_under_hazards(units, hazards, counts):
    return jax.vmap(BinomialSum.of(units, hazards).cdf)(counts)


def cdf_of_sum(units, chance, counts):
    return cdf_under_hazards(np.float64(units), -np.log1p(-np.array(chance)), np.float64(counts))


@pytest.mark.usefixtures("x64")
class TestTheSumOfBinomials:
    def test_unlike_units(self):
        rng = np.random.default_rng(0)
        for most in (1e-6, 0.02, 0.1, 0.3, 1.0):
            units, chance = rng.integers(0, 30, 5), most * rng.random(5)
            counts, each = np.arange(-1, 152), np.repeat(chance, units)
            exact = stats.poisson_binom.cdf(counts, each)
            assert_allclose(cdf_of_sum(units, chance, counts), exact, atol=1e-6)

    @pytest.mark.parametrize("units", [1, 27, 1000, 10**8])
    def test_any_number_of_like_units(self, units):
        for chance in (0.0, 1e-9, 6.5 / (units + 7), 0.01, 0.5, 0.93, 1 - 3e-8):
            law = stats.binom(units, chance)
            counts = np.round(law.mean() + (law.std() + 2) * np.linspace(-8, 8, 65))
            assert_allclose(cdf_of_sum([units], [chance], counts), law.cdf(counts), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("chance", [3e-6, 0.3])
def test_millions_of_units_in_single_precision(chance):
    law = stats.binom(3 * 10**6, chance)
    counts = law.ppf([0.01, 0.05, 0.5, 0.95])
    assert_allclose(cdf_of_sum([3e6], [chance], counts), law.cdf(counts), atol=2e-4)


def test_known_parameters_give_the_counts_own_quantiles():
    horizons = np.array([0, 0.01, 0.05, 0.1, 0.3, 0.6])
    below, above, both = (
        forecast(known(), horizons, level, alternative=side)
        for level, side in ((0.95, "greater"), (0.95, "less"), (0.9, "two-sided"))
    )
    assert (both.n_resamples, both.resampling, both.failed) == (0, None, 0)
    assert not above.low.any()
    assert_array_equal(below.high, (~EVENT).sum())
    for i, horizon in enumerate(horizons):
        cdf = stats.poisson_binom.cdf(np.arange(-1, 121), chances(horizon))
        low, high = np.searchsorted(cdf, [0.05, 0.95]) - 1
        assert (below.low[i], above.high[i]) == (low, high)
        assert both.expected[i] == pytest.approx(chances(horizon).sum())
        # Two bounds give up a count at one end, if and only if the rest still hold the level.
        options = [(low + 1, high), (low, high - 1), (low, high)]
        best = next((a, b) for a, b in options if cdf[b + 1] - cdf[a] >= 0.9)
        assert (both.low[i], both.high[i]) == best


def test_known_parameters_give_the_waits_own_quantiles():
    def quantile(k, level):
        def excess(wait):
            return stats.poisson_binom.sf(k - 1, chances(wait)) - level

        return optimize.brentq(excess, 1e-9, 3, xtol=1e-14)

    found = forecast(known(), failure=[1, 3, 30], confidence_level=0.9)
    exact = [[quantile(k, level) for k in (1, 3, 30)] for level in (0.05, 0.5, 0.95)]
    assert_allclose([found.low, found.median, found.high], exact, rtol=1e-5)


def test_the_bounds_allow_for_the_estimates_error():
    found = forecast(fitted(), 0.5, 0.9, RESAMPLES)
    plugged = chances(0.5, **fitted().params)
    assert found.expected == pytest.approx(plugged.sum())
    low, high = stats.poisson_binom.cdf([found.low, found.high], plugged)
    assert low < 0.02 < 0.98 < high
    assert (found.running, found.horizon, found.failed) == ((~EVENT).sum(), 0.5, 0)
    assert "own entry, censoring" in found.resampling


def test_it_prints_pickles_and_is_a_pytree():
    count = forecast(fitted(), 0.5, 0.9, RESAMPLES)
    assert str(count) == (
        f"Failures among {count.running:.0f} running units, with 90% bounds\n"
        f"  within 0.5: {count.expected:.1f} expected, {count.low:.0f} to {count.high:.0f}"
    )
    for found in (count, forecast(known(), failure=[1, 3, 30], confidence_level=0.9)):
        assert str(pickle.loads(pickle.dumps(found))) == str(found)
        assert str(jax.tree.map(lambda leaf: leaf, found)) == str(found)
    assert "until failure 30: median" in str(found)


def test_a_horizon_far_beyond_the_data_warns():
    with pytest.warns(IwjaxWarning, match=r"horizon lies far beyond.* age 6, .* end at 1\."):
        forecast(fitted(), 5.0, 0.9, RESAMPLES)
    with pytest.warns(IwjaxWarning, match="wait lies far beyond the data"):
        forecast(known(), failure=[1, 3, (~EVENT).sum()], confidence_level=0.9)


@pytest.mark.filterwarnings("ignore:.*resamples have no estimate")
def test_very_few_failures_warn():
    fit = iwjax.fit(TIME, event=EVENT & (np.cumsum(EVENT) < 5), family="weibull")
    with pytest.warns(IwjaxWarning, match="The estimate rests on fewer than 5 failures"):
        forecast(fit, 0.5, 0.9, RESAMPLES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a horizon"),
        ({"horizon": 1, "failure": 1}, "either a horizon"),
        ({"horizon": [1, -1]}, "0 or more"),
        ({"horizon": np.nan}, "0 or more"),
        ({"horizon": []}, "horizon is empty"),
        ({"horizon": "soon"}, "horizon must be real numbers"),
        ({"failure": 0}, "failure must be between 1"),
        ({"failure": 2.5}, "failure must be a whole number"),
        ({"failure": True}, "failure must be a whole number"),
        ({"failure": 500}, r"no failure 500 among \d+ running"),
        ({"horizon": 1, "confidence_level": 90}, "between 0 and 1"),
        ({"horizon": 1, "alternative": "upper"}, "Unknown alternative"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(DataError, match=message):
        forecast(fitted(), **arguments)


REFUSED = {
    "No unit is still running": lambda: iwjax.fit(TIME, event=TIME > 0, family="weibull"),
    "whole counts": lambda: iwjax.fit(TIME, event=EVENT, weights=AGE, family="weibull"),
    "must be whole": lambda: iwjax.fit(TIME, event=EVENT, weights=AGE, fixed=KNOWN),
    "running units too": lambda: iwjax.fit(TIME),
    "fit_curve": lambda: iwjax.fit_curve([1, 2, 3], [0.2, 0.5, 0.7], loc=0),
    "no independent units": lambda: iwjax.fit([5, 3, 2, 1], censoring="records('lower')"),
    "measurement errors": lambda: iwjax.regress(
        TIME, {"x": LOAD}, event=EVENT, scale="x", measurement_error={"x": 0.1}
    ),
}


@pytest.mark.slow_except("No unit is still running", "whole counts")
@pytest.mark.parametrize("message", REFUSED)
def test_fits_with_no_forecast(message):
    with pytest.raises(DataError, match=message):
        forecast(REFUSED[message](), 0.1)


@pytest.mark.slow
def test_the_wait_and_the_count_are_one_law():
    """The wait's lower bound is where the count's upper bound reaches that failure."""
    wait = forecast(fitted(), None, 0.9, RESAMPLES, failure=5, alternative="greater")
    count = forecast(
        fitted(), wait.low * np.array([0.99, 1.01]), 0.9, RESAMPLES, alternative="less"
    )
    assert count.high.tolist() == [4, 5]
    assert wait.high == np.inf


@pytest.mark.slow
def test_an_exponential_wait_is_near_its_exact_prediction_interval():
    """Under Type II censoring the next wait, times the units, over the estimate, is F(2, 2r)."""
    data = iwjax.draw(iwjax.distributions.Exponential(7.0), 60, censoring="type-ii(12)")
    fit = iwjax.fit(data, family="exponential")
    found = forecast(fit, failure=1, confidence_level=0.9, n_resamples=9999)
    exact = stats.f(2, 24, scale=fit.params["scale"] / 48)
    assert_allclose(exact.cdf([found.low, found.high]), [0.05, 0.95], atol=0.006)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far beyond")
def test_with_a_cure_a_failure_may_never_come():
    fixed = KNOWN | {"cure": 0.9}
    fit = iwjax.fit(TIME, event=EVENT, family="cure(weibull)", fixed=fixed)
    left = 0.1 * stats.weibull_min(2, scale=1.1).sf(TIME[~EVENT])
    ever = stats.poisson_binom(left / (0.9 + left))
    assert forecast(fit, np.inf).expected == pytest.approx(ever.mean())
    wait = forecast(fit, failure=np.arange(1, 13), confidence_level=0.9)
    for end, level in ((wait.low, 0.05), (wait.median, 0.5), (wait.high, 0.95)):
        assert_array_equal(np.isinf(end), ever.sf(np.arange(12)) < level)


def regressed(**options):
    return iwjax.regress(TIME, {"x": LOAD}, event=EVENT, **{"scale": "x"} | options)


def inspected(factor):
    counts = factor * np.array([4, 9, 12, 70, 50])
    return iwjax.fit(Sample.interval([0, 1, 2, 3, 2], [1, 2, 3, np.inf, np.inf], counts))


def fit_with(**options):
    return iwjax.fit(TIME, **{"event": EVENT} | options)


FITS = {
    "gamma": lambda: fit_with(family="gamma"),
    "gev": lambda: fit_with(family="gumbel"),
    "cure": lambda: fit_with(family="cure(weibull)", fixed={"shape": 3}),
    "causes": lambda: iwjax.fit(
        TIME, cause=np.where(EVENT, np.where(LOAD > 0, "wear", "surge"), ""), family="weibull"
    ),
    "mixture": lambda: fit_with(
        family="mixture(weibull, weibull)", fixed={"shape_1": 2, "shape_2": 4, "weight_1": 0.3}
    ),
    "mps": lambda: fit_with(method="mps"),
    "loc": lambda: fit_with(loc="free", family="log-normal", min_loc=-1),
    "entry": lambda: fit_with(entry=TIME * (LOAD > 0) / 2),
    "rate": lambda: fit_with(censoring="exponential"),
    "progressive": lambda: iwjax.fit(Sample.progressive(np.sort(LIFE[:12]), [9] * 12)),
    "inspected": lambda: inspected(1),
    "millions": lambda: inspected(10**5),
    "regression": regressed,
    "clusters": lambda: regressed(cluster=np.arange(120) // 4, shape="x"),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*resamples have no estimate")
@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore:.*hardly tell so many components")  # these data have one
def test_any_fit(name):
    fit = FITS[name]()
    found, data = forecast(fit, 0.3, 0.9, RESAMPLES), fit.data
    dist = fit.predict({"x": LOAD}) if fit.formulas else fit.dist
    chance = np.where(data.upper == np.inf, 1 - dist.sf(data.lower + 0.3) / dist.sf(data.lower), 0)
    assert found.expected == pytest.approx(data.weights @ chance)
    assert found.low < found.expected < found.high
    spread = np.sqrt(data.weights @ (chance * (1 - chance)))
    assert 2.5 < (found.high - found.low) / spread < 9  # 3.3 if nothing were estimated


@pytest.mark.slow
def test_a_batch_of_unlike_samples():
    lengths, scales = (
        {"long": 120 * 20, **dict.fromkeys("abcdefghijklmnopqrst", 60)},
        [1e-100, 1e100],
    )
    frame = pd.concat(
        pd.DataFrame({"lot": lot, "t": np.resize(TIME, n), "e": np.resize(EVENT, n)})
        for lot, n in lengths.items()
    )
    frame.loc[frame.lot == "a", "e"] = False
    frame.loc[frame.lot == "b", "e"] = True
    groups = frame.groupby("lot", sort=False)
    with pytest.warns(IwjaxWarning, match="1 of 21 samples failed"):
        fit = iwjax.fit(groups.t, event=groups.e, family="weibull")
    found = forecast(fit, [0.1, 0.2], 0.9, 39)
    assert found.low.shape == (21, 2)
    assert np.isnan([found.expected[1], found.low[1], found.high[1]]).all()
    assert not np.any([found.expected[2], found.low[2], found.high[2]])
    assert_allclose(
        found.expected[0], [20 * chances(h, **fitted().params).sum() for h in (0.1, 0.2)]
    )

    fit = iwjax.fit(np.outer(scales, TIME), event=EVENT, family="weibull")
    waits = [forecast(fit[i], failure=3, n_resamples=39).high / x for i, x in enumerate(scales)]
    assert_allclose(waits, forecast(fitted(), failure=3, n_resamples=39).high, rtol=1e-6)


@pytest.mark.slow
def test_a_batch_in_pieces_is_the_same(monkeypatch):
    fit = iwjax.fit(np.outer([1, 2, 3], TIME), event=EVENT, family="weibull")
    whole = forecast(fit, 0.3, 0.9, 39)
    monkeypatch.setattr("iwjax.inference.forecasts.forecast._HELD_AT_ONCE", 160)
    assert_array_equal(forecast(fit, 0.3, 0.9, 39).high, whole.high)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("asked", [{"horizon": 0.3}, {"failure": 4}])
def test_under_jit(asked):
    def ahead(time):
        fit = iwjax.fit(time, event=EVENT, family="weibull")
        return forecast(fit, n_resamples=RESAMPLES, **asked)

    found, eager = (jax.tree.leaves(each(TIME)) for each in (jax.jit(ahead), ahead))
    assert_allclose(found, eager, rtol=1e-6)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("truth", "ages", "seen"), [("weibull", "staggered", 10), ("inverse-weibull", "one age", 50)]
)
def test_90_percent_bounds_hold_what_happens(truth, ages, seen):
    """The Monte Carlo error of each coverage is 0.9%, and of each tail 0.7%."""
    design = forecast_coverage.TRUTHS[truth], forecast_coverage.AGES[ages], seen
    fitted, below, above = forecast_coverage.coverage(*design, fleets=1000, resamples=127)
    assert fitted > 995
    assert ((100 - below - above > 87.3) & (100 - below - above < 95)).all(), (below, above)
    assert max(*below, *above) < 8.5
