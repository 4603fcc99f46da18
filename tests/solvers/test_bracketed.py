import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from iwjax.solvers.newton import falling_root

DOTTIE = optimize.brentq(lambda x: np.cos(x) - x, 0, 1, xtol=1e-15)


@pytest.mark.parametrize(
    ("function", "low", "high", "root"),
    [
        pytest.param(lambda x: jnp.cos(x) - x, -3.0, 10.0, DOTTIE, id="smooth"),
        pytest.param(lambda x: -jnp.arctan(x - 1), -50.0, 90.0, 1, id="newton diverges"),
        pytest.param(lambda x: 2 - jnp.exp(x), -10.0, 1200.0, np.log(2), id="newton crawls"),
        pytest.param(lambda x: 2 - jnp.exp(x), -10.0, 5000.0, np.log(2), id="overflow"),
        pytest.param(lambda x: jnp.log(3 - x), 0.0, 100.0, 2, id="nan above"),
        pytest.param(lambda x: 1 - jnp.cbrt(x), -8.0, 8.0, 1, id="infinite slope"),
    ],
)
def test_it_finds_the_root(function, low, high, root):
    assert falling_root(function, low, high) == pytest.approx(root, rel=1e-12)


@pytest.mark.parametrize(
    ("function", "end"),
    [
        pytest.param(lambda x: 5 - x, 2, id="above 0"),
        pytest.param(lambda x: -5 - x, -1, id="below 0"),
        pytest.param(lambda x: jnp.where(x < 0.3, 1.0, -1.0), 0.3, id="a jump"),
    ],
)
def test_without_a_root_it_bisects_to_the_end_or_the_jump(function, end):
    assert falling_root(function, -1.0, 2.0) == pytest.approx(end, abs=1e-10)


def test_the_start_chooses_among_roots():
    for root in (np.pi, 3 * np.pi):
        assert falling_root(jnp.sin, 1.0, 11.0, root + 0.3) == pytest.approx(root, rel=1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-6)])
def test_an_array_holds_independent_problems_as_under_vmap(dtype, tolerance):
    levels = np.logspace(-1, 6, 8, dtype=dtype)

    def lambert(level):
        return falling_root(lambda x: level - x * jnp.exp(x), jnp.zeros_like(level), dtype(20))

    for found in (lambert(levels), jax.vmap(lambert)(levels)):
        assert found.dtype == dtype
        assert_allclose(found, special.lambertw(levels.astype(float)).real, rtol=tolerance)
