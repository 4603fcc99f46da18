"""A batch of very unlike lengths gives each sample's own result, and is never padded whole."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iwjax
from iwjax.data.columns import Runs
from iwjax.data.sample import UnevenSample
from iwjax.report.analysis import Analysis
from iwjax.report.vocabulary import by_name

LENGTHS = [12] * 300 + [2000] + [7] * 300
RNG = np.random.default_rng(5)
TIMES = [np.exp(RNG.gumbel(size=length) / 2) for length in LENGTHS]


def test_parts_hold_every_sample_once_with_little_padding():
    lengths = np.exp(np.random.default_rng(0).uniform(0, 13, 5000)).astype(int)
    parts = Runs(np.cumsum(lengths) - lengths, lengths).parts
    assert sorted(np.concatenate(parts)) == list(range(5000))
    assert sum(len(rows) * lengths[rows].max() for rows in parts) < 4 * lengths.sum() + 2**18
    assert len(parts) <= 10


def test_results_are_those_of_each_sample():
    frame = pd.DataFrame({"t": np.concatenate(TIMES), "site": np.repeat(range(601), LENGTHS)})
    loc = -np.arange(601) / 1000
    fit = iwjax.fit(frame.groupby("site").t, loc=loc)
    derived = by_name([0.1], None, None)
    intervals, table = iwjax.confint(fit, "wald", of=derived), fit.to_pandas()
    names = list(map(str, range(601)))
    answers = Analysis(fit=fit, quantities=derived, groups=names, ci="wald").answers
    assert "601 samples" in str(fit) + repr(fit)
    assert isinstance(fit.data, UnevenSample)
    assert "padded" not in vars(fit.data)
    assert table.n.tolist() == LENGTHS
    for i in (0, 300, 600):
        shape, _, scale = stats.invweibull.fit(TIMES[i], floc=loc[i])
        assert table["shape"][i] == pytest.approx(shape, rel=1e-3)
        loglik = stats.invweibull.logpdf(TIMES[i], shape, loc[i], scale).sum()
        assert table.loglik[i] == pytest.approx(loglik, abs=1e-4)
        assert answers[i].extent[:2] == (TIMES[i].min(), TIMES[i].max())
        assert fit[i].data.n == LENGTHS[i]
    # The error of a large sample's shape is √6/π·shape/√n, and Wald's interval is on the log scale.
    error = table.shape_stderr[300] / table["shape"][300]
    assert error == pytest.approx(6**0.5 / np.pi / 2000**0.5, rel=0.05)
    width = np.log(intervals["shape"].high / intervals["shape"].low)
    np.testing.assert_allclose(width, 2 * 1.959964 * table.shape_stderr / table["shape"], 1e-6)


def test_it_stands_for_the_padded_batch():
    events = [times < 3 for times in TIMES]
    sample = iwjax.Sample.right_censored(TIMES, events)
    assert (sample.kind, sample.batch_shape, sample.size) == ("right", (601,), 2000)
    assert sample.events.tolist() == [each.sum() for each in events]
    assert pickle.loads(pickle.dumps(sample))[250:].n.tolist() == LENGTHS[250:]
    assert sample.time.shape == sample.with_weights(None).time.shape == (601, 2000)
    np.testing.assert_array_equal(sample.time[0, :12], TIMES[0])
    np.testing.assert_array_equal(jax.vmap(lambda one: one.n)(sample), LENGTHS)


def test_missing_values_and_bad_flags_touch_only_their_own_sample():
    times, events = [each.copy() for each in TIMES], [np.ones(length) for length in LENGTHS]
    times[1][0], events[2][0] = np.nan, 7
    with pytest.warns(iwjax.IwjaxWarning) as seen:
        fit = iwjax.fit(times, event=events, nan_policy="omit")
    assert [str(each.message)[:14] for each in seen] == ["Left out 1 of ", "1 of 601 sampl"]
    assert (fit.data.n[1], np.flatnonzero(~fit.ok).tolist()) == (11, [2])
