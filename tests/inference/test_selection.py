import numpy as np
import pytest

import iwjax
from iwjax.inference.hypotheses import selection
from iwjax.inference.hypotheses.trials import Trial
from iwjax.objectives.edf import Statistics

# 200,000 replicates each: smaller AD, larger likelihood, both, either.
TABLE = {
    10: (0.606, 0.783, 0.602, 0.787),
    30: (0.776, 0.881, 0.770, 0.887),
    50: (0.847, 0.930, 0.843, 0.934),
}


@pytest.mark.parametrize("n", TABLE)
def test_ertos_table(n, monkeypatch):
    # One padded size, and so one compilation, for all three.
    monkeypatch.setattr(selection, "drawing_size", lambda *_: 64)
    found = iwjax.selection_probability(iwjax.InverseWeibull(2.1, 3.0), "log-logistic", n)
    assert list(found) == ["ad", "loglik", "both", "either"]
    for key, p in zip(found, TABLE[n], strict=True):
        error = np.sqrt(p * (1 - p) / 10_000)
        assert abs(found[key] - p) < 4 * error
        assert found.mcse[key] == pytest.approx(error, rel=0.1)


def test_failures_ties_and_spare_parameters():
    def trials(*loglik):
        return Trial(Statistics(*[-np.array(loglik)] * 3), np.array(loglik))

    nan = np.nan
    found = selection.tally(
        trials(-1, -1, -1, -1, nan, nan), trials(-3, -1.5, -1, nan, -1, nan), spare=1
    )
    assert (found["loglik"], found["aic"], found.failed) == (3 / 5, 2 / 5, 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rival": "inverse-weibull"}, "another family"),
        ({"rival": "lognormal"}, "Did you mean 'log-normal'"),
        ({"n": 1}, "at least 2"),
        ({"replicates": 0}, "replicates"),
        ({"censoring": iwjax.censoring.TypeII(40)}, "more than"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.selection_probability(iwjax.InverseWeibull(2.0), **arguments)
