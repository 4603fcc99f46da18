import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_array_equal

from iwjax.engine.numerics.loops import while_loop


def halvings(x, least):
    return while_loop(lambda s: s[0] > least, lambda s: (s[0] / 2, s[1] + 1), (x, 0))[1]


def test_it_loops_alone_and_under_nested_vmaps():
    x, least = jnp.array([1.0, 8.0, 100.0]), jnp.array([1.0, 4.0])
    expected = np.ceil(np.log2(x[:, None] / least)).clip(0)
    assert halvings(x[2], least[0]) == expected[2, 0]
    assert_array_equal(jax.vmap(jax.vmap(halvings, (None, 0)), (0, None))(x, least), expected)
    assert_array_equal(jax.vmap(jax.vmap(halvings, (0, None)), (None, 0))(x, least), expected.T)
