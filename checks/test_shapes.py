"""A sweep over the shapes that the engine can choose, compiled as they are for users.

Whether a compiler finishes can depend on an array's exact shape. Samples are padded to powers of
two, batches go in chunks of powers of eight and resamples in groups of powers of four, so the
counts below stand just past each step.
"""

import faulthandler
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax

KINDS = ("complete", "censored", "free-loc")
SIZES = (2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 30, 60, 120, 250, 500, 1000)
BATCHES = [(rows, 0) for rows in (1, 2, 9, 65, 513, 4097, 10_000)]
RESAMPLES = [(1, count) for count in (1, 2, 5, 17, 65, 257, 1025, 10_000)]
BOTH = [(2, 5), (9, 17), (65, 2)]
SHAPES = [(kind, n, *work) for kind in KINDS for n in SIZES for work in BATCHES + RESAMPLES + BOTH]
ONCE_HUNG = [("complete", 30, 1, 17), ("free-loc", 30, 1, 1025)]
SECONDS_A_SHAPE = 600

pytestmark = pytest.mark.filterwarnings("ignore::iwjax.IwjaxWarning")


def pytest_generate_tests(metafunc):
    shapes = SHAPES
    if not metafunc.config.getoption("--whole-sweep"):
        shapes = sorted({*random.Random(0).sample(SHAPES, 30), *ONCE_HUNG})
    cases = []
    for shape in shapes:
        # Shapes of one kind and size share kernels, so one process takes them all.
        marks = [pytest.mark.xdist_group("{}-{}".format(*shape))]
        cases.append(
            pytest.param(*shape, marks=marks + [pytest.mark.essential] * (shape in ONCE_HUNG))
        )
    metafunc.parametrize(("kind", "n", "rows", "count"), cases)


def fit(kind, n, rows):
    """The first row is a regular sample, the same for any number of rows."""
    uniform = np.random.default_rng(n).random((rows, n))
    uniform[0] = (np.arange(n) + 0.5) / n
    x = 1 + 3 * (-np.log(uniform)) ** -0.5
    if kind == "censored":
        limit = np.where(np.arange(n) % 3 == 1, 0.9 * x, np.inf)
        return iwjax.fit(np.minimum(x, limit), event=x <= limit)
    return iwjax.fit(x, loc="free" if kind == "free-loc" else 0)


def first(params, axes):
    return [values[(0,) * axes] for values in params.values()]


def test_shape(kind, n, rows, count):
    """A row does not depend on its batch, nor a resample on how many are drawn."""
    faulthandler.dump_traceback_later(SECONDS_A_SHAPE, exit=True)
    batch, alone = fit(kind, n, rows), fit(kind, n, 1)
    assert alone.ok.all() or n < 8
    assert_allclose(first(batch.params, 1), first(alone.params, 1), rtol=1e-6)
    if not count:
        return
    many, one = iwjax.bootstrap(batch, count), iwjax.bootstrap(alone, 1)
    assert_allclose(first(many.params, 2), first(one.params, 2), rtol=1e-5)
    low, high = iwjax.confint(batch, n_resamples=count)["shape"]
    assert (low <= high)[batch.ok].all()
    if kind != "free-loc":
        many, one = iwjax.gof(batch, count), iwjax.gof(alone, 1)
        assert_allclose(first(many.null_distribution, 2), first(one.null_distribution, 2), 1e-5)
