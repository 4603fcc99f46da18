import jax
import numpy as np
import pytest
from scipy import stats

from iwjax.inference.bayes.chains import optional
from iwjax.inference.bayes.importance import DRAWS, WeightedDraws, smoothed


@pytest.mark.parametrize("k", [-0.4, 0.3, 0.55, 1.2])
def test_pareto_smoothing_is_that_of_arviz(k, x64):
    log_weights = np.log(stats.genpareto.rvs(k, size=DRAWS, random_state=1))
    found, found_k = jax.jit(smoothed)(log_weights)
    arviz = optional("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("ArviZ 1 has moved psislw")
    expected, expected_k = arviz.psislw(log_weights.copy())
    assert found_k == pytest.approx(expected_k, abs=1e-9)
    assert np.asarray(found) == pytest.approx(expected, abs=1e-9)
    if k != 0.55:  # whose mean weight has no variance, so that few draws may count
        assert WeightedDraws(None, found, found_k).reliable == (k < 0.7)
