"""A sweep over the shapes that the engine can choose, compiled as they are for users.

Whether a compiler finishes can depend on an array's exact shape. Samples are padded to powers of
two, batches go in chunks of powers of eight and resamples in groups of powers of four, so the
counts below stand just past each step.
"""

import faulthandler
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from iwjax.engine.batch.batching import padded_size

KINDS = ("complete", "censored", "free-loc")
SIZES = (2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 30, 60, 120, 250, 500, 1000)
BATCHES = [(rows, 0) for rows in (1, 2, 9, 65, 513, 4097, 10_000)]
RESAMPLES = [(1, count) for count in (1, 2, 5, 17, 65, 257, 1025, 10_000)]
BOTH = [(2, 5), (9, 17), (65, 2)]
SHAPES = [(kind, n, *work) for kind in KINDS for n in SIZES for work in BATCHES + RESAMPLES + BOTH]
ONCE_HUNG = [("complete", 30, 1, 17), ("free-loc", 30, 1, 1025)]
SECONDS_A_SHAPE = 600

pytestmark = pytest.mark.filterwarnings("ignore::iwjax.IwjaxWarning")


def case(kind, n, *work):
    # Sizes that are padded to one length share kernels, so one process takes them all.
    group = pytest.mark.xdist_group(f"{kind}-{padded_size(n)}")
    often = pytest.mark.essential if (kind, n, *work) in ONCE_HUNG else pytest.mark.rotating(47)
    return pytest.param(kind, n, *work, marks=[group, often])


def samples(kind, n, rows):
    """Times and events. The first row is a regular sample, the same for any number of rows."""
    uniform = np.random.default_rng(n).random((rows, n))
    uniform[0] = (np.arange(n) + 0.5) / n
    x = 1 + 3 * (-np.log(uniform)) ** -0.5
    event = np.broadcast_to((np.arange(n) % 3 != 1) | (kind != "censored"), x.shape)
    return np.where(event, x, 0.9 * x), event


def fit(kind, time, event):
    if kind == "censored":
        return iwjax.fit(time, event=event)
    return iwjax.fit(time, loc="free" if kind == "free-loc" else 0)


@functools.cache
def by_scipy(kind, n):
    """The regular sample's estimate, from a search that starts at the truth."""
    (time,), (event,) = samples(kind, n, 1)
    start = {"shape": 2, "scale": 3} | ({"loc": 1} if kind == "free-loc" else {})

    def loss(values):
        law = stats.invweibull(values[0], *values[2:], scale=values[1])
        return -(law.logpdf(time[event]).sum() + law.logsf(time[~event]).sum()) / n

    found = optimize.minimize(
        loss,
        list(start.values()),
        method="Nelder-Mead",
        bounds=[(0, None)] * len(start),
        options={"xatol": 1e-9, "fatol": 1e-13, "maxfev": 5000},
    )
    assert found.success
    return dict(zip(start, found.x, strict=True))


def at(values, *index):
    return [each[index] for each in values.values()]


@pytest.mark.parametrize(("kind", "n", "rows", "count"), [case(*shape) for shape in SHAPES])
def test_shape(kind, n, rows, count):
    """A row does not depend on its batch, nor a resample on how many are drawn.

    The sample that is alone has no batch axis, so even one row is held to another call.
    """
    faulthandler.dump_traceback_later(SECONDS_A_SHAPE, exit=True)
    time, event = samples(kind, n, rows)
    batch = fit(kind, time, event)
    if kind == "free-loc" and n < 4:  # a free loc needs four failures
        assert (batch.status == iwjax.Status.NO_ESTIMATE).all()
        with pytest.raises(iwjax.FitError):
            fit(kind, time[0], event[0])
        if count:
            assert np.isnan(at(iwjax.bootstrap(batch, count).params)).all()
            assert np.isnan(iwjax.confint(batch, n_resamples=count)["shape"]).all()
        return
    if kind == "censored" and n == 2:  # one failure, which some unit must be seen to outlive
        assert (batch.ok == (time[:, 0] < time[:, 1])).all()
    elif kind != "free-loc":  # whose likelihood may have no maximum
        assert batch.ok.all()
    alone = fit(kind, time[0], event[0])
    assert alone.params == pytest.approx(by_scipy(kind, n), rel=1e-5, abs=1e-6)
    assert_allclose(at(batch.params, 0), at(alone.params), rtol=1e-6)
    last = np.flatnonzero(batch.ok)[-1]  # which lies in the last chunk, beside the padding
    assert last >= rows - 20
    assert_allclose(at(batch.params, last), at(fit(kind, time[last], event[last]).params), 1e-6)
    if not count:
        return
    few = 2 if count == 1 else 1
    many, other = iwjax.bootstrap(batch, count), iwjax.bootstrap(alone, few)
    assert_allclose(at(many.params, 0, 0), at(other.params, 0), rtol=1e-5)
    low, high = iwjax.confint(batch, n_resamples=count)["shape"]
    assert (low <= high)[batch.ok].all()
    if kind != "free-loc":
        many, other = iwjax.gof(batch, count), iwjax.gof(alone, few)
        assert_allclose(at(many.null_distribution, 0, 0), at(other.null_distribution, 0), 1e-5)
