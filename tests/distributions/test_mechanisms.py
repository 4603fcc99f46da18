import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax.distributions.mechanisms import DefensiveAttempts, Deterioration, StressStrength

CASES = [
    (Deterioration(k=2.0, h=0.5, v=3.0, threshold=6.0), 1.5, 9.0),
    (StressStrength(k=32.0, h=2.0, v=1.2, u=2.0), 2.4, 4.0),
    (DefensiveAttempts(k=0.5, h=3.0, beta=18.0), 2.0, 3.0),
]


@pytest.mark.parametrize(("mechanism", "shape", "scale"), CASES)
def test_the_process_follows_its_law(mechanism, shape, scale):
    assert_allclose([mechanism.dist.shape, mechanism.dist.scale], [shape, scale], rtol=1e-14)
    q, size = np.array([0.02, 0.3, 0.7, 0.98]), 50_000
    failed = mechanism.simulate(stats.invweibull.ppf(q, shape, scale=scale), size, seed=1)
    assert failed.shape == (4, size)
    assert (abs(failed.mean(-1) - q) < 4 * np.sqrt(q * (1 - q) / size)).all()


def test_an_invalid_member_of_a_batch_alone_is_nan():
    assert_allclose(DefensiveAttempts(0.5, [3.0, 0.5], 18.0).dist.scale, [3.0, np.nan])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Deterioration(1, 1, 1, threshold=-1), "threshold must be positive"),
        (lambda: DefensiveAttempts(k=1, h=1, beta=1), "h must exceed 1"),
        (lambda: DefensiveAttempts(k=8, h=3, beta=1).simulate(1.5, 10), "at least k"),
        (lambda: StressStrength(1, 1, 1, 1).simulate(np.nan, 10), "t must be finite"),
        (lambda: StressStrength([1, 2], 1, 1, [1, 2, 3]), "broadcast"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(iwjax.DataError, match=words):
        call()
