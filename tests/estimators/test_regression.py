import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample, Status
from tests import user_families

N = 30
RNG = np.random.default_rng(5)
X, W, LOT = RNG.normal(size=N), RNG.uniform(1, 3, N), np.array(list("abc") * 10)
LIFE = np.exp(1 + 0.8 * X - 0.4 * W + RNG.gumbel(size=(40, N)) / 2)
TIMES, EVENTS = np.minimum(LIFE, 3.0), LIFE < 3.0
TIME, EVENT = TIMES[0], EVENTS[0]
COVARIATES = {"x": X, "w": W, "lot": LOT}


def regress(covariates=COVARIATES, time=TIME, event=EVENT, scale="x + w", **options):
    return iwjax.regress(time, covariates, event=event, scale=scale, **options)


def vector(values):
    return np.stack(list(values.values()), -1)


@pytest.fixture(scope="module")
def fit():
    return regress()


def test_log_normal_complete_data_are_least_squares():
    fit = regress(time=LIFE[0], event=None, family="log-normal")
    design = np.column_stack([np.ones(N), X, W])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, np.log(LIFE[0]))
    assert list(fit.params) == ["shape", "scale:Intercept", "scale:x", "scale:w"]
    assert_allclose(vector(fit.params), [np.sqrt(squares / N), *coefficients], rtol=1e-11)
    assert_allclose(fit.cov[1:, 1:], squares / N * np.linalg.inv(design.T @ design), rtol=1e-9)


def test_no_formula_is_the_plain_fit():
    ours, plain = regress(scale=None), iwjax.fit(TIME, event=EVENT)
    assert ours.params == pytest.approx(plain.params, rel=1e-10)
    assert ours.stderr == pytest.approx(plain.stderr, rel=1e-9)
    assert ours.predict({"x": [1, 2, 3]}).batch_shape == (3,)


def test_a_level_for_every_parameter_is_a_fit_of_each_group():
    fit = regress(scale="0 + lot", shape="lot")
    members = fit.predict({"lot": ["a", "b", "c"]})
    for i, level in enumerate("abc"):
        alone = iwjax.fit(TIME[level == LOT], event=EVENT[level == LOT])
        assert members[i].shape == pytest.approx(alone.params["shape"], rel=1e-8)
        assert fit.params[f"scale:lot[{level}]"] == pytest.approx(np.log(alone.params["scale"]))
        relative = alone.stderr["scale"] / alone.params["scale"]
        assert fit.stderr[f"scale:lot[{level}]"] == pytest.approx(relative, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-150, 0), (1, 1e6), (3e7, 1.7e9)])
@pytest.mark.parametrize("shape", [None, "x"])
def test_the_unit_and_origin_of_a_covariate_do_not_matter(factor, shift, shape):
    plain = regress(shape=shape)
    moved = regress(COVARIATES | {"x": factor * X + shift}, shape=shape)
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert moved.params["scale:x"] * factor == pytest.approx(plain.params["scale:x"], rel=1e-8)
    assert moved.stderr["scale:x"] * factor == pytest.approx(plain.stderr["scale:x"], rel=1e-8)
    there = moved.predict({"x": 2 * factor + shift, "w": 1}).median()
    assert_allclose(there, plain.predict({"x": 2, "w": 1}).median(), rtol=1e-8)


@pytest.mark.slow
def test_a_cubic_in_the_year_is_the_orthogonal_one():
    year = {"year": 1990.0 + np.arange(N)}
    raw = regress(year, scale="year + I(year**2) + I(year**3)")
    assert raw.loglik == pytest.approx(regress(year, scale="poly(year, 3)").loglik, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_time_moves_only_the_intercept(fit, unit):
    expected = vector(fit.params) + np.array([0, np.log(unit), 0, 0])
    assert_allclose(vector(regress(time=unit * TIME).params), expected, rtol=1e-10)


def test_counts_are_repeated_rows_and_0_drops_a_row_whatever_it_holds():
    counts = np.arange(N) % 3
    rows = np.repeat(np.arange(N), counts)
    repeated = regress({"x": X[rows], "w": W[rows]}, TIME[rows], EVENT[rows])
    counted = regress({"x": np.where(counts, X, np.nan), "w": W}, weights=counts)
    assert_allclose(vector(counted.params), vector(repeated.params), rtol=1e-9)
    assert_allclose(counted.cov, repeated.cov, rtol=1e-8)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames(fit, frame):
    assert regress(frame(COVARIATES)).params == fit.params


@pytest.mark.slow
def test_a_family_of_ones_own(fit):
    own = regress(family=user_families.defined("my-frechet"))
    assert own.params == pytest.approx(fit.params, rel=1e-7)
    assert own.stderr == pytest.approx(fit.stderr, rel=1e-6)


@pytest.mark.slow
def test_a_parameter_with_no_bound_is_modelled_as_it_is():
    own = iwjax.regress(LIFE[0], COVARIATES, family=user_families.defined("my-log-normal"), mu="x")
    line = stats.linregress(X, np.log(LIFE[0]))
    assert own.params["mu:x"] == pytest.approx(line.slope, rel=1e-8)
    assert own.params["mu:Intercept"] == pytest.approx(line.intercept, rel=1e-8)
    assert "\nmu ~ x\n" in str(own)


def test_predictions_residuals_and_the_table(fit):
    shape, *coefficients = vector(fit.params)
    scales = np.exp(np.column_stack([np.ones(N), X, W]) @ coefficients)
    assert_allclose(fit.dist.scale, scales, rtol=1e-12)
    assert_allclose(fit.predict(COVARIATES).scale, scales, rtol=1e-12)
    residuals = fit.residuals()
    assert_allclose(residuals.time, -stats.invweibull.logsf(TIME, shape, scale=scales), rtol=1e-10)
    assert_array_equal(residuals.event, EVENT)
    assert not residuals.weighted
    assert "log(scale) ~ x + w" in str(fit)
    assert fit.to_pandas()["scale:x_stderr"].item() == fit.stderr["scale:x"]
    assert pickle.loads(pickle.dumps(fit)).predict(COVARIATES).scale[3] == fit.dist.scale[3]


def test_its_data_are_a_plain_sample(fit):
    assert iwjax.fit(fit.data).params == iwjax.fit(TIME, event=EVENT).params


def test_influence_is_the_derivative_in_a_count(fit):
    more, less = (regress(weights=1 + h * np.eye(N)[4]) for h in (1e-5, -1e-5))
    expected = (vector(more.params) - vector(less.params)) / 2e-5
    assert_allclose(vector(fit.influence())[4], expected, rtol=1e-5)


@pytest.mark.slow_except("one design")
@pytest.mark.parametrize("own", [False, True], ids=["one design", "one each"])
def test_each_sample_of_a_batch_gets_what_it_would_alone(own):
    x = X + np.random.default_rng(1).normal(size=(40, 1)) * W**2 if own else X
    batch = regress({"x": x, "w": W}, TIMES, EVENTS)
    assert batch.predict({"x": [0, 1, 2], "w": 1}).batch_shape == (40, 3)
    for i in (0, 39):
        alone = regress({"x": x[i] if own else x, "w": W}, TIMES[i], EVENTS[i])
        assert_allclose(vector(batch.params)[i], vector(alone.params), rtol=1e-9)
        assert_allclose(batch.cov[i], alone.cov, rtol=1e-8)
        assert_allclose(batch[..., i].residuals().time, alone.residuals().time, rtol=1e-8)


def test_in_a_batch_a_bad_sample_fails_alone(fit):
    x, event = np.tile(X, (40, 1)), EVENTS.copy()
    x[1, 3], x[2], x[3] = np.inf, 2 * W, np.arange(N) < 4
    event[3, :4] = False
    with pytest.warns(IwjaxWarning, match="3 of 40 samples failed"):
        batch = regress({"x": x, "w": W}, TIMES, event)
    assert list(batch.status[:5]) == [0, Status.INVALID_DATA, *[Status.NO_ESTIMATE] * 2, 0]
    assert "collinear" in batch.message[2]
    assert "no failure" in batch.message[3]
    assert np.isnan(vector(batch.params)[1:4]).all()
    assert np.isnan(batch.predict({"x": 0, "w": 1}).median()[1:4]).all()
    assert_allclose(vector(batch.params)[0], vector(fit.params), rtol=1e-9)


@pytest.mark.slow
def test_many_covariates():
    rng = np.random.default_rng(2)
    design = rng.normal(size=(300, 12)) + 3
    logs = design @ rng.normal(size=12) + rng.normal(size=300)
    columns = {f"x{i}": design[:, i] for i in range(12)}
    fit = iwjax.regress(np.exp(logs), columns, family="log-normal", scale=" + ".join(columns))
    expected = np.linalg.lstsq(np.column_stack([np.ones(300), design]), logs)[0]
    assert_allclose(vector(fit.params)[1:], expected, rtol=1e-9)


@pytest.mark.slow
def test_derivatives_in_the_data_and_the_covariates(x64):
    def measure(time, x):
        fit = regress({"x": x, "w": W}, time)
        return fit.predict({"x": 2.0, "w": 1.0}).ppf(0.1)[0] + fit.stderr["scale:x"]

    by_time, by_x = jax.jit(jax.grad(measure, (0, 1)))(jnp.asarray(TIME), jnp.asarray(X))
    way = 1e-6 * np.cos(np.arange(N))
    assert_allclose(2 * by_x @ way, measure(TIME, X + way) - measure(TIME, X - way), 1e-6)
    assert_allclose(2 * by_time @ way, measure(TIME + way, X) - measure(TIME - way, X), 1e-6)


def test_single_precision_with_a_year():
    year = 2000 + np.round(10 * X)
    fit = jax.jit(lambda t, year: regress({"x": year, "w": W}, t))(jnp.asarray(TIME), year)
    assert fit.params["shape"].dtype == jnp.float32
    assert_allclose(vector(fit.params), vector(regress({"x": year, "w": W}).params), rtol=1e-4)


def test_missing_rows_are_left_out_on_request():
    x, lot = np.where(np.arange(N) == 2, np.nan, X), np.where(np.arange(N) == 5, None, LOT)
    kept = ~np.isin(np.arange(N), [2, 5])
    with pytest.warns(IwjaxWarning, match="Left out 2 of 30"):
        fit = regress({"x": x, "lot": lot}, scale="x + lot", nan_policy="omit")
    expected = regress({"x": X[kept], "lot": LOT[kept]}, TIME[kept], EVENT[kept], "x + lot")
    assert fit.params == pytest.approx(expected.params, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"x": X, "w": 0.1 - 3 * X}}, "scale:w is collinear with scale:x"),
        ({"covariates": {"x": X + 1e6, "w": 0.3 * X}}, "scale:w is collinear with scale:x"),
        ({"covariates": {"x": X, "w": np.full(N, 0.1)}}, "scale:w is constant"),
        ({"scale": "lot", "event": EVENT & (LOT != "a")}, "no unit with lot = 'a' failed"),
        ({"scale": "lot", "event": EVENT & (LOT != "c")}, "no unit with lot = 'c' failed"),
        (
            {"scale": "lot", "event": EVENT & (LOT != "b"), "family": "weibull"},
            "no unit with lot = 'b' failed",
        ),
        (
            {"covariates": {"x": X, "w": 1.0 * ~EVENT}},
            "among the units that failed, the column .* is constant",
        ),
        (
            {"covariates": {"x": X[:3], "w": W[:3]}, "time": LIFE[0, :3], "event": None},
            "3 observations cannot fix 4 parameters",
        ),
        ({"time": np.exp(X - W), "event": None}, "pass through every failure"),
        ({"event": np.zeros(N)}, "no failures"),
    ],
)
def test_what_the_data_cannot_fix_is_named(options, message):
    with pytest.raises(FitError, match=message):
        regress(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"x": np.where(X[7] == X, np.nan, X), "w": W}}, r"index 7.*\bx\b"),
        ({"covariates": {"x": X, "w": np.where(X[7] == X, np.inf, W)}}, r"index 7.*\bw\b"),
        ({"scale": "log(x)"}, r"log\(x\)"),
        ({"scale": "volts"}, "volts"),
        ({"scale": "0 + x"}, "needs an intercept"),
        ({"scale": 2.0}, "takes a formula"),
        ({"scal": "x"}, "Did you mean 'scale'"),
        ({"covariates": {"x": X[1:], "w": W[1:]}}, "'x' has 29 values"),
        ({"covariates": {"x": np.tile(X, (3, 1)), "w": W}, "time": TIMES[:2]}, "batch shapes"),
        ({"method": "mps"}, "'mle' alone"),
        ({"loc": "free"}, "takes no loc"),
        ({"censoring": "exponential"}, "censoring rate"),
        ({"censoring": iwjax.censoring.TypeI(1.0)}, "scheme cannot have produced"),
        ({"cluster": np.ones(N)}, "single label"),
        ({"cluster": np.where(X > 0, np.nan, X)}, "label in cluster is missing"),
        ({"time": -TIME}, "positive"),
        ({"time": stats.CensoredData(TIME), "event": None}, "reorders"),
        (
            {"time": pd.Series(TIME)[::-1], "covariates": pd.DataFrame(COVARIATES)},
            "different orders",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(DataError, match=message):
        regress(**options)


def test_new_data_are_checked():
    fit = regress(scale="lot")
    with pytest.raises(DataError, match="'d'"):
        fit.predict({"lot": ["a", "d"]})
    with pytest.raises(DataError, match="lot"):
        fit.predict({"lot": ["a", None]})


def test_what_needs_one_distribution_refuses(fit):
    for call in (iwjax.posterior, iwjax.compare, iwjax.hazard_r_squared):
        with pytest.raises(DataError, match="not apply to a regression"):
            call(fit)


@pytest.mark.slow
def test_interval_residuals_keep_their_kinds():
    lower, upper = np.floor(LIFE[0]), np.where(EVENT, np.floor(LIFE[0]) + 1, np.inf)
    fit = regress(time=Sample.interval(lower, upper), event=None)
    residuals = fit.residuals()
    assert_allclose(residuals.lower, fit.dist.cumulative_hazard(lower))
    assert_allclose(residuals.upper, fit.dist.cumulative_hazard(upper))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "inverse-gamma"])
def test_a_perfect_fit_has_no_estimate(family):
    x = np.random.default_rng(0).normal(size=(16, 12))
    with pytest.warns(IwjaxWarning, match="16 of 16 samples failed"):
        iwjax.regress(np.exp(1 + x), {"x": x}, family=family, scale="x")


@pytest.mark.slow
def test_a_level_whose_shape_is_not_limited_is_named():
    time = np.where(LOT == "b", 2.0, TIME)
    with pytest.raises(FitError, match="lot = 'b', no unit outlived"):
        regress(
            time=time,
            event=np.where(LOT == "b", np.arange(N) == 1, EVENT),
            scale="lot",
            shape="lot",
        )


def test_a_level_that_is_left_out_is_named():
    with pytest.raises(FitError, match="every row with lot = 'b' is left out"):
        regress(scale="lot", weights=1.0 * (LOT != "b"))


@pytest.mark.slow
def test_clusters_that_are_missing_or_hold_a_whole_level():
    rig = np.where(np.arange(N) == 4, np.nan, np.arange(N))
    with pytest.warns(IwjaxWarning, match="Left out 1 of 30"):
        ours = regress(cluster=rig, nan_policy="omit")
    without = regress(cluster=np.arange(N), weights=1.0 * (np.arange(N) != 4))
    assert_allclose(ours.cov, without.cov, rtol=1e-12)
    with pytest.warns(IwjaxWarning, match="lot = 'a' are in one cluster"):
        regress(scale="lot", cluster=np.where(LOT == "a", 0, np.arange(N)))
