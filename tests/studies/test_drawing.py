import jax
import numpy as np
import pytest

import iwjax
from iwjax.engine.numerics.random import Stream
from iwjax.sampling import Hybrid, TypeI
from iwjax.sampling.drawing import draw_one
from iwjax.studies.simulation.kernel import draw_in_lanes


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "stand_in"), [(TypeI(3), TypeI(1)), (Hybrid(4, 3), Hybrid(4, 1))]
)
def test_a_time_that_is_not_compiled_in_censors_like_the_schemes_own(scheme, stand_in):
    dist = iwjax.InverseWeibull(2, 3)

    def both(stream, time):
        return draw_in_lanes(dist, stand_in, {"time": time}, stream, 6), draw_one(
            dist, scheme, stream, 6
        )

    ours, plain = jax.jit(jax.vmap(both, (0, None)))(Stream.from_seed(1).at(np.arange(32)), 3.0)
    np.testing.assert_allclose(ours.time, plain.time, rtol=1e-14)
    np.testing.assert_array_equal(ours.event, plain.event)
    assert 0 < ours.event.mean() < 1
