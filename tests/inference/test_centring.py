"""Intervals warn if their resamples miss the model that they were drawn from."""

import numpy as np
import pytest

import iwjax

RECORDS = np.cumsum(np.random.default_rng(1).exponential(size=(16, 8)), axis=1) ** -0.5


def lower_records(dist, sample):
    ratio = dist.logpdf(sample.time) - dist.logcdf(sample.time)
    return -(sample.total(ratio) + dist.logcdf(sample.time.min()))


OF_RECORDS = iwjax.minimizing(lower_records)
WORDS = r"do not centre .* scale too high.*\(independent units\)"


@pytest.mark.slow_except("boot-p")
@pytest.mark.parametrize("method", ["boot-p", "auto", "bca", "wald"])
def test_an_estimator_for_another_design_warns(method):
    for data in RECORDS[0], RECORDS:
        with pytest.warns(iwjax.IwjaxWarning, match=WORDS):
            iwjax.confint(iwjax.fit(data, OF_RECORDS), method, n_resamples=199)


@pytest.mark.slow
def test_its_standard_errors_warn_too():
    with pytest.warns(iwjax.IwjaxWarning, match=WORDS):
        assert iwjax.fit(RECORDS[0], OF_RECORDS).stderr


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [3, 8])
def test_under_its_own_design_it_does_not(n):
    fit = iwjax.fit(RECORDS[:, :n], OF_RECORDS, censoring="records(lower)")
    assert iwjax.confint(fit, "boot-p", n_resamples=999).resampling
