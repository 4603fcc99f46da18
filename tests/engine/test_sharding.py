"""Sharded batches, on forced CPU devices and in two processes. The cases are in `sharded_cases`."""

import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from tests.oracles import draws
from tests.processes import run

EVERYWHERE = "fit gradient objectives terms draw bootstrap regress exact wald"
OTHERS = (
    "own-covariates censored mps vmap fixed own exact-of exact-regression sizes profile bca boot-lr"
)
CONCRETE = "counts parts failures"
CASES = {
    "quick": ("explicit:plain explicit:jit-shard_map auto:jit", "fit"),
    "explicit": ("explicit:plain explicit:set-jit", f"{EVERYWHERE} {OTHERS}"),
    "automatic": ("auto:plain auto:jit", f"{EVERYWHERE} sizes boot-t"),
    "manual": ("explicit:jit-shard_map", f"{EVERYWHERE} own censored"),
    "manual-eager": ("auto:shard_map", "fit gradient bootstrap"),
    "with-values": ("explicit:plain", f"{CONCRETE} mixed"),
}


def check(ways, cases, process=None):
    run(f"from tests.engine.sharded_cases import main; main({ways!r}, {cases!r}, {process})")


@pytest.mark.slow_except("quick")
@pytest.mark.parametrize("name", CASES)
def test_results_are_the_plain_ones_and_stay_sharded(name):
    check(*CASES[name])


@pytest.mark.slow
def test_a_batch_may_span_two_processes():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    ways, cases = "explicit:plain auto:plain", f"{EVERYWHERE} censored fixed {CONCRETE}"
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda number: check(ways, cases, (port, number)), range(2)))


PRELUDE = """
        import jax, jax.numpy as jnp, numpy as np, pytest, iwjax
        from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
        from numpy.testing import assert_allclose

        X = np.random.default_rng(0).exponential(size=(4, 4, 12)).astype(np.float32) ** -0.5
        mesh = jax.make_mesh((2, 2), ("a", "b"), (AxisType.Explicit,) * 2)

        def put(*spec):
            return jax.device_put(X, NamedSharding(mesh, P(*spec)))

        def shape(x, *method, **how):
            return iwjax.fit(x, *method, **how).params["shape"]
"""


@pytest.mark.slow
def test_any_axes_of_a_batch_may_be_split():
    run(
        PRELUDE
        + """
        expected = shape(X)
        for spec in [("a", "b"), (None, "b"), (("a", "b"), None), ("a", None, "b")]:
            for found in (shape(put(*spec)), jax.jit(shape)(put(*spec))):
                assert found.sharding.spec == P(*spec[:2]) and found.dtype == np.float32
                assert_allclose(found, expected, rtol=1e-5)
        assert_allclose(shape(put("a"), event=X < 3), shape(X, event=X < 3), rtol=1e-5)
        assert_allclose(iwjax.fit(put("a")).dist[1].shape, expected[1], rtol=1e-5)
        one, load = jax.device_put(X[0, 0], NamedSharding(mesh, P("a"))), {"z": np.arange(12.0)}
        split, whole = (iwjax.regress(x, load, scale="z").params for x in (one, X[0, 0]))
        assert_allclose(list(split.values()), list(whole.values()), rtol=1e-4)
        with jax.set_mesh(mesh):
            assert type(shape(X)) is np.ndarray
            within = jax.shard_map(lambda x: x * shape(X[0, 0]), out_specs=P("a"))
            assert_allclose(jax.jit(within)(put("a")), X * expected[0, 0], rtol=1e-5)
        """,
        JAX_NUM_CPU_DEVICES="4",
    )


@pytest.mark.slow
def test_derivatives_in_a_shared_value_add_up_over_the_devices():
    run(
        PRELUDE
        + """
        def given(p, x):
            return (shape(x**p, fixed={"scale": p}) ** 2).sum()

        def closed_over(p, x):
            penalised = iwjax.minimizing(lambda d, s: p * d.shape**2 - d.logpdf(s.time).sum())
            return shape(x, penalised).sum()

        def by_shards(loss, **how):
            total = lambda p, x: jax.lax.psum(loss(p, x), "a")
            return jax.shard_map(total, in_specs=(P(), P("a")), out_specs=P(), **how)

        for loss, derivative in [(given, jax.grad), (given, jax.hessian), (closed_over, jax.grad)]:
            expected = jax.jit(derivative(loss))(1.3, X)
            with jax.set_mesh(mesh):
                # JAX 0.8 cannot transpose `lax.split` while it checks what varies.
                for way in (loss, by_shards(loss, check_vma=jax.__version_info__ >= (0, 9))):
                    assert_allclose(jax.jit(derivative(way))(1.3, put("a")), expected, rtol=1e-4)
        own = lambda p, x: closed_over(p * x.min(), x)
        expected = own(1.3, X[:2]) + own(1.3, X[2:])
        with jax.set_mesh(mesh):
            with pytest.raises(iwjax.DataError, match="check_vma=False"):
                jax.jit(by_shards(own))(1.3, put("a"))
            assert_allclose(jax.jit(by_shards(own, check_vma=False))(1.3, put("a")), expected, 1e-4)
        """,
        JAX_NUM_CPU_DEVICES="4",
    )


@pytest.mark.slow
def test_jit_may_close_over_known_jax_arrays():
    x, counts = jnp.asarray(draws(0, 12)), jnp.arange(12.0) % 2 + 1

    def low(x, fixed=jnp.ones(())):  # noqa: B008
        fit = iwjax.fit(x, weights=counts, fixed={"scale": fixed})
        return iwjax.confint(fit, "boot-p", n_resamples=39)["shape"].low

    expected = low(x)
    assert np.isfinite(expected)
    assert_allclose(jax.jit(low)(x), expected, rtol=1e-4)
