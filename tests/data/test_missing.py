import collections
import datetime

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax import DataError, IwjaxWarning, Sample
from iwjax.data.inputs import as_sample
from tests.oracles import draws, least, pair, right_censored_loglik, shape_and_scale

X = np.array([12, 31, 7, 45, 19, 26, 999, 14, 22, 37.0])
KEPT = X != 999
GAPS, MASKED = np.where(KEPT, X, np.nan), np.ma.masked_equal(X, 999)
RIGHT = shape_and_scale(X[KEPT])


class Variable:
    """Like a netCDF variable, whose mask shows only when it is converted."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


def objects(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "data",
    [
        MASKED,
        MASKED.astype(int),
        list(MASKED),
        Variable(),
        [MASKED, MASKED],
        [[MASKED], [MASKED]],
        collections.deque([MASKED, MASKED]),
        (MASKED, X[KEPT]),
        pd.Series(objects(MASKED, X[KEPT])),
    ],
    ids=lambda data: type(data).__name__,
)
def test_masked_entries_are_left_out_wherever_they_lie(data):
    with pytest.warns(IwjaxWarning, match=r"Left out (1 of 10|2 of 20|1 of 19) values as missing"):
        found = pair(iwjax.fit(data))
    assert_allclose(found, np.broadcast_to(RIGHT, found.shape), rtol=1e-10)


def test_masked_entries_that_already_weigh_nothing_need_no_warning():
    assert_allclose(pair(iwjax.fit(MASKED, weights=KEPT.astype(float))), RIGHT, rtol=1e-10)


@pytest.mark.parametrize(
    "data",
    [
        GAPS,
        [None if np.isnan(x) else x for x in GAPS],
        pd.Series(GAPS).astype("Int64"),
        pd.Series(GAPS).astype("Float64").astype(object),
        pl.Series(GAPS, nan_to_null=True),
    ],
    ids=lambda data: type(data).__name__,
)
def test_nan_is_refused_with_advice_that_works(data):
    with pytest.raises(DataError, match=r"index 6.*nan_policy='omit'.*masked_invalid"):
        iwjax.fit(data)
    with pytest.warns(IwjaxWarning, match="Left out 1 of 10"):
        fit = iwjax.fit(data, nan_policy="omit")
    assert_allclose(pair(fit), RIGHT, rtol=1e-10)
    assert fit.data.n == 9


@pytest.mark.parametrize("column", ["event", "weights", "entry"])
def test_a_gap_in_any_column_leaves_out_the_observation(column):
    event = X < 40
    columns = {"event": event, "weights": np.ones(10), "entry": np.zeros(10)}
    columns[column] = np.where(KEPT, columns[column], np.nan)
    with pytest.raises(DataError, match="nan_policy='omit'"):
        iwjax.fit(X, **columns)
    with pytest.warns(IwjaxWarning, match="Left out 1 of 10"):
        fit = iwjax.fit(X, **columns, nan_policy="omit")
    right = least(lambda *at: -right_censored_loglik(X[KEPT], event[KEPT], *at), RIGHT)
    assert_allclose(pair(fit), right, rtol=1e-6)


def test_omitting_in_a_batch_and_under_a_transform(x64):
    x = draws(0, (3, 10))
    x[0, :2] = x[2] = np.nan
    with pytest.warns(IwjaxWarning) as seen:
        fit = iwjax.fit(Sample.complete(x), nan_policy="omit")
    assert "Left out 12 of 30 values as missing, in 2 of 3 samples" in str(seen[0].message)
    assert fit.ok.tolist() == [True, True, False]
    assert_allclose(pair(fit)[0], shape_and_scale(x[0, 2:]), rtol=1e-10)
    slopes = jax.jit(jax.grad(lambda x: iwjax.fit(x, nan_policy="omit").params["scale"]))(GAPS)
    assert slopes[6] == 0
    assert slopes[KEPT] @ X[KEPT] == pytest.approx(RIGHT[1])  # the scale follows the unit


def test_an_open_end_written_as_nan_is_never_dropped():
    lower, upper = [[np.nan, 1, 2, np.nan]], [[1, 2, 5, np.nan]]
    with pytest.warns(IwjaxWarning, match="Left out 1 of 4"):
        sample = as_sample(Sample.interval(lower, upper), nan_policy="omit")
    assert sample.weights.tolist() == [[1, 1, 1, 0]]
    with pytest.raises(DataError, match="write an open end as -inf or inf"):
        Sample.interval(lower[0], upper[0])
    with pytest.raises(DataError, match="write an open end as -inf or inf"):
        Sample.interval([1, 2, 3], np.ma.masked_invalid([2, 3, np.inf]))


HOURS = np.array([1, 2, 5], "m8[h]").astype("m8[ns]")


@pytest.mark.parametrize(
    "data",
    [
        HOURS,
        objects(*HOURS),
        pd.Series(objects(*HOURS), dtype=object),
        pd.Series(HOURS),
        [datetime.timedelta(hours=h) for h in (1, 2, 5)],
        [HOURS, HOURS],
    ],
    ids=lambda data: type(data).__name__,
)
def test_durations_are_never_taken_for_their_ticks(data):
    with pytest.raises(DataError, match=r"not durations.*np.array\(x, 'm8.us.'\) / np.timedelta64"):
        iwjax.fit(data)
    found = pair(iwjax.fit(np.array(data, "m8[us]") / np.timedelta64(1, "h")))
    assert_allclose(found.reshape(-1, 2)[0], shape_and_scale(np.array([1, 2, 5.0])))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: iwjax.fit([HOURS, np.ones(3)]), "not durations"),
        (lambda: iwjax.fit([np.ones(2), objects(*HOURS)]), "not durations"),
        (lambda: iwjax.fit(objects(*np.array([1, 2, 5], "M8[ns]"))), "not dates"),
        (lambda: iwjax.fit(objects(np.complex128(1j), 2.0)), "not complex"),
        (lambda: iwjax.InverseWeibull(2, 3).cdf([MASKED]), "none masked"),
        (lambda: iwjax.fit(X, nan_policy="propagate"), "Choose from: raise, omit"),
    ],
)
def test_what_is_no_number_is_refused_at_any_depth(call, words):
    with pytest.raises(DataError, match=words):
        call()
