import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwjax.solvers.taylor import Taylor, by_autodiff

X, WEIGHTS = np.array([0.3, 1.2, 2.5]), np.array([2.0, 0.0, 1.0])
POINT = np.array([0.7, -0.4, 1.3])


def plain(a, b, c):
    z = a * X - b
    return jnp.where(X > 1, jnp.exp(z * c) * z, jnp.log(a * a + c) - jnp.sin(z))


def carried(a, b, c):
    z = a * X - b
    return ((z * c).exp() * z).where(X > 1, (a * a + c).log() - z.apply(jnp.sin))


@pytest.mark.parametrize(
    "terms",
    [
        lambda point: carried(*Taylor.unknowns(point)),
        lambda point: by_autodiff(lambda at: plain(*at), list(point)),
    ],
    ids=["arithmetic", "by_autodiff"],
)
def test_the_derivatives_are_those_of_jax(terms):
    def total(point):
        return plain(*point) @ WEIGHTS

    found = jax.jit(lambda point: terms(point).total(WEIGHTS).expansion(3))(POINT)
    for ours, function in zip(found, (total, jax.grad(total), jax.hessian(total)), strict=True):
        assert_allclose(ours, jax.jit(function)(POINT), rtol=1e-13)


def test_a_weight_of_0_drops_a_term_that_is_not_finite():
    (a,) = Taylor.unknowns([jnp.array(2.0)])
    terms = (a * np.array([1.0, -1.0, 3.0])).log()
    for total in (terms.total(WEIGHTS), terms.weighted(WEIGHTS).total(None)):
        assert_allclose(list(map(np.sum, total.expansion(1))), [np.log(24), 3 / 2, -3 / 4])
