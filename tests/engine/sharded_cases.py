"""Calls on a sharded batch, each held to the plain call. They run in a process of their own."""

import contextlib
import faulthandler
import re
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

import iwjax
from iwjax import objectives
from iwjax.engine.batch.gathering import to_host

ROWS, SIZE = 8, 12
RANDOM = np.random.default_rng(0)
LOAD = np.linspace(-1, 1, SIZE)
X = RANDOM.exponential(size=(ROWS, SIZE)) ** -0.5
COUNTS = RANDOM.integers(1, 3, size=X.shape).astype(float)
COLLECTIVE = re.compile("all-gather|all-reduce|all-to-all|collective-permute|reduce-scatter")


def numbers(fit):
    return fit.params, fit.stderr, fit.loglik, fit.status, fit.dist.ppf(0.1)


def ends(fit, method, **how):
    found = iwjax.confint(fit, method, n_resamples=39, **how)
    return dict(found), found.failed


def censored(x):
    return iwjax.fit(jnp.minimum(x, 2.5), event=x < 2.5)


def slopes(x):
    return jax.grad(lambda x: iwjax.fit(x).params["shape"].sum())(x)


def drawn(x):
    sample = iwjax.draw(iwjax.InverseWeibull(x[..., 0]), 6, 3, "type-ii(4)")
    return sample.time, sample.event


def objective(x):
    dist = iwjax.InverseWeibull(2.0)
    each = (objectives.loglik, objectives.least_squares, objectives.log_spacings, objectives.muv)
    return [function(dist, x) for function in each], objectives.loglik(iwjax.fit(x).dist, x)


def loss_terms(time):
    sample = iwjax.Sample.right_censored(time, time < 2.5)
    return objectives.loglik_terms(iwjax.distributions.Weibull(time, 2.0), sample)


def terms(x):
    """For a batch, and for one sample whose observations are split, as in training a network."""
    return loss_terms(x), loss_terms(x[..., 0])


def regression(x):
    fit = iwjax.regress(x, {"load": LOAD}, scale="load")
    return fit.params, fit.stderr, fit.predict({"load": [0.0, 1.0]}).median()


OWN = iwjax.minimizing(lambda dist, sample: -dist.logpdf(sample.time).sum())
MEDIAN = {"median": lambda dist: dist.ppf(0.5)}
CASES = {
    "fit": lambda x: numbers(iwjax.fit(x)),
    "gradient": slopes,
    "objectives": objective,
    "terms": terms,
    "draw": drawn,
    "bootstrap": lambda x: iwjax.bootstrap(iwjax.fit(x), 9).params,
    "regress": regression,
    "own-covariates": lambda x: iwjax.regress(x, {"z": jnp.sin(9 * x)}, scale="z").params,
    "censored": lambda x: numbers(censored(x)),
    "vmap": jax.vmap(lambda x: (iwjax.fit(x).params, objective(x), drawn(x), loss_terms(x))),
    "mps": lambda x: iwjax.fit(x, "mps").params,
    "fixed": lambda x: iwjax.fit(x, fixed={"shape": x[..., 0]}).params,
    "own": lambda x: iwjax.fit(x, OWN).params,
    "exact": lambda x: ends(iwjax.fit(x), "auto"),
    "exact-of": lambda x: ends(iwjax.fit(x), "exact", of=MEDIAN),
    "exact-regression": lambda x: ends(iwjax.regress(x, {"load": LOAD}, scale="load"), "exact"),
    "sizes": lambda x: ends(iwjax.fit(x, weights=1.0 + np.indices(X.shape)[0] % 2), "exact"),
    "wald": lambda x: ends(iwjax.fit(x), "wald", of=MEDIAN),
    "profile": lambda x: ends(iwjax.fit(x), "profile"),
    "boot-t": lambda x: ends(iwjax.fit(x), "boot-t"),
    "bca": lambda x: ends(iwjax.fit(x), "bca"),
    "boot-lr": lambda x: ends(censored(x), "boot-lr"),
}


def in_parts(x):
    iwjax.inference.intervals.confint._VALUES_AT_ONCE = 1
    return ends(iwjax.fit(x), "boot-p")


def failures(x):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = iwjax.fit(jnp.where(x > 3, jnp.nan, x))
        omitted = iwjax.fit(jnp.where(x > 3, jnp.nan, x), nan_policy="omit")
    assert f"{(X > 3).any(1).sum()} of {ROWS} samples failed" in str(said[0].message)
    assert f"Left out {(X > 3).sum()} of {X.size}" in str(said[1].message)
    assert_allclose(fit[1].params["shape"], to_host(fit.params["shape"])[1])
    assert len(fit.to_pandas()) == ROWS
    assert "inverse-weibull" in str(fit) + repr(fit) + repr(ends(omitted, "wald"))
    return fit.params, fit.status, omitted.params


# These need values, and so are only called plainly.
CONCRETE = {
    "mixed": lambda x: ends(censored(x), "auto"),
    "counts": lambda x: ends(iwjax.fit(x, weights=0 * x + COUNTS), "exact"),
    "parts": in_parts,
    "failures": failures,
}


def check(way, case):
    """`way` is explicit or auto, then how to call: plain, jit, shard_map or eager shard_map."""
    kind, call = way.split(":")
    function = (CASES | CONCRETE)[case]
    axis_type = AxisType.Explicit if kind == "explicit" else AxisType.Auto
    mesh = jax.make_mesh((4,), ("b",), (axis_type,))
    where = NamedSharding(mesh, P("b"))
    x = jax.make_array_from_callback(X.shape, where, X.__getitem__)
    expected = function(jnp.asarray(X))
    if "shard_map" in call:
        function = jax.shard_map(function, mesh=mesh, in_specs=P("b"), out_specs=P("b"))
    with jax.set_mesh(mesh) if "set" in call or case == "gradient" else contextlib.nullcontext():
        if "jit" in call:
            function = jax.jit(function).lower(x).compile()
            found = set(COLLECTIVE.findall(function.as_text()))
            # Under `vmap` the devices agree on when to stop, and one sample has one largest time.
            allowed = {"all-reduce"} if case in ("vmap", "terms") else set()
            assert found <= allowed or case == "sizes", found  # whose ends are put back in order
        with watching_the_host():
            results = function(x)
    for found, wanted in zip(*map(jax.tree.leaves, (results, expected)), strict=True):
        assert found.sharding.is_equivalent_to(where, found.ndim), found.sharding
        assert_allclose(to_host(found), wanted, rtol=1e-7, atol=1e-10)


@contextlib.contextmanager
def watching_the_host():
    """Fails if an array with a value for each observation is read on the host."""
    kind = type(jnp.zeros(1))
    value = kind._value

    def guarded(array):
        assert array.shape[:2] != X.shape, "the batch was read on the host"
        return value.fget(array)

    kind._value = property(guarded)
    try:
        yield
    finally:
        kind._value = value


def main(ways, cases, process=None):
    """Checks each case in each way. `process` is a port and a number, to be one of two."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2 if process else 4)
    if process:
        faulthandler.dump_traceback_later(400, exit=True)  # if one fails, the other waits for ever
        address = f"127.0.0.1:{process[0]}"
        jax.distributed.initialize(address, 2, process[1], coordinator_bind_address=address)
    for case in cases.split():
        for way in ways.split():
            print(way, case, file=sys.stderr)
            check(way, case)
