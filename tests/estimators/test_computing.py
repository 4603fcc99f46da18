"""Estimators in closed form, and users' estimators under a design with its own likelihood."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax

X = stats.invweibull(2.0, scale=3.0).rvs((3, 12), random_state=4)
LOWER = iwjax.censoring.Records("lower")


def log_moments(sample):
    logs = jnp.log(sample.time)
    mean = sample.total(logs) / sample.n
    shape = jnp.pi / jnp.sqrt(6 * sample.total((logs - mean) ** 2) / sample.n)
    return {"shape": shape, "scale": jnp.exp(mean - np.euler_gamma / shape)}


def by_scipy(x):
    """log X is a Gumbel variable, whose moments SciPy matches."""
    loc, scale = stats.gumbel_r.fit(np.log(x), method="MM")
    return {"shape": 1 / scale, "scale": np.exp(loc)}


def from_records(sample):
    last = sample.time.min()
    shape = sample.n / sample.total(jnp.log(sample.time / last))
    return {"shape": shape, "scale": last * sample.n ** (1 / shape)}


def minus_record_loglik(dist, sample):
    ratio = dist.logpdf(sample.time) - dist.logcdf(sample.time)
    return -(sample.total(ratio) + dist.logcdf(sample.time.min()))


def records(replicates, n=8):
    """Lower records at shape 2 and scale 1, from the times of a Poisson process."""
    return np.cumsum(np.random.default_rng(1).exponential(size=(replicates, n)), axis=1) ** -0.5


OWN = iwjax.computing(log_moments)
MEAN = iwjax.computing(lambda sample: {"scale": sample.total(sample.time) / sample.n}, "mean")


def test_a_ragged_batch_with_a_known_loc():
    rows = [X[0], X[1, :7]]
    fit = iwjax.fit([row + 5 for row in rows], OWN, loc=5)
    assert fit.method == "log_moments"
    for i, row in enumerate(rows):
        assert fit[i].params == pytest.approx(by_scipy(row), rel=1e-4)
    np.testing.assert_array_equal(fit.dist.loc, 5)


def test_the_derivatives_are_the_formulas(x64):
    def direct(x):
        return log_moments(iwjax.Sample.complete(x))

    found = jax.jit(jax.jacrev(lambda x: iwjax.fit(x, OWN).params))(X[0])
    for name, slopes in jax.jit(jax.jacrev(direct))(X[0]).items():
        np.testing.assert_allclose(found[name], slopes, rtol=1e-10)


def test_the_standard_error_of_an_exponential_mean():
    fit = iwjax.fit(X[0], MEAN, family="exponential")
    assert fit.stderr_method == "bootstrap"
    # That of 256 resamples is good to about 5%.
    assert fit.stderr["scale"] == pytest.approx(X[0].mean() / np.sqrt(12), rel=0.15)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda s: (1.0, 2.0), "a dict of the estimated parameters, shape, scale, and not a tuple"),
        (lambda s: {"shape": 1.0}, "'scale' is missing"),
        (lambda s: {"shape": 1.0, "scael": 1.0}, "Did you mean 'scale'"),
        (lambda s: {"shape": 1.0, "scale": 1.0, "loc": 0.0}, "'loc'.*Choose from: shape, scale"),
        (lambda s: {"shape": 1.0, "scale": s.time}, r"one number for 'scale'.*\(12,\)"),
        (lambda s: {"shape": 1.0, "scale": s.time.mean()}, "sample.weights"),
        (lambda s: {"shape": 1.0, "scale": s.total(s.time) / len(s.time)}, "sample.n"),
        (lambda s: {"shape": 1.0, "scale": s.time[-1]}, "sample.weights"),
        (lambda dist, s: {"shape": 1.0, "scale": 1.0}, r"Pass a function of \(sample\)"),
        ("shape", "Pass a function"),
    ],
)
def test_a_faulty_formula_is_named(formula, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.fit([X[0], X[1, :7]], iwjax.computing(formula))


def test_a_value_out_of_range_is_a_failed_fit():
    own = iwjax.computing(lambda s: {"shape": jnp.log(s.time[0] - 1), "scale": 1}, "odd")
    with pytest.warns(iwjax.IwjaxWarning, match="3 because odd gave a value that is nan, or out"):
        fit = iwjax.fit([[0.5, 9], [1.5, 9], [2.0, 9], [4.0, 9]], own)
    assert list(fit.status) == [iwjax.Status.NO_ESTIMATE] * 3 + [iwjax.Status.OK]
    np.testing.assert_allclose(fit.params["shape"], [np.nan] * 3 + [np.log(3)])


def test_the_closed_form_for_records_is_their_mle():
    data = [records(2)[0], records(2)[1, :5]]
    own = iwjax.fit(data, iwjax.computing(from_records), censoring=LOWER)
    for name, values in iwjax.fit(data, censoring=LOWER).params.items():
        np.testing.assert_allclose(own.params[name], values, rtol=1e-8)


@pytest.mark.slow
def test_a_formula_may_read_inspections_by_their_places(tmp_path):
    def through_two_points(sample):
        z = -jnp.log(-jnp.log(jnp.cumsum(sample.weights[:2]) / sample.n))
        shape = (z[1] - z[0]) / jnp.log(2)
        return {"shape": shape, "scale": sample.upper[0] * jnp.exp(-z[0] / shape)}

    keys = {"replicates": 8, "n": 80, "truth": {"shape": 2}, "censoring": "inspections([1, 2])"}
    own = iwjax.computing(through_two_points)
    result = iwjax.Study(**keys, methods=["mle", own], intervals="boot-p").run(tmp_path)
    # Two parameters fit three cells exactly, so the formula gives the MLE.
    np.testing.assert_allclose(result.differences.value, 0, atol=1e-6)
    careless = iwjax.computing(lambda sample: {"shape": 1.0, "scale": sample.upper.min()})
    with pytest.raises(iwjax.DataError, match=r"sample\.weights"):
        iwjax.Study(**keys, methods=careless).run()


@pytest.mark.slow
def test_fixed_parameters_maxima_and_pickles():
    def rayleigh(sample):
        return {"scale": (sample.total(sample.time**-2) / sample.n) ** -0.5}

    def gumbel(sample):
        scale = sample.time.std() * np.sqrt(6) / np.pi
        return {"loc": sample.time.mean() - np.euler_gamma * scale, "scale": scale}

    fit = iwjax.fit(X[0], iwjax.computing(rayleigh), fixed={"shape": 2})
    assert fit.params == pytest.approx(iwjax.fit(X[0], fixed={"shape": 2}).params, rel=1e-9)
    fit = iwjax.fit(X[0] - 9, iwjax.computing(gumbel), family="gumbel")
    expected = stats.gumbel_r.fit(X[0] - 9, method="MM")
    assert tuple(fit.params.values()) == pytest.approx(expected, rel=1e-4)
    fit = iwjax.fit(X[0], OWN)
    assert pickle.loads(pickle.dumps(fit)).stderr == fit.stderr


@pytest.mark.slow
def test_intervals_and_tests_of_an_exponential_mean():
    fit, total = iwjax.fit(X[0], MEAN, family="exponential"), X[0].sum()
    chances = np.array([0.025, 0.975])
    assert iwjax.confint(fit).method == "boot-t"
    # These percentiles of 9,999 resamples are good to about 1%.
    percentiles = stats.gamma(12, scale=total / 144).ppf(chances)
    np.testing.assert_allclose(iwjax.confint(fit, "boot-p")["scale"], percentiles, rtol=0.04)
    same = iwjax.gof(iwjax.fit(X[0], family="exponential"), n_resamples=999).pvalue
    assert iwjax.gof(fit, n_resamples=999).pvalue == pytest.approx(same, abs=0.07)


@pytest.mark.slow
def test_a_study_knows_a_formula_by_its_values(tmp_path):
    keys = {"replicates": 20, "n": 12, "truth": {"shape": 2, "scale": 3}, "keep_estimates": True}
    study = iwjax.Study(**keys, methods=OWN)
    last = study.run(tmp_path).estimates().query("replicate == 19").set_index("target").estimate
    assert dict(last) == pytest.approx(by_scipy(study.sample(19).time), rel=1e-4)
    other = iwjax.computing(lambda sample: log_moments(sample) | {"shape": 2.0}, "log_moments")
    with pytest.raises(iwjax.DataError, match="'methods' differs"):
        iwjax.Study(**keys, methods=other).run(tmp_path)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "method", [iwjax.computing(from_records), iwjax.minimizing(minus_record_loglik)]
)
def test_intervals_cover_when_the_resamples_are_records_too(method):
    found = iwjax.confint(iwjax.fit(records(1000), method, censoring=LOWER), n_resamples=199)
    for name, truth in {"shape": 2, "scale": 1}.items():
        low, high = found[name]
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=3 * 0.0069)


@pytest.mark.statistical
def test_a_study_of_records_covers():
    keys = {"truth": {"shape": 2}, "n": 8, "censoring": LOWER, "n_resamples": 199}
    study = iwjax.Study(
        replicates=2000, methods=iwjax.computing(from_records), intervals="auto", **keys
    )
    figures = iwjax.simulate(study).query("measure == 'coverage'")
    np.testing.assert_allclose(figures.value, [0.95, 0.95], atol=3 * 0.0049)


@pytest.mark.parametrize(
    "method",
    [
        iwjax.minimizing(lambda dist, sample: np.log(sample.time).sum()),
        iwjax.computing(lambda sample: {"shape": np.mean(np.log(sample.time)), "scale": 1.0}),
    ],
)
def test_numpy_in_a_function_is_named_as_the_fault(method):
    with pytest.raises(iwjax.DataError, match="in place of NumPy"):
        iwjax.fit([1.0, 2.0, 4.0], method)
