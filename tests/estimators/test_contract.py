"""What every method promises. One compiled function a method serves most of the checks."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax import Status
from iwjax.estimators.choice import METHODS
from tests.oracles import draws

pytestmark = pytest.mark.filterwarnings("ignore::iwjax.errors.IwjaxWarning")


def minus_loglik(dist, sample):
    return -iwjax.objectives.loglik(dist, sample)


CASES = {name: {"method": name} for name in METHODS if name != "gmle"} | {
    "lsq, loc free": {"method": "lsq", "loc": "free"},
    "own": {"method": iwjax.minimizing(minus_loglik)},
}
X = 3 + draws(5, 12, 3.0)
COUNTS = np.array([1, 2, 1, 1, 3, 1, 0, 1, 1, 2, 1, 1])


@pytest.mark.slow_except("mle", "mmle", "probability-plot", "quantiles", "l-moments")
@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_concrete(options):
    repeated = np.repeat(X, COUNTS)
    rows = [X, X[::-1], X * 1e-100, X * 1e100, X, repeated, [1, -1, 2, 3], [2, 2, 2, 2]]
    weights = [np.ones(len(row)) for row in rows]
    weights[4] = COUNTS
    fit = pickle.loads(pickle.dumps(iwjax.fit(rows, weights=weights, **options)))
    values = np.transpose(list(fit.params.values()))
    unit_power = np.array([name != "shape" for name in fit.params])

    assert_array_equal(fit.status, [Status.OK] * 6 + [Status.INVALID_DATA, Status.NO_ESTIMATE])
    assert np.isnan(values[6:]).all()
    assert_allclose(values[1], values[0], rtol=1e-9)
    assert_allclose(values[2] / 1e-100**unit_power, values[0], rtol=1e-8)
    assert_allclose(values[3] / 1e100**unit_power, values[0], rtol=1e-8)
    assert_allclose(values[4], values[5], rtol=1e-8)
    assert_allclose(list(iwjax.fit(X, **options).params.values()), values[0], rtol=1e-9)


@pytest.mark.slow_except("mle")
@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_derivatives_under_jit_and_vmap(x64, options):
    def total(data):
        return sum(iwjax.fit(data[0], weights=data[1], **options).params.values())

    rng = np.random.default_rng(0)
    at = np.stack([X, rng.uniform(0.8, 2, len(X))])
    direction, h = rng.normal(size=at.shape), 1e-6
    points = jnp.stack([at, at + h * direction, at - h * direction, -at])
    differentiate = jax.jit(
        jax.vmap(lambda p: jax.jvp(jax.value_and_grad(total), (p,), (direction,)))
    )
    traced = differentiate.trace(points)
    (value, gradient), (slope, curvature) = jax.tree.map(
        np.asarray, traced.lower().compile()(points)
    )

    assert slope[0] == pytest.approx((value[1] - value[2]) / (2 * h), rel=1e-5)
    assert slope[0] == pytest.approx((gradient[0] * direction).sum(), rel=1e-8)
    assert_allclose(curvature[0], (gradient[1] - gradient[2]) / (2 * h), rtol=1e-4, atol=1e-6)
    assert np.isnan(value[3])
    assert_array_equal(gradient[3], 0)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
