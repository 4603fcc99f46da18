"""Counts drawn from a stream, against SciPy's binomial and multinomial laws."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from iwjax.engine.numerics.random import Stream, multinomial

# Both sides of the change of method at a mean of 10, and of the mirroring at a chance of 1/2.
BINOMIALS = [
    (1, 0.3),
    (7, 0.5),
    (19, 0.5),
    (20, 0.5),
    (33, 0.31),
    (100, 0.97),
    (4156, 0.0024),
    (4156, 0.0067),
    (4156, 0.9933),
    (10**5, 0.4),
    (10**7, 3e-7),
    (10**7, 0.25),
]
SELDOM = 1e-4  # how often a right law fails one chi-squared test


def draws(units, chances, count, dtype=np.float64):
    with jax.enable_x64(dtype == np.float64):
        units, chances = np.asarray(units, dtype), np.asarray(chances, dtype)
        streams = Stream.from_seed(0).at(np.arange(count))
        return np.asarray(jax.jit(jax.vmap(multinomial, (0, None, None)))(streams, units, chances))


def check_binomials(count, dtype):
    n, p = np.transpose(BINOMIALS)
    drawn = draws(n, [p, 1 - p], count, dtype)
    assert (drawn.sum(1) == n).all()
    for column, law in zip(drawn[:, 0].T, map(stats.binom, n, p), strict=True):
        tail = np.geomspace(20 / count, 0.5, 15)
        edges = np.unique(law.ppf(np.append(tail, 1 - tail)))
        edges = edges[law.sf(edges) > 10 / count]
        seen = np.bincount(np.searchsorted(edges, column), minlength=len(edges) + 1)
        expected = count * np.diff([0, *law.cdf(edges), 1])
        assert stats.chisquare(seen, expected).pvalue > SELDOM, law.args


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_two_outcomes_are_binomial(dtype):
    check_binomials(5000, dtype)


@pytest.mark.statistical
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_two_outcomes_are_binomial_far_into_the_tails(dtype):
    check_binomials(400_000, dtype)


def test_the_joint_law_is_multinomial_and_columns_are_independent():
    chances, count = np.array([2.0, 0, 5, 3]), 5000
    drawn = draws([3, 3], np.stack([chances, chances], 1), count)
    outcomes, seen = np.unique(drawn[..., 0], axis=0, return_counts=True)
    expected = count * stats.multinomial(3, chances / 10).pmf(outcomes)
    assert len(outcomes) == 10
    assert stats.chisquare(seen, expected).pvalue > SELDOM
    assert abs(np.corrcoef(drawn[:, 0].T)[0, 1]) < 3.5 / np.sqrt(count)


def test_padding_changes_no_count_and_a_column_with_no_chance_gets_no_units():
    chances = np.array([[1.0, 0], [3, 0]])
    drawn = draws([500, 9], np.pad(chances, ((0, 3), (0, 0))), 50)
    assert_array_equal(drawn[:, :2, 0], draws([500, 9], chances, 50)[..., 0])
    assert not drawn[:, 2:].any()
    assert not drawn[..., 1].any()
