"""Resamples of units that differ in their covariates."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import iwjax
from iwjax import InverseWeibull, Sample, censoring
from iwjax.data.design import Design
from iwjax.data.observations import with_design
from iwjax.engine.numerics.random import Stream
from iwjax.sampling.drawing import draw_unlike
from iwjax.sampling.resampling import Resampling

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 4000


def many(draw):
    drawn = jax.jit(jax.vmap(lambda i: draw(Stream.from_seed(1).at(i))))(np.arange(COUNT))
    return jax.tree.map(np.asarray, drawn)


@pytest.mark.parametrize(
    "scheme",
    [
        censoring.TypeII(5),
        censoring.Hybrid(6, 1.5),
        censoring.Progressive([2, 0, 3, 1]),
        censoring.AdaptiveProgressive([2, 0, 3, 1], 0.8),
    ],
    ids=str,
)
def test_equal_units_are_censored_as_draw_censors_them(scheme):
    dist = InverseWeibull(2.0, np.ones(16))
    ours = many(lambda stream: draw_unlike(dist, scheme, stream, 16, 10))
    theirs = iwjax.draw(InverseWeibull(2.0), 10, COUNT, scheme, seed=2)
    assert jax.vmap(scheme.explains)(ours).all()
    assert stats.ks_2samp(ours.total(ours.time), theirs.time.sum(-1)).pvalue > 0.001
    assert stats.chisquare(ours.event[:, :10].sum(0)).pvalue > 0.001  # no place is favoured


def test_the_weaker_unit_fails_first_as_often_as_it_should():
    dist = iwjax.distributions.Exponential(np.array([1.0, 3.0]))
    drawn = many(lambda stream: draw_unlike(dist, censoring.Progressive([1]), stream, 2))
    assert drawn.event[:, 0].mean() == pytest.approx(0.75, abs=3 * np.sqrt(0.1875 / COUNT))


def test_each_stress_level_keeps_the_end_of_its_own_test():
    level = np.array([1.0, 2, 1, 2, 3, 1, 2])
    time, event = np.array([1.0, 2, 9, 4, 3, 5, 1]), np.array([1, 1, 0, 0, 1, 1, 1])
    counts = np.array([1.0, 1, 2, 1, 1, 1, 0])
    sample = with_design(Sample.right_censored(time, event, counts), Design(level[:, None]))
    plan = Resampling.plan(sample, parametric=True, fitted=False, count=1, pad=False)
    immortal = InverseWeibull(2.0, np.full(7, 1e9))
    drawn = many(
        lambda stream: plan.draw(jax.tree.map(jax.numpy.asarray, sample), immortal, None, stream)
    )
    assert_array_equal(drawn._design.matrix[0, :, 0], [1, 2, 1, 1, 2, 3, 1])
    assert (drawn.time[:, [0, 1, 2, 3, 4, 6]] == [9, 4, 9, 9, 4, 9]).all()
    # The only unit at level 3 failed, so it borrows: of four units at risk at time 4, one left.
    assert set(drawn.time[:, 5]) == {4, 9}
    assert np.mean(drawn.time[:, 5] == 4) == pytest.approx(0.25, abs=3 * np.sqrt(0.1875 / COUNT))
