import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Status
from tests.oracles import COMPLETE, draws, pair, shape_and_scale

LOST = {"mle": 0, "mmle": 1, "cox-reid": 2}


@pytest.mark.parametrize("method", LOST)
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_reference(reference, method, unit):
    fit = iwjax.fit([iwjax.datasets.load(name).time * unit for name in COMPLETE], method)
    rows = [reference["datasets"][name][method] for name in COMPLETE]
    assert_allclose(pair(fit), [[row["shape"], row["scale"] * unit] for row in rows], rtol=1e-10)
    loglik = [row["loglik"] for row in rows] - fit.data.n * np.log(unit)
    assert_allclose(fit.loglik, loglik, rtol=1e-10)
    assert_allclose(fit.aic, 4 - 2 * loglik, rtol=1e-10)
    assert_allclose(fit.bic, 2 * np.log(fit.data.n) - 2 * loglik, rtol=1e-10)
    if method == "mle":
        assert_allclose(fit.stderr["shape"], [row["stderr"]["shape"] for row in rows], rtol=1e-6)
        assert_allclose(
            fit.stderr["scale"] / unit, [row["stderr"]["scale"] for row in rows], rtol=1e-6
        )
        assert_allclose(fit.cov[:, 1, 1], fit.stderr["scale"] ** 2, rtol=1e-12)


@pytest.mark.slow_except("mle-50")
@pytest.mark.parametrize(("method", "n"), [("mle", 2), ("mmle", 2), ("cox-reid", 3), ("mle", 50)])
def test_the_tuned_path_at_any_shape_and_with_outliers(method, n):
    shapes = np.geomspace(0.05, 500, 6000)[:, None]
    x = draws(n, (len(shapes), n), shapes, 7.0)
    x[::3, 0] *= 1e12
    x[1::9, 0] /= 1e12
    fit = iwjax.fit(x, method)
    assert fit.ok.all()
    assert_allclose(
        pair(fit)[::13], [shape_and_scale(row, LOST[method]) for row in x[::13]], rtol=1e-9
    )
    # Held to the autodiff path too: the estimate is a root of the plain equation.
    if n == 50:
        assert np.abs(fit.params["shape"] * iwjax.objectives.muv(fit.dist, x, c=1)).max() < 1e-10


@pytest.mark.slow
def test_two_million_values_with_outliers():
    x = draws(0, (2, 2**21), 500)
    x[:, 0] *= [1e12, 1e-12]
    assert_allclose(pair(iwjax.fit(x)), list(map(shape_and_scale, x)), rtol=1e-9)


@given(st.lists(st.integers(-200, 200), min_size=2, max_size=16).filter(lambda k: len(set(k)) > 1))
def test_any_values_at_all(tenths):
    x = 10 ** (np.array(tenths) / 10)
    assert_allclose(pair(iwjax.fit(x)), shape_and_scale(x), rtol=1e-9)


def test_batch_shapes_and_counts():
    x = draws(1, (2, 3, 10))
    fit = iwjax.fit(x)
    assert fit.cov.shape == (2, 3, 2, 2)
    assert_allclose(pair(fit[1, 2]), shape_and_scale(x[1, 2]), rtol=1e-11)
    assert fit.to_pandas().loc[(1, 2), "shape"] == fit.params["shape"][1, 2]
    assert "6 OK" in str(fit)
    counted = iwjax.fit([1, np.nan, 2, -5, 7], "mmle", weights=[3, 0, 1, 0, 2])
    assert_allclose(pair(counted), shape_and_scale(np.array([1, 1, 1, 2, 7, 7]), 1), rtol=1e-11)
    assert counted.status is Status.OK
    assert "shape" in str(pickle.loads(pickle.dumps(counted)))


@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        ([1, 0, 2], DataError, "index 1, value = 0: values must be positive"),
        ([1, 2, -3.5], DataError, "value = -3.5: values must be positive"),
        ([1, np.nan, 2], DataError, "value = nan: values must be finite"),
        ([1, np.inf, 2], DataError, "value = inf: values must be finite"),
        ([], DataError, "empty"),
        ([4], FitError, "only one value.*value 4"),
        ([0.1, 0.1, 0.1], FitError, "all values are equal.*value 0.1"),
        (["1", "x"], DataError, "real numbers.*'x'"),
        (3.0, DataError, "single value"),
        (None, DataError, "None"),
        ([1j, 2], DataError, "real numbers"),
    ],
)
def test_bad_samples(x, error, words):
    with pytest.raises(error, match=words):
        iwjax.fit(x)


def test_cox_reid_needs_three_values():
    with pytest.raises(FitError, match="cox-reid at least 3"):
        iwjax.fit([1, 2], "cox-reid")


@pytest.mark.slow_except("50")
@pytest.mark.parametrize("n", [50, 64])
def test_a_bad_row_fails_alone(n):
    x = draws(2, (600, n))
    clean = pair(iwjax.fit(x))
    x[:5, 3] = [0, -1, np.nan, np.inf, -np.inf]
    x[5] = 0.1
    with pytest.warns(IwjaxWarning, match="6 of 600 samples failed") as caught:
        fit = iwjax.fit(x)
    assert len(caught) == 1
    assert_array_equal(fit.status[:7], [Status.INVALID_DATA] * 5 + [Status.NO_ESTIMATE, Status.OK])
    assert np.isnan(pair(fit)[:6]).all()
    assert np.isnan(fit.loglik[:6]).all()
    assert_array_equal(pair(fit)[6:], clean[6:])


def test_gradients_obey_the_equivariance_theorem(x64):
    x = jnp.asarray(draws(3, 9))

    def estimate(x):
        return jnp.stack(list(iwjax.fit(x, "mmle").params.values()))

    shape, scale = estimate(x)
    for jacobian in (jax.jacfwd(estimate)(x), jax.jacrev(estimate)(x)):
        assert_allclose(jacobian @ x, [0, scale], atol=1e-12)  # x → c·x
        assert_allclose(jacobian @ (x * jnp.log(x)), [-shape, scale * jnp.log(scale)])  # x → x^p


def test_changing_the_array_afterwards_cannot_change_the_fit():
    x = draws(4, 10)
    fit, loglik = iwjax.fit(x), iwjax.fit(x).loglik
    x *= 2
    assert fit.loglik == loglik
    large = draws(4, (1, 2**21))
    fit = iwjax.fit(large)
    large *= 2
    with pytest.raises(DataError, match="has been changed"):
        _ = fit.loglik
