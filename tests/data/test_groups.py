import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax import DataError, IwjaxWarning
from iwjax.data.inputs import as_sample
from tests.oracles import draws, least, pair, right_censored_loglik, shape_and_scale

FRAME = pd.DataFrame(
    {"site": list("cabb") * 5, "lot": [2] * 12 + [1] * 8, "hours": draws(0, 20)},
    index=[7, 3] * 10,
).assign(failed=lambda frame: frame.hours < 6)
UNUSED = FRAME.assign(site=pd.Categorical(FRAME.site, list("zcba")))


@pytest.mark.parametrize(
    "grouped",
    [
        FRAME.groupby("site").hours,
        FRAME.groupby("site", sort=False, as_index=False)["hours"],
        FRAME.groupby(["site", "lot"]).hours,
        FRAME.groupby("site")[["hours"]],
        FRAME[["site", "hours"]].groupby("site"),
        FRAME.hours.groupby(level=0),
        UNUSED.groupby("site", observed=False).hours,
    ],
)
def test_one_fit_for_each_group(grouped):
    table = iwjax.fit(grouped).to_pandas()
    groups = {key: rows for key, rows in grouped if len(rows)}
    assert list(table.index) == list(groups)
    for key, rows in groups.items():
        right = shape_and_scale(pd.DataFrame(rows).hours.to_numpy())
        assert_allclose(table.loc[key, ["shape", "scale"]].astype(float), right, rtol=1e-9)


def test_other_columns_follow_the_groups():
    grouped, rows = FRAME.groupby("site"), FRAME[FRAME.site == "b"]
    time, event = rows.hours.to_numpy(), rows.failed.to_numpy()
    right = least(lambda *at: -right_censored_loglik(time, event, *at), (1.5, 2))
    for flags in (grouped.failed, FRAME.failed, FRAME.failed.to_numpy()):
        fit = iwjax.fit(grouped.hours, event=flags)
        assert_allclose(pair(fit)[1], right, rtol=1e-6)
    assert list(fit[1:].to_pandas().index) == ["b", "c"]
    assert fit.to_pandas().index.name == "site"
    with pytest.raises(DataError, match="a column of the same groupby"):
        iwjax.fit(grouped.hours, event=FRAME.failed[::-1])


@pytest.mark.parametrize("others", [[], ["lot"]])
def test_a_grouper_that_sorts_the_rows_keeps_each_flag_with_its_time(others):
    frame = FRAME.reset_index(drop=True).assign(day=pd.to_datetime(["2021", "2020"] * 10))
    by_year = pd.Grouper(key="day", freq="YS")
    grouped = frame.groupby([by_year, *others] if others else by_year)
    expected = [(rows.hours.sum(), rows.hours[rows.failed].sum()) for _, rows in grouped]
    for flags in (grouped.failed, frame.failed, frame.failed[::-1]):
        sample = as_sample(grouped.hours, flags)
        found = sample.total(sample.time), sample.total(sample.time * sample.event)
        assert_allclose(np.transpose(found), expected)
    with pytest.raises(DataError, match="cannot be matched"):
        iwjax.fit(grouped.hours, event=frame.failed.to_numpy())


def test_rows_without_a_group_are_counted():
    frame = FRAME.assign(site=FRAME.site.where(FRAME.site != "a"))
    with pytest.warns(IwjaxWarning, match="Left out 5 of 20 rows.*dropna=False"):
        assert iwjax.fit(frame.groupby("site").hours).data.n.tolist() == [10, 5]
    table = iwjax.fit(frame.groupby("site", dropna=False).hours).to_pandas()
    assert table.n.tolist() == [10, 5, 5]
    assert table.index.isna().tolist() == [False, False, True]


def test_several_columns_are_a_question():
    with pytest.raises(DataError, match=r"Choose one column.*'lot', 'hours', 'failed'"):
        iwjax.fit(FRAME.groupby("site"))


def test_a_comparison_is_indexed_by_group():
    table = iwjax.compare(FRAME.groupby(["site", "lot"]).hours, "exponential", n_resamples=0)
    assert table.index.names == ["site", "lot", "family"]
    hours = FRAME.query("site == 'b' and lot == 1").hours
    expected = -len(hours) * (np.log(hours.mean()) + 1)
    assert table.loc[("b", 1, "exponential"), "loglik"] == pytest.approx(expected)
