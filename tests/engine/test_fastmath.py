import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwjax.engine.numerics import fastmath

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("size", [1000, 2 * fastmath.LARGE], ids=["plain", "fast"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_logarithms(size, dtype):
    rng, limits = np.random.default_rng(0), np.finfo(dtype)
    wide = np.exp(rng.uniform(-0.78, 0.78, (2, size)) * np.log(limits.max)).astype(dtype)
    small = (rng.choice([-1, 1], size) * np.exp(rng.uniform(-15, -0.01, size))).astype(dtype)
    x, reference = np.where(np.arange(size) % 2, wide[0], 1 + small), wide[1]
    close = reference * (1 + small)
    long_x, long_reference = x.astype(np.longdouble), reference.astype(np.longdouble)
    rtol = 8 * limits.eps
    assert_allclose(jax.jit(fastmath.log)(x), np.log(long_x).astype(float), rtol=rtol)
    # XLA's own log1p, which small arrays use, is good to 3e-14.
    rtol = max(rtol, 4e-14 * (size < fastmath.LARGE))
    assert_allclose(jax.jit(fastmath.log1p)(small), np.log1p(small.astype(float)), rtol=rtol)
    ratio = jax.jit(fastmath.log_ratio)
    assert_allclose(ratio(x, reference), np.log(long_x / long_reference).astype(float), rtol=rtol)
    near = np.log1p((close - long_reference) / long_reference).astype(float)
    assert_allclose(ratio(close, reference), near, rtol=rtol)

    edges = np.resize(np.array([0, -1, np.inf, np.nan], dtype), size)
    expected = np.resize([-np.inf, np.nan, np.inf, np.nan], size)
    assert_array_equal(jax.jit(fastmath.log)(edges), expected)
    assert_array_equal(ratio(edges, reference), expected)
    assert np.isnan(ratio(x, edges)).all()
