"""What the engine does for a GPU, run on a CPU that it takes for one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax.engine import devices
from iwjax.engine.batch import dispatch, memory
from iwjax.engine.batch.batching import map_replicates, map_rows
from iwjax.engine.compile import kernels
from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.loops import in_rounds, sum_of_blocks, unfused
from iwjax.grids import cells
from tests.oracles import draws
from tests.processes import run

MIB = 2**20


@pytest.fixture
def accelerator(monkeypatch):
    """Returns a function that makes the CPU an accelerator with so much memory."""

    def become(size=2**32):
        kernels.forget()
        monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
        monkeypatch.setattr(devices, "accelerator_memory", lambda: size)
        monkeypatch.setattr(memory, "_SMALL", 0)

    yield become
    kernels.forget()


@pytest.fixture
def blocks(monkeypatch):
    """The results' shape in each block that runs."""
    shapes, call = [], dispatch.Runner.__call__

    def noted(*args):
        result = call(*args)
        shapes.append(jax.tree.leaves(result)[0].shape)
        return result

    monkeypatch.setattr(dispatch.Runner, "__call__", noted)
    return shapes


def second_product(row, number=0):
    """Its work is the square of its width."""
    return jnp.sort(jnp.outer(row, row + number).ravel())[-2]


def plus(row, number=0):
    return row.sum() + number


def test_neither_rows_nor_resamples_are_padded_to_a_power_of_two(accelerator, blocks):
    accelerator()
    assert_array_equal(map_replicates(plus, (np.ones(4),), (), 4, 9999), 4 + np.arange(9999))
    assert_array_equal(map_rows(plus, (np.ones((9999, 4)),), (9999,), 4), 4)
    assert blocks == [(1, 9999), (10_240,)]


def test_two_blocks_fit_in_the_memory_by_the_compiler_s_count(accelerator, blocks):
    accelerator(16 * MIB)  # the first guess is 64 rows, whose products take 32 MiB
    x = np.random.default_rng(0).uniform(size=(64, 256))
    assert_allclose(map_rows(second_product, (x,), (64,), 256), np.sort(x)[:, -2:].prod(1))
    map_replicates(second_product, (x[0],), (), 256, 64)
    assert 2 <= min(map(np.prod, blocks)) <= max(map(np.prod, blocks)) <= 16


def test_a_traced_batch_fits_too(accelerator):
    accelerator(16 * MIB)
    x = np.random.default_rng(0).uniform(size=(128, 256)).astype(np.float32)
    program = jax.jit(lambda x: map_rows(second_product, (x,), (128,), 128)).lower(x).compile()
    assert program.memory_analysis().temp_size_in_bytes <= 8 * MIB
    assert_allclose(program(x), np.sort(x)[:, -2:].prod(1))


def test_a_row_too_large_for_the_device_is_refused(accelerator):
    accelerator(MIB)
    with pytest.raises(iwjax.DataError, match="but the device has only 1 MiB"):
        map_rows(second_product, (np.ones((2, 1024)),), (2,), 1024)


@pytest.mark.parametrize("most", [20, 0])
def test_blocks_are_halved_while_memory_runs_out(most, accelerator, monkeypatch):
    accelerator()
    call = dispatch.Runner.__call__

    def short_of_memory(*args):
        if (result := call(*args)).size > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return result

    monkeypatch.setattr(dispatch.Runner, "__call__", short_of_memory)
    x = np.arange(64.0)[:, None]
    if most:
        assert_array_equal(map_rows(plus, (x,), (64,), 1), x[:, 0])
        assert_array_equal(map_replicates(plus, (x[:2],), (2,), 1, 50), x[:2] + np.arange(50))
    else:
        with pytest.raises(iwjax.DataError, match="memory ran out on one sample"):
            map_rows(plus, (x,), (64,), 1)


def test_rounds_end_where_single_steps_do(accelerator):
    accelerator()

    def halvings(x):
        return in_rounds(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), (x, 0), 4)[1]

    x = jnp.array([1.0, 8.0, 16.0, 100.0])
    assert_array_equal(jax.vmap(halvings)(x), np.ceil(np.log2(x)))
    assert "scan" in str(jax.make_jaxpr(halvings)(1.0))


def test_sorts_and_sums_need_no_loop(accelerator):
    accelerator()
    x = np.random.default_rng(0).normal(size=(2**14, 3)).astype(np.float32)

    def work(x):
        ordered = lanes.sort(x, x > 0)
        last = lanes.carried(ordered[0], ~ordered[1], 0)
        return ordered[0], last[-1], lanes.running_sum(x)[-1], sum_of_blocks(jnp.sum, x)

    assert not any(word in str(jax.make_jaxpr(work)(x)) for word in ("scan", "while", "cond"))
    expected = np.sort(x, 0), np.where(x > 0, -9, x).max(0), x.sum(0, float), x.sum(dtype=float)
    for found, wanted in zip(jax.jit(work)(x), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-4)


def test_only_a_cpu_is_kept_from_fusing():
    traced = jax.jit(unfused(jnp.sin)).trace(1.0)
    for platform in ("cpu", "cuda"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert ("optimization_barrier" in text) == (platform == "cpu")


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", [{}, {"method": "mps"}, {"method": "lsq"}, {"family": "gev"}, {"family": "gamma"}]
)
def test_fits_are_the_cpu_s(how, accelerator):
    x = np.stack([draws(seed, 32) for seed in range(256)]).round(2)  # with ties
    cases = [{}] if "family" in how else [{}, {"event": x < 2}]
    expected = [iwjax.fit(x, **how, **case).params for case in cases]
    accelerator()
    for case, wanted in zip(cases, expected, strict=True):
        for name, found in iwjax.fit(x, **how, **case).params.items():
            assert_allclose(found, wanted[name], rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_a_grid_s_profile_is_one_wide_batch(accelerator, monkeypatch):
    maxima = xr.DataArray(np.random.default_rng(0).gumbel(30, size=(300, 40)), dims=("x", "time"))
    how = {"family": "gumbel", "ci": "profile", "return_periods": 100}
    expected, sizes, fit = iwjax.fit_grid(maxima, **how), [], cells.fit
    accelerator()
    monkeypatch.setattr(cells, "fit", lambda x, *a, **k: sizes.append(len(x)) or fit(x, *a, **k))
    xr.testing.assert_allclose(iwjax.fit_grid(maxima, **how), expected, rtol=1e-6)
    assert sizes == [300]


@pytest.mark.slow
def test_compiled_code_is_kept_in_jax_s_cache(tmp_path):
    script = f"""
        import jax, iwjax
        from iwjax.engine import devices
        from iwjax.engine.compile import store

        devices.is_accelerator, store.entry_for = lambda device: True, lambda *args: None
        iwjax.enable_cache({str(tmp_path)!r})
        events = []
        jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
        shape = iwjax.fit([0.5, 1.2, 2.0, 7.5]).params["shape"]
        print(any(event.endswith("cache_hits") for event in events), shape.round(3))
    """
    assert [run(script).strip() for _ in range(2)] == ["False 1.217", "True 1.217"]
