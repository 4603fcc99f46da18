import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from iwjax.solvers.driver import lowest_of_attempts
from iwjax.solvers.newton import Minimum


def lowest(values, converged, further):
    """Attempt k of a lane finds that lane's k-th value."""

    def start(problem, number):
        return jnp.full_like(problem[0][:1], number)

    def search(problem, point, first):
        value, ok = (jnp.take_along_axis(x, point.astype(int), 0, mode="clip")[0] for x in problem)
        value = jnp.where(jnp.isnan(point[0]), -1, value)  # which must never count
        return Minimum(value[None], value, ok, ok & False)

    problems = values, converged
    return lowest_of_attempts(problems, start(problems, 0), start, search, lambda _: further)


@pytest.mark.parametrize("doubtful", [0, 0.1, 1])
@pytest.mark.parametrize("function", [lowest, jax.vmap(lowest, -1, -1)], ids=["lanes", "alone"])
def test_each_lane_gets_the_lowest_of_its_own_attempts(function, doubtful):
    rng = np.random.default_rng(0)
    values, converged = rng.random((6, 40)), rng.random((6, 40)) < 0.8
    further = rng.integers(1, 6, 40) * (rng.random(40) < doubtful)
    best = jax.jit(function)(values, converged, further)
    tried = np.where(np.arange(6)[:, None] <= further, values, np.inf)
    expected = np.where(converged, tried, np.inf).min(0)
    # A minimum fails if a search that did not converge came lower.
    assert_array_equal(best.converged, expected == tried.min(0))
    assert_array_equal(best.point[0, expected < np.inf], expected[expected < np.inf])
