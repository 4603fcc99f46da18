import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from iwjax.solvers.driver import warm_up
from iwjax.solvers.newton import Expansion, expand, minimize


def search(function, start, **options):
    return jax.jit(lambda at: minimize(expand(function), at, **options))(np.asarray(start))


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def barrier(centre):
    """Σ x - centre·log x, which is least at `centre` and `nan` below 0. It takes lanes."""

    def expansion(x):
        diagonal = jnp.eye(len(x)).reshape(len(x), len(x), *[1] * (x.ndim - 1))
        return Expansion((x - centre * jnp.log(x)).sum(0), 1 - centre / x, diagonal * centre / x**2)

    return expansion


def test_expand_gives_scipys_value_gradient_and_hessian():
    point = np.array([0.3, -1.2, 2.0])
    found = jax.jit(expand(rosenbrock))(point)
    expected = optimize.rosen, optimize.rosen_der, optimize.rosen_hess
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs(point), rtol=1e-13)


@pytest.mark.parametrize("start", [[-1.2, 1.0], [0.0, 1.0], [2.0, -1.0, 0.5], [0.5] * 10])
def test_it_finds_the_end_of_rosenbrocks_valley(start):
    found = search(rosenbrock, start)
    assert found.converged
    assert_allclose(found.point, 1, rtol=1e-12)
    assert found.value == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_logistic_regression_has_scipys_minimum(size):
    rng = np.random.default_rng(size)
    signed = rng.normal(size=(200, size)) + 0.1

    def loss(x, xp=jnp):
        return xp.logaddexp(0, -signed @ x).mean()

    def gradient(x):
        return -signed.T @ (1 / (1 + np.exp(signed @ x))) / len(signed)

    expected = optimize.root(gradient, np.zeros(size), tol=1e-13).x
    found = search(loss, np.ones(size))
    assert found.converged
    assert_allclose(found.point, expected, atol=1e-11)
    assert found.value == pytest.approx(loss(expected, np), abs=1e-14)


def test_float32_converges_in_float32():
    found = search(rosenbrock, np.array([-1.2, 1], np.float32))
    assert (found.point.dtype, bool(found.converged)) == (np.float32, True)
    assert_allclose(found.point, 1, rtol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 8])
def test_bounds_that_bind_are_held_exactly(size):
    rng = np.random.default_rng(size)
    design = rng.normal(size=(4 * size, size))
    targets = design @ np.stack([np.resize(each, size) for each in ([2, 0.2, -2], [-2, 2, 0.1])]).T
    bounds = np.full(size, -0.3), np.full(size, 0.7)

    @jax.jit
    def bounded(target):
        loss = expand(lambda x: ((design @ x - target) ** 2).mean())
        return minimize(loss, jnp.zeros(size), bounds=bounds)

    for target in targets.T:
        expected = optimize.lsq_linear(design, target, bounds, method="bvls", tol=1e-14)
        found, side = bounded(target), expected.active_mask
        assert found.converged
        assert side.any()
        assert_allclose(found.point, expected.x, atol=1e-12)
        assert_array_equal(found.point[side != 0], np.where(side < 0, *bounds)[side != 0])


def test_a_start_on_a_bound_leaves_it_for_a_minimum_inside():
    found = search(rosenbrock, [0.0, 0.0], bounds=(np.zeros(2), np.full(2, np.inf)))
    assert found.converged
    assert_allclose(found.point, 1, rtol=1e-12)


def test_a_step_out_of_the_domain_is_taken_back():
    # The first Newton step from 1 is -99, and even cut to the trust radius it ends below 0.
    found = minimize(barrier(0.01), jnp.ones(1))
    assert found.converged
    assert_allclose(found.point, 0.01, rtol=1e-12)


def test_a_start_outside_the_domain_ends_the_search_at_once():
    visited = []

    def expansion(x):
        jax.debug.callback(visited.append, x)
        return barrier(1.0)(x)

    found = minimize(expansion, -jnp.ones(1))
    assert not found.converged
    jax.effects_barrier()
    assert (found.point[0], found.value, len(visited)) == (-1, np.inf, 1)


@pytest.mark.parametrize(
    ("function", "start"),
    [
        pytest.param(lambda x: x[0] ** 2 - x[1] ** 2, [0.0, 0.0], id="on a saddle"),
        pytest.param(lambda x: x[0] ** 2 - x[1] ** 2, [1.0, 0.0], id="led to a saddle"),
        pytest.param(lambda x: x[:-1] @ x[:-1] - x[-1] ** 2, [1.0] * 7 + [0.0], id="wide saddle"),
        pytest.param(lambda x: -x @ x, [0.0, 0.0], id="on a maximum"),
        pytest.param(lambda x: (x[0] + x[1] - 1) ** 2, [2.0, 1.0], id="flat ridge"),
        pytest.param(lambda x: (x[0] - 1) ** 2, [2.0, 1.0], id="unused unknown"),
        pytest.param(lambda x: x.sum(), [0.0, 0.0], id="no floor"),
        pytest.param(lambda x: x @ x + jnp.nan, [0.0, 0.0], id="nan with a level gradient"),
        pytest.param(lambda x: jnp.exp(-x[0]) + x[1] ** 2, [0.0, 1.0], id="exponential limit"),
        pytest.param(lambda x: 1 / x[0] + x[1] ** 2, [1.0, 1.0], id="slow limit"),
    ],
)
def test_what_is_no_strict_minimum_does_not_converge(function, start):
    assert not search(function, start).converged


def test_it_slides_off_a_saddle_into_a_minimum():
    found = search(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1.0, 1e-3])
    assert found.converged
    assert_allclose(found.point, [0, 1], atol=1e-12)


@pytest.mark.parametrize(("least", "converged"), [(1e-9, True), (1e-7, False)])
def test_a_minimum_must_have_the_least_curvature(least, converged):
    found = search(lambda x: x[0] ** 2 + 0.5e-8 * x[1] ** 2, [1.0, 1.0], least_curvature=least)
    assert found.converged == converged


def test_running_out_of_steps_or_of_hope_is_no_convergence():
    start = np.array([-1.2, 1.0])
    for options in ({"max_steps": 5}, {"to_beat": 1e-3}):
        found = search(rosenbrock, start, **options)
        assert not found.converged
        assert found.value == pytest.approx(optimize.rosen(np.asarray(found.point)))
        assert 1e-3 < found.value < optimize.rosen(start)
    assert search(rosenbrock, start, to_beat=30.0).converged


@pytest.mark.parametrize("size", [2, 8])
def test_each_lane_is_a_problem_of_its_own(size):
    centre = np.exp(np.random.default_rng(0).uniform(-3, 3, (size, 5)))
    start = np.ones_like(centre)
    start[0, 2] = -1
    found = minimize(barrier(centre), jnp.asarray(start))
    good = np.arange(5) != 2
    assert_array_equal(found.converged, good)
    assert_allclose(found.point, np.where(good, centre, start), rtol=1e-12)


def test_vmap_equals_a_loop_though_the_rows_end_at_different_steps():
    starts = np.array([[-1.2, 1.0], [1.0, 1.0], [np.nan, 0.0], [0.9, 0.8], [-30.0, 5.0]])
    one = jax.jit(lambda at: minimize(expand(rosenbrock), at, max_steps=12))
    batch = jax.jit(jax.vmap(one))(starts)
    assert_array_equal(batch.converged, [False, True, False, True, False])
    for ours, looped in zip(batch, zip(*map(one, starts), strict=True), strict=True):
        assert_allclose(ours, np.array(looped), rtol=1e-9, atol=1e-20)


def test_warming_up_settles_near_the_minimum_and_keeps_the_first_unknown_positive():
    # The first lane's bare step would end below 0; the third is too far, and the fourth is nan.
    centre = np.array([[0.2, 1.5, 1e4, np.nan], [1.2, 0.8, 1.0, 1.0]])
    point, settled = warm_up(barrier(centre), jnp.ones((2, 4)))
    assert_array_equal(settled, [True, True, False, False])
    assert_allclose(point[:, :2], centre[:, :2], rtol=1e-5)


def test_warming_up_solves_a_quadratic():
    matrix, vector = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([3.0, -1.0])
    point, settled = warm_up(expand(lambda x: x @ matrix @ x / 2 - vector @ x), jnp.ones(2))
    assert settled
    assert_allclose(point, np.linalg.solve(matrix, vector), rtol=1e-13)


def test_a_start_of_nan_has_no_value_even_if_the_function_gives_one():
    level = Expansion(jnp.ones(()), jnp.zeros(1), jnp.zeros((1, 1)))
    found = minimize(lambda _: level, jnp.full(1, jnp.nan))
    assert found.value == jnp.inf
    assert not found.converged
