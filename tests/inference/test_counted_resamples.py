"""Resamples that are drawn as counts, against theory and against units drawn one by one."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iwjax
from iwjax import Sample, censoring
from iwjax.engine.numerics.random import Stream
from iwjax.errors import IwjaxWarning
from iwjax.estimators import replicates
from iwjax.estimators.replicates import Replicates
from iwjax.estimators.results.numbers import estimation_of

COUNT, SELDOM, INF = 1000, 1e-4, np.inf
KNOWN, LAW = {"shape": 2.0, "scale": 3.0}, stats.invweibull(2, scale=3)

FAILURES = np.array([0.9, 1.05, 1.1, 1.22, 1.27, 1.31, 1.36, 1.39])
FIELD = Sample.right_censored(
    [*FAILURES, 1.15, 1.4], [1] * 8 + [0, 0], [1, 1, 2, 1, 1, 3, 1, 1, 900, 1100]
)
GROUPED = Sample.interval(
    [0, 2, 4, 2, 4, 8], [2, 4, 8, INF, INF, INF], [2000, 7000, 3000, 3000, 2000, 3000]
)


def resamples(fit, count=COUNT, parametric=True):
    """Returns each sample's resamples from the model, or of cases, along a new axis."""
    source = estimation_of(fit)
    plan = source.plan(count, parametric)
    plan = plan.from_the_model() if parametric else plan
    streams = Stream.from_seed(0).for_batch(fit.batch_shape)
    each = Replicates(source, plan, streams, count)
    drawn = jax.tree.map(np.asarray, each.collect(each.drawn()))
    assert (drawn.n == np.asarray(fit.data.n)[..., None]).all()
    assert drawn.size <= 512
    return drawn


def same_law(first, second):
    return stats.ks_2samp(first, second, method="asymp").pvalue > SELDOM


def is_binomial(counts, n, p):
    """Tests the whole law, by spreading each count evenly over its step of the CDF."""
    law, spread = stats.binom(n, p), np.random.default_rng(0).random(len(counts))
    return stats.kstest(law.cdf(counts) - spread * law.pmf(counts), "uniform").pvalue > SELDOM


def test_cases_get_multinomial_counts():
    drawn = resamples(iwjax.fit(FIELD, fixed=KNOWN), parametric=False)
    assert (drawn.time[:, :10] == FIELD.time).all()
    for row, count in enumerate(FIELD.weights):
        assert is_binomial(drawn.weights[:, row], FIELD.n, count / FIELD.n)


def test_censoring_by_the_kaplan_meier_estimate_has_the_law_of_single_units():
    drawn, rng = resamples(iwjax.fit(FIELD, fixed=KNOWN)), np.random.default_rng(0)
    life = LAW.rvs((COUNT, int(FIELD.n)), random_state=rng)
    limit = np.where(rng.random(life.shape) < 900 / (FIELD.n - 4), 1.15, 1.4)
    failed = life <= limit
    assert same_law(drawn.events, failed.sum(1))
    assert same_law(drawn.time[drawn.event & (drawn.weights > 0)], life[failed])
    early = drawn.total(~drawn.event & (drawn.time == 1.15))
    assert same_law(early, (~failed & (limit == 1.15)).sum(1))
    assert set(drawn.weights[drawn.event]) <= {0, 1}


@pytest.mark.slow_except("float64")
@pytest.mark.parametrize("array", [np.array, jax.numpy.array], ids=["float64", "float32"])
def test_each_sample_of_a_type_i_batch_keeps_its_own_units(array):
    counts = np.array([[1, 2, 400], [3, 1, 5000]])
    batch = Sample.right_censored(array([[1.2, 1.3, 1.4]] * 2), [1, 1, 0], counts)
    drawn = resamples(iwjax.fit(batch, fixed=KNOWN, censoring=censoring.TypeI(1.4)))
    for events, n in zip(drawn.events, counts.sum(1), strict=True):
        assert is_binomial(events, n, LAW.cdf(1.4))
    times = drawn.time[drawn.event & (drawn.weights > 0)]
    assert stats.kstest(LAW.cdf(times) / LAW.cdf(1.4), "uniform").pvalue > SELDOM


@pytest.mark.parametrize(
    "scheme",
    [
        censoring.TypeII(3),
        censoring.Hybrid(3, 1.3),
        censoring.Progressive([200, 0, 297]),
        censoring.AdaptiveProgressive([200, 100, 197], 1.25),
    ],
    ids=lambda scheme: type(scheme).__name__,
)
def test_a_test_that_counts_failures_is_the_one_that_draw_gives(scheme, x64):
    dist, streams = iwjax.InverseWeibull(**KNOWN), Stream.from_seed(0).at(np.arange(20))
    units = iwjax.draw(dist, 500, 20, scheme)
    rows = jax.jit(jax.vmap(lambda s: scheme._draw_rows(dist, s, np.float64(500))))(streams)
    for one, *drawn in zip(
        units, *map(np.asarray, (rows.time, rows.event, rows.weights)), strict=True
    ):
        time, event = (np.repeat(column, drawn[-1].astype(int)) for column in drawn[:2])
        assert_allclose(time[event], one.time[one.event], rtol=1e-12)
        assert_allclose(np.sort(time[~event]), one.time[~one.event], rtol=1e-12)


def test_the_last_failure_of_a_type_ii_test_is_an_order_statistic():
    data = Sample.right_censored([1.0, 1.1, 1.2, 1.2], [1, 1, 1, 0], [1, 1, 1, 10**7 - 3])
    drawn = resamples(iwjax.fit(data, fixed=KNOWN, censoring=censoring.TypeII(3)))
    assert stats.kstest(LAW.cdf(drawn.time[:, -1]), stats.beta(3, 10**7 - 2).cdf).pvalue > SELDOM


@pytest.mark.slow
def test_late_entrants_fail_only_after_their_entry():
    data = Sample.right_censored([1.2, 1.4, 9.1], [1, 0, 0], [1, 3000, 1000], entry=[0, 0, 9])
    drawn = resamples(iwjax.fit(data, fixed=KNOWN))
    late = drawn.entry == 9
    assert (drawn.total(late) == 1000).all()
    assert (drawn.time[late] > 9).all()
    assert is_binomial(drawn.total(late & drawn.event), 1000, 1 - LAW.sf(9.1) / LAW.sf(9))
    assert is_binomial(drawn.total(~late & drawn.event), 3001, LAW.cdf(1.4))


def test_grouped_data_with_withdrawals_have_the_law_of_single_units():
    drawn, rng = resamples(iwjax.fit(GROUPED, fixed=KNOWN), 400), np.random.default_rng(0)
    # A unit that failed would have been withdrawn later, at the rates seen at times 2, 4 and 8.
    first, second = 3 / 18, 2 / 8
    limit = np.concatenate(
        [
            rng.choice(
                [2, 4, 8], (400, 2000), p=[first, *(1 - first) * np.array([second, 1 - second])]
            ),
            rng.choice([4, 8], (400, 7000), p=[second, 1 - second]),
            np.tile(np.repeat([8, 2, 4, 8], [3000, 3000, 2000, 3000]), (400, 1)),
        ],
        axis=1,
    )
    life = LAW.rvs(limit.shape, random_state=rng)
    for low, high in ((0, 2), (2, 4), (4, 8)):
        failed = ((low < life) & (life <= high) & (life <= limit)).sum(1)
        assert same_law(drawn.total(drawn.upper == high), failed)
        withdrawn = ((life > limit) & (limit == high)).sum(1)
        assert same_law(drawn.total((drawn.time == high) & (drawn.upper == INF)), withdrawn)


@pytest.mark.slow
def test_units_that_are_inspected_once_keep_their_inspection():
    data = Sample.interval([0, 2, 0, 5], [2, INF, 5, INF], [900, 9100, 14_000, 6000])
    drawn = resamples(iwjax.fit(data, fixed=KNOWN))
    for at, n in ((2, 10_000), (5, 20_000)):
        assert (drawn.total((drawn.time == at) | (drawn.upper == at)) == n).all()
        assert is_binomial(drawn.total(drawn.upper == at), n, LAW.cdf(at))


@pytest.mark.slow
def test_only_values_above_a_limit_of_detection_take_places_of_their_own():
    data = Sample.interval([0, 70, 90], [60, 70, 90], [20_000, 1, 1])
    drawn = resamples(iwjax.fit(data, fixed=KNOWN))
    assert is_binomial(drawn.total(drawn.event), 20_002, LAW.sf(60))
    times = drawn.time[drawn.event & (drawn.weights > 0)]
    assert stats.kstest(LAW.sf(times) / LAW.sf(60), "uniform").pvalue > SELDOM


def two_lots(ends, **options):
    """Returns the fits of two lots with few failures, without and with an effect of the lot."""
    frame = pd.DataFrame(
        {
            "time": [*FAILURES, *(FAILURES * ends[1] / ends[0]), *ends],
            "event": [1] * 16 + [0, 0],
            "count": [1] * 16 + [1500, 2500],
            "lot": [0.0] * 8 + [1.0] * 8 + [0.0, 1.0],
        }
    )
    sample = Sample.right_censored(frame["time"], frame["event"], frame["count"])
    return iwjax.fit(sample, **options), iwjax.regress(sample, frame, scale="lot", **options)


@pytest.mark.slow_except("ends0-None")
@pytest.mark.parametrize(
    ("ends", "scheme"), [((1.4, 1.9), None), ((1.4, 1.4), censoring.TypeI(1.4))]
)
def test_each_lot_of_a_regression_keeps_its_units_its_law_and_its_end(ends, scheme):
    fit = two_lots(ends, censoring=scheme)[1]
    drawn, (intercept, slope) = resamples(fit), (x for k, x in fit.params.items() if ":" in k)
    for lot, n in enumerate((1508, 2508)):
        law = stats.invweibull(fit.params["shape"], scale=np.exp(intercept + slope * lot))
        own = drawn._design.matrix[..., 0] == lot
        assert (drawn.total(own) == n).all()
        assert is_binomial(drawn.total(own & drawn.event), n, law.cdf(ends[lot]))


@pytest.mark.slow
def test_a_resample_with_too_few_places_counts_as_failed(monkeypatch):
    fit = iwjax.fit(FIELD)
    whole = iwjax.bootstrap(fit, 200)
    needed = (resamples(fit, 200).weights > 0).sum(1)
    monkeypatch.setattr(replicates, "places_needed", lambda cells: 16)
    with pytest.warns(IwjaxWarning, match="have no estimate"):
        cramped = iwjax.bootstrap(fit, 200)
    assert 5 < (needed > 16).sum() < 195
    expected = np.where(needed > 16, np.nan, whole.params["shape"])
    assert_allclose(cramped.params["shape"], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_invalid_counts_in_a_batch_leave_the_other_samples_their_resamples(kind):
    counts = np.tile(FIELD.weights, (4, 1))
    counts[1:, -2] = -1500, np.nan, INF
    counts[1, 0] = 3000
    with pytest.warns(IwjaxWarning, match="failed"):
        batch = iwjax.fit(Sample.right_censored(FIELD.time, FIELD.event, counts))
    boot, alone = (iwjax.bootstrap(fit, 200, kind) for fit in (batch, iwjax.fit(FIELD)))
    assert_array_equal(boot.failed, [alone.failed, 200, 200, 200])
    assert_allclose(boot.params["shape"][0], alone.params["shape"], rtol=1e-6)


@pytest.mark.slow
def test_traced_times_are_resampled_with_the_same_law(x64):
    def shapes(time):
        fit = iwjax.fit(time, event=FIELD.event, weights=FIELD.weights)
        return iwjax.bootstrap(fit, COUNT).params["shape"]

    assert same_law(*(x[~np.isnan(x)] for x in (shapes(FIELD.time), jax.jit(shapes)(FIELD.time))))


def unit_by_unit(sample):
    rows = np.repeat(np.arange(sample.size), sample.weights.astype(int))
    return rows, jax.tree.map(lambda column: column[rows], sample.with_weights(None))


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [0, 0.01])
def test_gof_has_the_null_law_of_single_units(resolution):
    counted, single = (
        iwjax.gof(iwjax.fit(data), COUNT, resolution=resolution).null_distribution
        for data in (FIELD, unit_by_unit(FIELD)[1])
    )
    for name in counted:
        assert same_law(*(x[name][~np.isnan(x[name])] for x in (counted, single)))


@pytest.mark.slow
def test_lr_test_has_the_null_law_of_single_units():
    smaller, larger = two_lots((1.4, 1.42))
    rows, units = unit_by_unit(smaller.data)
    lots = {"lot": np.array([0.0] * 8 + [1.0] * 8 + [0.0, 1.0])[rows]}
    pairs = (smaller, larger), (iwjax.fit(units), iwjax.regress(units, lots, scale="lot"))
    counted, single = (iwjax.lr_test(*pair, COUNT).null_distribution for pair in pairs)
    assert same_law(counted[~np.isnan(counted)], single[~np.isnan(single)])


@pytest.mark.slow
def test_lr_test_of_two_regressions_gives_each_its_own_design():
    data = two_lots((1.4, 1.9))[0].data
    columns = {"lot": np.array([0.0] * 8 + [1.0] * 8 + [0.0, 1.0])}

    def null(sample, columns):
        shapes = ({}, {"shape": "lot"})
        fits = (iwjax.regress(sample, columns, scale="lot", **shape) for shape in shapes)
        drawn = iwjax.lr_test(*fits, 500).null_distribution
        return drawn[~np.isnan(drawn)]

    rows, units = unit_by_unit(data)
    assert same_law(null(data, columns), null(units, {"lot": columns["lot"][rows]}))


@pytest.mark.slow
def test_boot_lr_of_many_grouped_units_is_the_profile():
    fit = iwjax.fit(GROUPED)
    calibrated, profile = iwjax.confint(fit, "boot-lr", 0.95, 3999), iwjax.confint(fit, "profile")
    # The error of a 2.5% quantile of so many normal roots, in standard errors.
    error = np.sqrt(0.025 * 0.975 / 3999) / stats.norm.pdf(1.96)
    for name, stderr in fit.stderr.items():
        assert_allclose(calibrated[name], profile[name], rtol=0, atol=3.5 * error * stderr)
