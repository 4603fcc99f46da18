import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from iwjax import InverseWeibull, Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import LogLogistic, LogNormal, Weibull
from iwjax.objectives.derivatives import linear_expansion

LOWER = np.array([0, 1.0, 2.0, 2.5, 3.0, 4.0, 9.0, 0.0, 1.5])
UPPER = np.array([1.2, 2.0, 2.0, 2.5 + 1e-7, 7.0, np.inf, 30.0, np.inf, 1.5])
ENTRY = np.array([0.5, 0.0, 1.0, 0.0, 3.0, 2.0, 0.0, 0.0, 1.0])
COUNTS = np.array([2.0, 1, 3, 1, 1, 4, 1, 1, 0])
LAWS = {
    InverseWeibull: stats.gumbel_r,
    Weibull: stats.gumbel_l,
    LogLogistic: stats.logistic,
    LogNormal: stats.norm,
}


def scipy_loss(law, lower, upper, entry, step):
    """Minus the log-likelihood for each failure, a step from a slope of 1 and a scale of 3."""
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b, e = ((1 + step[0]) * np.log(t / 3) - step[1] for t in (lower, upper, entry))
        density = law.logpdf(a / 2 + b / 2) + np.log1p(step[0])
        between = np.log(law.sf(np.maximum(a, e)) - law.sf(b))
    terms = np.where(upper - lower < 1e-6, density, between) - law.logsf(e)
    return -(COUNTS * terms).sum() / COUNTS[upper < np.inf].sum()


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("design", ["intervals", "intervals with entry", "right with entry"])
def test_the_expansion_is_scipys_likelihood_and_its_differences(family, design):
    lower, upper, entry = LOWER, UPPER, ENTRY * ("entry" in design)
    if "right" in design:
        lower = np.maximum(LOWER, ENTRY + 0.1)
        upper = np.where(np.isinf(UPPER), np.inf, lower)
        sample = Sample.right_censored(lower, upper == lower, COUNTS, entry)
    else:
        sample = Sample.interval(lower, upper, COUNTS, entry if entry.any() else None)

    def loss(step):
        return scipy_loss(LAWS[family], lower, upper, entry, step)

    def slope(function, step):
        return np.array([function(step + h) - function(step - h) for h in 1e-4 * np.eye(2)]) / 2e-4

    step = np.array([0.6, -0.3])
    with jax.enable_x64(True):
        expand = jax.jit(lambda *args: linear_expansion(args[0], sanitise(args[1]))(args[2]))
        here, there = (expand(family(1.0, 3.0), sample, jnp.array(s)) for s in (0 * step, step))
        assert_allclose(there.value - here.value, loss(step) - loss(0 * step), rtol=1e-9)
        assert np.isnan(expand(family(1.0, 3.0), sample, jnp.array([-1.5, 0.0])).value)
    assert_allclose(there.gradient, slope(loss, step), rtol=1e-6)
    assert_allclose(there.hessian, slope(lambda at: slope(loss, at), step), atol=1e-5)
