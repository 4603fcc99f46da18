"""Resamples that keep each unit's own entry, censoring and inspections."""

import jax
import numpy as np
from scipy import stats

from iwjax import InverseWeibull, Sample
from iwjax.engine.numerics.random import Stream
from iwjax.sampling.conditional import draw_conditionally
from tests.oracles import within_error

LAW, ROWS = stats.invweibull(2, scale=3), 4000


def resamples(sample):
    def one(stream):
        return draw_conditionally(sample, InverseWeibull(2.0, 3.0), stream, size)

    size, sample = int(sample.n), jax.device_put(sample)
    drawn = jax.jit(jax.vmap(one))(Stream.from_seed(0).at(np.arange(ROWS)))
    return jax.tree.map(np.asarray, drawn)


def test_a_unit_keeps_its_entry_and_its_censoring_time(x64):
    drawn = resamples(Sample.right_censored([2, 5, 9], [1, 0, 1], [1, 2, 1], entry=[0, 3, 8]))
    assert (drawn.entry[:, 1:] == [3, 3, 8]).all()
    assert (drawn.time[:, :3] <= 5).all()  # the only censoring time of those then at risk
    assert within_error(np.mean(~drawn.event[:, 1]), LAW.sf(5) / LAW.sf(3), ROWS)
    assert drawn.event[:, 3].all()
    assert within_error(np.mean(drawn.time[:, 3] > 12), LAW.sf(12) / LAW.sf(8), ROWS)


def test_a_shared_schedule_of_inspections_is_repeated(x64):
    drawn = resamples(Sample.interval([0, 2, 4, 6], [2, 4, 6, np.inf]))
    for upper, chance in zip(
        [2, 4, 6, np.inf], np.diff(LAW.cdf([0, 2, 4, 6, np.inf])), strict=True
    ):
        assert within_error(np.mean(drawn.upper == upper), chance, 4 * ROWS)


def test_a_unit_inspected_once_is_inspected_at_that_time_again(x64):
    drawn = resamples(Sample.interval([0, 3, 0, 7], [2, np.inf, 5, np.inf]))
    failed, times = drawn.upper < np.inf, np.array([2, 3, 5, 7])
    assert (np.where(failed, drawn.upper, drawn.lower) == times).all()
    for share, chance in zip(failed.mean(0), LAW.cdf(times), strict=True):
        assert within_error(share, chance, ROWS)


def test_a_limit_of_detection_holds_for_every_unit(x64):
    drawn = resamples(Sample.interval([0, 0, 3, 4, 9], [2.5, 2.5, 3, 4, 9]))
    hidden = drawn.lower < drawn.upper
    assert (drawn.upper[hidden] == 2.5).all()
    assert (drawn.upper >= 2.5).all()
    for share in hidden.mean(0):
        assert within_error(share, LAW.cdf(2.5), ROWS)
