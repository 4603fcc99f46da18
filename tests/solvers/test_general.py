import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwjax.solvers.general import general_minimum, general_root


@jax.jit
def valley(unit, floor):
    """Rosenbrock's function, least at (1, 1) while `floor` is positive."""

    def function(x):
        return unit * (10 * (x[1] - x[0] ** 2) ** 2 + floor * (1 - x[0]) ** 2)

    return general_minimum(function, jnp.array([-1.2, 1.0]))


@jax.jit
def crossing(units, square):
    """Where the line x = 2y meets the circle x² + y² = `square`."""

    def equations(x):
        return units * jnp.stack([x @ x - square, x[0] - 2 * x[1]])

    return general_root(equations, jnp.array([1.0, 3.0]))


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_a_minimum_of_any_magnitude(unit):
    point, converged = valley(unit, 1.0)
    assert converged
    assert_allclose(point, 1, rtol=1e-10)


@pytest.mark.parametrize(("unit", "floor"), [(1.0, -1.0), (-1.0, 1.0), (0.0, 1.0), (np.nan, 1.0)])
def test_a_function_without_a_minimum_does_not_converge(unit, floor):
    assert not valley(unit, floor)[1]


def test_a_minimum_near_the_edge_of_the_domain():
    centre = np.array([0.01, 3.0])
    search = jax.jit(lambda at: general_minimum(lambda x: (x - centre * jnp.log(x)).sum(), at))
    point, converged = search(np.ones(2))
    assert converged
    assert_allclose(point, centre, rtol=1e-10)


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-30, 1e30), (1e30, -1e-30)])
def test_a_root_of_equations_of_any_magnitude(units):
    point, converged = crossing(np.array(units), 5.0)
    assert converged
    assert_allclose(point, [2, 1], rtol=1e-13)


@pytest.mark.parametrize(("units", "square"), [((1, 1), -1.0), ((1, 0), 5.0), ((1, 1), np.nan)])
def test_equations_without_an_isolated_root_do_not_converge(units, square):
    assert not crossing(np.array(units, float), square)[1]
