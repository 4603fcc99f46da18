"""What counts as far beyond the data."""

from math import inf, nan

import pytest

from iwjax import Sample
from iwjax.inference.extrapolation import Extent, extents


@pytest.mark.parametrize(
    ("extent", "near", "far"),
    [
        (Extent(2, 10, 0), [1, 5, 18, nan], [0.99, 18.1, inf]),
        (Extent(1000, 1001, 0), [999, 1002], [998.9, 1002.1]),
        (Extent(-4, 6, -10), [-7, 0, 16], [-7.1, 16.1]),
        (Extent(0, 6, 0), [0, 1e-9], [-1]),
    ],
)
def test_the_rule(extent, near, far):
    assert list(filter(extent.is_far, near + far)) == far


def test_the_extent_runs_from_the_first_failure_to_the_last_time_seen():
    censored = Sample.right_censored([1, 3, 5, 9, 99], [0, 1, 1, 0, 1], weights=[1, 1, 1, 1, 0])
    assert extents(censored, 0) == [(3, 9, 0)]
    assert extents(Sample.interval([0, 3, 8], [2, 6, inf]), 0) == [(2, 8, 0)]
    assert extents(Sample.complete([[1, 2, 4], [7, 9]]), 0.5) == [(1, 4, 0.5), (7, 9, 0.5)]
