import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import iwjax
from iwjax.engine import devices
from tests.oracles import draws
from tests.processes import run

# Records the device of every kernel that runs, on three CPU devices.
WATCHED = """
        import pickle, jax, numpy as np, iwjax
        from iwjax.engine.batch import dispatch

        used, kernel_on = set(), dispatch.kernel_on
        dispatch.kernel_on = lambda *args: used.add(args[-1].id) or kernel_on(*args)

        def devices_of(work):
            used.clear()
            work()
            return used
"""


def test_a_gpu_s_batches_are_sized_from_its_memory(monkeypatch):
    def gpu(size):
        return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": size})

    monkeypatch.setattr(devices, "current", lambda: (gpu(2**33), gpu(2**35)))
    assert devices.chunk_elements() == 2**23
    assert len(devices.workers()) == 4


def test_an_absent_device_is_named():
    with pytest.raises(iwjax.DataError, match="no device 'cpu:7'"):
        iwjax.fit([1, 2, 3], device="cpu:7")


@pytest.mark.slow
def test_a_fit_remembers_its_device():
    run(
        WATCHED
        + """
        x = np.random.default_rng(0).exponential(size=(2, 12)) ** -0.5
        fit = iwjax.fit(x, device="cpu:1")
        for work in (
            lambda: fit.stderr,
            lambda: pickle.loads(pickle.dumps(fit[0])).loglik,
            lambda: iwjax.confint(fit, "wald"),
            lambda: iwjax.bootstrap(fit, 3),
            lambda: iwjax.gof(fit, 3),
        ):
            assert devices_of(work) == {1}, used
        assert devices_of(lambda: iwjax.confint(fit, "wald", device="cpu:2")) == {2}
        with jax.default_device(jax.devices()[2]):
            assert devices_of(lambda: fit.objective) == {2}
            other = iwjax.fit(jax.numpy.asarray(x))
        results = other.stderr, other.aic, other.bic, dict(iwjax.confint(other, "wald"))
        assert {leaf.device.id for leaf in jax.tree.leaves(results)} == {2}
        assert jax.tree.structure(other) == jax.tree.structure(fit)
        """,
        JAX_NUM_CPU_DEVICES="3",
    )


def test_a_fit_from_another_machine_uses_the_devices_here():
    fit = iwjax.fit(draws(0, 12))
    vars(fit)["_devices"] = ("gpu:3",)
    assert fit.loglik == iwjax.fit(draws(0, 12)).loglik


def test_a_user_s_function_may_fit_while_it_is_traced():
    x = draws(0, 12)
    of = {"ratio": lambda dist: dist.scale / iwjax.fit(2 * x).dist.scale}
    assert iwjax.confint(iwjax.fit(x), "wald", of=of).estimate["ratio"] == pytest.approx(0.5)


@pytest.mark.slow
def test_a_study_is_planned_on_the_cpu_and_computed_on_the_chosen_device():
    run(
        WATCHED
        + """
        from iwjax.studies import running

        plan, planned = running.plan, []
        running.plan = lambda study: planned.append(jax.numpy.ones(1).device.id) or plan(study)
        study = iwjax.Study(replicates=8, n=5, truth={"shape": 2, "scale": 1})
        with jax.default_device(jax.devices()[2]):
            assert devices_of(study.run) == {2}, used
        assert planned == [0]
        """,
        JAX_NUM_CPU_DEVICES="3",
    )


@pytest.mark.slow
def test_float32_products_ask_for_full_precision():
    def analysis(x):
        own = iwjax.solving(lambda d, s: jnp.stack([d.cdf(s.time), d.logcdf(s.time)]) @ s.weights)
        fit = iwjax.fit(x, event=x < 3)
        slopes = jax.grad(lambda x: iwjax.fit(x, own).params["shape"])(x)
        return fit.cov, iwjax.confint(fit, "profile")["shape"], slopes

    traced = jax.jit(analysis).trace(jnp.asarray(draws(0, 16)))
    products = re.findall("dot_general.*", traced.lower(lowering_platforms=("cuda",)).as_text())
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
