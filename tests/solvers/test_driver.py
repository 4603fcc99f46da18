import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from iwjax.engine.numerics import lanes
from iwjax.solvers.driver import drive
from iwjax.solvers.taylor import Taylor


def normal_loss(columns):
    """Its minimum is at the slope 1/sd and the offset mean/sd of the values in their unit."""
    u = columns[0] / columns[1]

    def expansion(point):
        slope, offset = Taylor.unknowns(point)
        z = slope * u - offset
        return ((z * z * 0.5 - slope.log()).total(None) * (1 / len(u))).expansion(2)

    return expansion


def test_float32_steps_leave_no_trace_and_spoil_no_lane():
    u = np.random.default_rng(0).normal(0.5, 2, (64, 64))
    unit = np.resize([1, 1e-60, 1e60], 64)  # float32 holds only the first
    u[0, 3] = np.nan
    start = np.stack([1.5 / np.abs(u).mean(0), np.zeros(64)])
    assert lanes.worth_warming(u)
    found = jax.jit(lambda columns: drive(normal_loss, columns, start))((u * unit, unit))
    assert_array_equal(found.converged, np.arange(64) != 3)
    expected = np.stack([np.ones(64), u.mean(0)]) / u.std(0)
    assert_allclose(found.point[:, found.converged], expected[:, found.converged], rtol=1e-9)
