"""Arguments that do not broadcast with a batch's parameters."""

import jax
import numpy as np
import pytest
from scipy import stats

from iwjax import DataError, InverseWeibull
from iwjax.distributions import FAMILIES
from iwjax.distributions.parameters import member

METHODS = "pdf logpdf cdf logcdf sf logsf hazard log_hazard cumulative_hazard ppf isf mrl moment"
TIMES = np.array([0.2, 0.5, 0.7])


@pytest.mark.parametrize("family", FAMILIES.values())
def test_every_method_says_how_to_get_the_table(family):
    dist = member(family, dict.fromkeys((*family.parameters, "loc"), np.ones(2)))
    for method in (*METHODS.split(), "return_level"):
        with pytest.raises(DataError, match=r"table of shape \(3, 2\).*\w\[:, None\]"):
            getattr(dist, method)(TIMES)


def test_the_advice_gives_the_table_and_holds_under_jit():
    shapes = np.array([[1.0, 2.0], [3.0, 4.0]])
    dist = InverseWeibull(shapes)
    with pytest.raises(DataError, match=r"x\[:, None, None\]"):
        jax.jit(lambda x: dist.sf(x))(TIMES)
    table = TIMES[:, None, None]
    np.testing.assert_allclose(dist.sf(table), stats.invweibull.sf(table, shapes), rtol=1e-12)
