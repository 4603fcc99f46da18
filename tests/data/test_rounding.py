import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwjax import Sample
from iwjax.data.rounding import Grid, grid_for

HEAVY = 3 / np.random.default_rng(0).exponential(size=500)
WHOLE = np.ceil(HEAVY * 10)


@pytest.mark.parametrize(
    ("values", "step", "origin"),
    [
        (WHOLE / 10, 0.1, 0),
        (WHOLE * 5e-100, 5e-100, 0),
        (WHOLE * 5e99, 5e99, 0),
        ((WHOLE / 10).astype(np.float32), 0.1, 0),
        ((WHOLE / 10 + 100 * HEAVY) - 100 * HEAVY, 0.1, 0),  # ends less starts
        (np.round(WHOLE / 60, 4), 1 / 60, 0),  # minutes, as hours
        (WHOLE - 0.5, 1, 0.5),
        ([0.5, 1.5, 2.5] * 6, 1, 0.5),  # the middles of classes
        ([1, 1, 3, 5], 1, 0),  # odd by chance
        ([4, 4, 10, 25], 1, 0),  # no two are neighbours
    ],
)
def test_the_grid_is_found(values, step, origin):
    grid = grid_for(Sample.complete(values), "auto", 0.0)
    assert_allclose([grid.step, grid.origin, grid.least], [step, origin, origin or step], 1e-5)


@pytest.mark.parametrize("values", [HEAVY, [1, 2, 3, 4], [2, 2, 2], [2], np.tile(HEAVY, 2)])
def test_there_is_none_without_ties_or_a_common_step(values):
    assert grid_for(Sample.complete(values), "auto", 0.0) is None


def test_only_failures_that_count_are_searched():
    time = [[1, 2, 3, 4.37, 0.123], [1, 2, 3, 4, np.nan], [1, 2, 3, 4, 4]]
    weights = [[2, 1, 1, 5, 0], [2, 1, 1, 5, 0], [1, 1, 1, 1, 1]]
    grid = grid_for(Sample.right_censored(time, [1, 1, 1, 0, 0], weights), "auto", 0.0)
    assert_array_equal(grid.step, [1, 1, 0])
    assert_array_equal(grid.holds_censored[:2], [False, True])


def test_a_given_step_keeps_the_datas_origin_and_floor():
    assert grid_for(Sample.complete([1.5, 3.5]), 1.0, 0.0)[:3] == (1, 0.5, 0.5)
    assert grid_for(Sample.complete([3, 5]), 1.0, 2.0)[:3] == (1, 0, 3)
    assert grid_for(Sample.complete([0, 5]), 1.0, 0.0)[:3] == (1, 0, 0)
    assert grid_for(Sample.complete([1, 1, 2]), 0.0, 0.0) is None


@pytest.mark.parametrize(("holds_censored", "censored"), [(True, [0, 1.5]), (False, [0.1, 1.3])])
def test_rounding_keeps_failures_above_the_floor(holds_censored, censored):
    sample = Sample(np.array([0.1, 0.8, 2.2, np.nan, 0.1, 1.3]), np.arange(6) < 4)
    with jax.enable_x64(True):
        rounded = Grid(0.5, 0.0, 0.5, holds_censored).rounded(sample)
    assert_array_equal(rounded.time, [0.5, 1, 2, np.nan, *censored])
