import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import iwjax
from iwjax import InverseWeibull, objectives
from tests import oracles

X = np.sort(oracles.draws(0, 9))


def test_a_batch_of_distributions_against_one_sample():
    shapes = np.array([0.5, 1, 4])
    dist = InverseWeibull(shapes, 2.0)
    assert_allclose(objectives.loglik(dist, X), [oracles.logpdf(X, a, 2).sum() for a in shapes])
    logs = np.log(X) - np.log(X).mean()
    assert_allclose(
        objectives.muv(dist, X), [8 / 9 / a + special.softmax(-a * logs) @ logs for a in shapes]
    )
    spacings = [np.log(np.diff(oracles.cdf(X, a, 2), prepend=0, append=1)).sum() for a in shapes]
    assert_allclose(objectives.log_spacings(dist, X), spacings)


def test_intervals_far_in_either_tail():
    sample = iwjax.Sample.interval([[0.01], [1e100]], [[0.02], [2e100]])
    expected = [-(0.02**-3), np.log(1e-300 * (1 - 1 / 8))]
    assert_allclose(objectives.loglik(InverseWeibull(3), sample), expected, rtol=1e-12)


def test_the_gradient_in_the_distribution_is_the_score(x64):
    score = jax.grad(objectives.loglik)(InverseWeibull(1.5, 2.0), X)
    assert score.scale == pytest.approx(0.75 * (1 - (X / 2) ** -1.5).sum())


def test_muv_refuses_censored_data():
    with pytest.raises(iwjax.DataError, match="right-censored"):
        objectives.muv(1.0, iwjax.datasets.load("leukaemia"))
