"""The numbers in the tables, against independent simulations, theorems, NumPy and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax

# (bias, MSE) of the shape at shape 1 for n = 25, 50 and 100, from 200,000 replicates in SciPy.
COMPLETE = {
    "mle": [(0.0600, 0.0352), (0.0285, 0.0146), (0.0142, 0.0067)],
    "mmle": [(0.0335, 0.0311), (0.0158, 0.0137), (0.0080, 0.0065)],
    "cox-reid": [(0.0067, 0.0285), (0.0031, 0.0132), (0.0017, 0.0063)],
}
# The same of the shape, scale and rate at n = 35, from 100,000 replicates, as printed.
CENSORED = {
    (0.9, 1, 0.3): [(".051", ".0325"), (".045", ".0664"), (".010", ".00646")],
    (1.9, 2, 0.3): [(".146", ".202"), (".037", ".0688"), (".007", ".00506")],
    (2.5, 4.2, 0.1): [(".161", ".264"), (".044", ".140"), (".002", ".00073")],
}
COLUMNS = "true_shape true_scale true_loc censoring n method interval target measure value mcse"


def one(frame, **where):
    (row,) = frame[(frame[list(where)] == list(where.values())).all(axis=1)].itertuples()
    return row


def assert_matches(row, expected, rounding):
    """The reference has as many replicates, and so the same error."""
    assert abs(row.value - expected) < 4 * np.sqrt(2) * row.mcse + rounding / 2


@pytest.mark.statistical
def test_bias_and_mse_on_complete_data():
    study = iwjax.Study(
        replicates=200_000, n=[25, 50, 100], truth={"shape": 1}, methods=[*COMPLETE]
    )
    summary = iwjax.simulate(study)
    assert list(summary) == [*COLUMNS.split(), "replicates", "failed"]
    assert summary.interval.isna().all()
    assert set(zip(summary.replicates, summary.failed, strict=True)) == {(200_000, 0)}
    for method, figures in COMPLETE.items():
        for n, pair in zip(study.n, figures, strict=True):
            for measure, expected in zip(("bias", "mse"), pair, strict=True):
                row = one(summary, method=method, n=n, target="shape", measure=measure)
                assert_matches(row, expected, 1e-4)


def censored_study(truths, replicates):
    tables = [
        {"shape": shape, "scale": scale, "censoring": {"scheme": "exponential", "rate": rate}}
        for shape, scale, rate in truths
    ]
    return iwjax.Study(replicates=replicates, n=35, truth=tables, keep_estimates=True)


@pytest.mark.statistical
def test_bias_and_mse_under_random_censoring():
    summary = iwjax.simulate(censored_study(CENSORED, 100_000))
    for (shape, _, _), figures in CENSORED.items():
        for target, pair in zip(("shape", "scale", "censoring_rate"), figures, strict=True):
            for measure, text in zip(("bias", "mse"), pair, strict=True):
                row = one(summary, true_shape=shape, target=target, measure=measure)
                assert_matches(row, float(text), 10.0 ** (1 - len(text)))


def test_failed_fits_are_counted_and_not_redrawn():
    study = censored_study([(2, 1, 3.0)], 300)
    with pytest.warns(iwjax.IwjaxWarning, match="of 300 fits failed"):
        result = study.run()
    samples = iwjax.draw(iwjax.InverseWeibull(2), 35, 300, iwjax.censoring.Exponential(3.0))
    first_failure = np.where(samples.event, samples.time, np.inf).min(1)
    hopeless = first_failure >= samples.time.max(1)
    rates = result.estimates().query("target == 'censoring_rate'").estimate.to_numpy()
    np.testing.assert_array_equal(np.isnan(rates), hopeless)
    expected = ((~samples.event).sum(1) / samples.time.sum(1))[~hopeless]
    row = one(result.summary, target="censoring_rate", measure="mean")
    assert (row.replicates, row.failed) == (300, hopeless.sum())
    assert row.value == pytest.approx(expected.mean(), rel=1e-12)
    assert "failed" in str(result).splitlines()[1]

    again = study.sample(123)
    np.testing.assert_allclose(again.time, samples.time[123], rtol=1e-13)
    np.testing.assert_array_equal(again.event, samples.event[123])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_time_scales_the_figures_and_their_errors(run, unit):
    plain, scaled = (run(truth={"shape": 2, "scale": x}).summary for x in (1, unit))
    power = (plain.target == "scale") * np.where(plain.measure.isin(["mse", "variance"]), 2, 1)
    for column in ("value", "mcse"):
        np.testing.assert_allclose(scaled[column], plain[column] * unit**power, rtol=1e-9)


def test_the_truths_loc_is_taken_as_known(run):
    plain, shifted = (run(truth={"shape": 2, "loc": x}).summary for x in (0, -5))
    np.testing.assert_allclose(shifted.value, plain.value, rtol=1e-9)


@pytest.mark.statistical
def test_exact_intervals_cover_exactly_and_are_those_of_confint():
    dist, keys = iwjax.InverseWeibull(2, 3), {"confidence_level": 0.95, "n_resamples": 39}
    study = iwjax.Study(
        replicates=20_000, n=16, truth=dist, intervals="auto", seed=3, keep_estimates=True, **keys
    )
    result = study.run()
    for target in ("shape", "scale"):
        row = one(result.summary, interval="exact", target=target, measure="coverage")
        assert abs(row.value - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 20_000)
    fits = iwjax.fit(iwjax.draw(dist, 16, 8, seed=3))
    kept = result.estimates().query("target == 'shape' and replicate < 8")
    ends, first = kept[["exact_low", "exact_high"]].T, iwjax.confint(fits[0], seed=3, **keys)
    np.testing.assert_allclose(ends.iloc[:, 0], first["shape"], rtol=1e-9)
    # Each replicate has pivots of its own, which are those of its row's bootstrap.
    implied = fits.dist.shape[:, None] ** 2 / iwjax.bootstrap(fits, 39, seed=3).params["shape"]
    np.testing.assert_allclose(ends, [implied.min(1), implied.max(1)], rtol=1e-9)


@pytest.mark.slow
def test_a_users_estimator_and_quantities_under_a_truth_of_another_family():
    def log_moments(dist, sample):
        logs, sd = jnp.log(sample.time), np.pi / np.sqrt(6) / dist.shape
        return sd - logs.std(), jnp.log(dist.scale) + np.euler_gamma / dist.shape - logs.mean()

    study = iwjax.Study(
        replicates=50,
        n=9,
        truth={"family": "log-logistic", "shape": 3, "scale": 2},
        methods=iwjax.solving(log_moments),
        of={"q": lambda dist: dist.ppf(jnp.array([0.1, 0.5]))},
    )
    summary = iwjax.simulate(study)
    logs = np.log([study.sample(i).time for i in range(50)])
    shape = np.pi / np.sqrt(6) / logs.std(1)
    b10 = stats.invweibull.ppf(0.1, shape, scale=np.exp(logs.mean(1) - np.euler_gamma / shape))
    bias = one(summary, method="log_moments", target="q[0]", measure="bias")
    assert bias.value == pytest.approx(b10.mean() - stats.fisk.ppf(0.1, 3, scale=2), rel=1e-6)
    assert one(summary, target="shape", measure="mean").value == pytest.approx(shape.mean())
    assert set(summary.query("target == 'shape'").measure) == {"mean", "variance"}
    assert set(summary.true_family) == {"log-logistic"}
