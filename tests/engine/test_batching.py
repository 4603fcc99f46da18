import contextlib
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax.engine.batch.batching import map_replicates, map_rows
from iwjax.estimators.estimator import Estimator
from tests.oracles import draws, pair, shape_and_scale
from tests.processes import run


def doubled_sum(row):
    return 2 * row.sum()


def offset_sum(row, index):
    return row.sum() + index


@pytest.mark.parametrize("batch", [(), (0,), (3, 5), (700,), (70_001,)])
def test_every_row_is_mapped_once_and_in_order(batch):
    x = np.random.default_rng(0).integers(100, size=(*batch, 30)).astype(float)
    assert_array_equal(map_rows(doubled_sum, (x,), batch, 30), 2 * x.sum(-1))
    assert_array_equal(jax.jit(lambda x: map_rows(doubled_sum, (x,), batch, 30))(x), 2 * x.sum(-1))


@pytest.mark.parametrize("skipped", range(4))
def test_blocks_that_start_at_an_aligned_row_keep_the_order(skipped):
    x = np.arange(70_004 * 30.0).reshape(-1, 30)[skipped:]
    assert_array_equal(map_rows(doubled_sum, (x,), x.shape[:1], 30), 2 * x.sum(-1))


def test_replicates():
    x = np.arange(12.0).reshape(2, 3, 2)
    expected = x.sum(-1)[..., None] + np.arange(1000)
    assert_array_equal(map_replicates(offset_sum, (x,), (2, 3), 100, 1000), expected)
    assert_array_equal(
        jax.jit(lambda x: map_replicates(offset_sum, (x,), (2, 3), 100, 1000))(x), expected
    )


def test_precision_rule():
    x = draws(0, 12)
    expected = shape_and_scale(x)
    with ThreadPoolExecutor(1) as pool:
        in_thread = pool.submit(iwjax.fit, x).result()
    inside_trace = []
    jax.jit(lambda: inside_trace.append(iwjax.fit(x)))()
    for fit in (iwjax.fit(x.tolist()), in_thread, inside_trace[0]):
        assert type(fit.params["shape"]) is np.float64
        assert_allclose(pair(fit), expected, rtol=1e-12)
    assert iwjax.fit(x.astype(np.float32)).params["shape"].dtype == np.float64
    for fit in (iwjax.fit(jnp.asarray(x)), jax.jit(iwjax.fit)(x)):
        assert isinstance(fit.params["shape"], jax.Array)
        assert fit.params["shape"].dtype == fit.stderr["shape"].dtype == jnp.float32
        assert_allclose(pair(fit), expected, rtol=1e-5)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_float32_stays_float32_where_float64_is_on(x64):
    x = jnp.asarray(draws(0, 12), jnp.float32)
    fit = iwjax.fit(x, event=x < 3)
    assert fit.params["scale"].dtype == iwjax.confint(fit, "wald")["scale"].low.dtype == jnp.float32


@pytest.mark.slow
def test_two_hundred_sizes_share_a_few_kernels(monkeypatch):
    traces, estimate = [], Estimator.estimate
    monkeypatch.setattr(Estimator, "estimate", lambda *args: traces.append(1) or estimate(*args))
    for n in range(5, 205):
        assert iwjax.fit(draws(n, n), "cox-reid").ok
    assert 0 < len(traces) <= 5


@contextlib.contextmanager
def logging_compiles():
    """In every thread, unlike `jax.log_compiles`."""
    jax.config.update("jax_log_compiles", True)
    try:
        yield
    finally:
        jax.config.update("jax_log_compiles", False)


@pytest.mark.slow
def test_a_second_analysis_compiles_nothing(caplog, no_store):
    def analyse(seed):
        fit = iwjax.fit(draws(seed, 12))
        return (
            str(fit),
            fit.objective,
            fit.influence(),
            iwjax.confint(fit, "boot-t", n_resamples=39),
        )

    analyse(0)
    with logging_compiles():
        analyse(1)
        assert "Compiling" not in caplog.text
        jax.jit(lambda: 1)()
        assert "Compiling" in caplog.text


@pytest.mark.slow
def test_wide_batches_on_several_devices():
    run(
        """
        import jax, jax.numpy as jnp, numpy as np, iwjax
        from iwjax.engine import devices
        x = np.random.default_rng(0).exponential(size=(3000, 20)) ** -0.5
        one = iwjax.fit(x, device="cpu:1")
        boot = iwjax.bootstrap(one[0], 999, device="cpu:1").params["shape"]
        used, default_device = set(), jax.default_device
        jax.default_device = lambda device: used.add(device.id) or default_device(device)
        devices.is_accelerator = lambda device: True
        np.testing.assert_allclose(iwjax.fit(x).params["shape"], one.params["shape"], rtol=1e-10)
        assert used == {0, 1}, used
        np.testing.assert_allclose(iwjax.bootstrap(one[0], 999).params["shape"], boot, rtol=1e-10)
        single = iwjax.fit(jnp.asarray(x)).params["shape"]
        assert single.dtype == jnp.float32
        np.testing.assert_allclose(single, one.params["shape"], rtol=2e-5)
        """,
        JAX_NUM_CPU_DEVICES="2",
    )


def test_imports_are_light_and_change_no_setting():
    run(
        """
        import sys
        import iwjax.cli.app
        assert not {"jax", "numpy"} & set(sys.modules)
        import jax
        before = dict(jax.config.values)
        iwjax.fit([1, 2, 3])
        assert before == jax.config.values
        assert not {"pandas", "matplotlib", "jaxopt", "dask", "scipy.stats"} & set(sys.modules)
        """
    )
