"""A calibrated Anderson-Darling test, against SciPy's, which also refits every resample."""

import warnings

import numpy as np
from scipy import stats

import iwjax
from bench.timing import Row, agree, race

RESAMPLES = 9999


def run(quick: bool) -> list[Row]:
    x = np.asarray(iwjax.datasets.load("repair"))
    theirs_count = 199 if quick else 999

    def ours():
        test = iwjax.gof(iwjax.fit(x), RESAMPLES, resolution=0)  # SciPy does not round
        return test.statistic["ad"], test.pvalue["ad"]

    def theirs():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            test = stats.goodness_of_fit(
                stats.invweibull, x, known_params={"loc": 0}, n_mc_samples=theirs_count, rng=0
            )
        return test.statistic, test.pvalue

    mine, peer = race(ours, theirs)
    agree(mine.result[:1], peer.result[:1], rtol=1e-3)
    # The p-values come from different draws: allow four standard errors of their difference.
    assert abs(mine.result[1] - peer.result[1]) < 2 * np.sqrt(1 / theirs_count + 1 / RESAMPLES)
    workload = f"gof, n = {len(x)}, {RESAMPLES:,} resamples"
    scaled = peer.best * RESAMPLES / theirs_count
    note = f"the peer ran {theirs_count}, and one statistic of our three"
    return [Row(workload, "scipy.stats.goodness_of_fit", mine.best, scaled, 300, mine.first, note)]
