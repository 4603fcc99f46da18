"""A user's family, estimator or prior means what it did when it was made."""

import dataclasses
import functools
import math
import pickle
import sys
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iwjax
from iwjax.engine.compile.snapshots import Snapshot
from tests.processes import run

FACTOR = 2.0
X = np.array([0.7, 1.1, 1.3, 1.9, 2.4, 3.8, 5.5, 9.0, 14.0])


def by_global(x):
    return FACTOR * x


def by_helper(x, depth=2):
    return by_helper(x, depth - 1) if depth else by_global(x)


@dataclasses.dataclass
class Holder:
    values: dict

    def __call__(self, x):
        return self.values["factor"][0] * x


class Shared:
    factor = 2.0


def slope(function):
    """In a new trace."""
    return jax.jit(jax.grad(lambda x: function(x)))(1.0)


def test_no_later_change_reaches_it(monkeypatch):
    factor, array, holder = 2.0, np.array([2.0]), Holder({"factor": [2.0]})
    options, lock = types.SimpleNamespace(factor=2.0), threading.Lock()
    ruled = jax.custom_jvp(lambda x: x)
    ruled.defjvps(lambda change, *_: factor * change)
    backwards = jax.custom_vjp(lambda x: x)
    backwards.defvjp(lambda x: (x, None), lambda _, change: (factor * change,))
    functions = [
        by_global,
        by_helper,
        holder,
        holder.__call__,
        ruled,
        backwards,
        lambda x: factor * x,
        lambda x: lock and options.factor * x,
        lambda x: sum(FACTOR * each for each in [x]),
        lambda x, own=array: own[0] * x,
        functools.partial(lambda own, x: own[0] * x, array),
        jax.jit(lambda x: factor * x),
        jnp.vectorize(lambda x: array[0] * x),
    ]
    kept = [Snapshot(each, "It") for each in functions]
    factor = array[0] = holder.values["factor"][0] = options.factor = 3.0
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    assert [slope(each) for each in kept] == [2] * len(kept)
    assert [slope(each) for each in functions] == [3] * len(kept)


def test_a_helper_may_be_defined_later():
    namespace = {}
    exec("def function(x): return later(x)", namespace)
    kept = [Snapshot(each, "It") for each in (namespace["function"], lambda x: helper(x))]
    namespace["later"] = helper = by_global
    assert [slope(each) for each in kept] == [2, 2]


def test_a_change_that_cannot_be_kept_out_is_refused(monkeypatch):
    kept = Snapshot(lambda x: Shared.factor * x, "The function")
    assert slope(kept) == 2
    monkeypatch.setattr(Shared, "factor", 3.0)
    with pytest.raises(iwjax.DataError, match="The function no longer computes"):
        slope(kept)


@pytest.mark.parametrize(("x64", "dtype"), [(True, "f8"), (True, "f4"), (False, "f4")])
def test_a_function_of_scalars_keeps_even_a_class_s_attributes(x64, dtype):
    class Own:
        factor, terms = 2.0, np.ones(2)

    kept = Snapshot(lambda x: (Own.factor * x * Own.terms).sum(), "It", scalars=1)
    Own.factor = Own.terms[0] = 3.0
    with jax.enable_x64(x64):
        assert jax.jit(kept)(np.ones((), dtype)) == 4


def test_an_array_keeps_its_digits_after_a_call_in_float32():
    terms = np.array([0.1])
    kept = jax.jit(Snapshot(lambda x: x * terms, "It"))
    kept(np.ones(1, np.float32))
    with jax.enable_x64(True):
        assert kept(np.ones(1)).tolist() == [0.1]


def test_a_pickle_keeps_the_meaning_or_refuses(monkeypatch):
    pytest.importorskip("cloudpickle")
    kept = Snapshot(by_helper, "It")
    slope(kept)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cloudpickle", None)
        by_name = pickle.dumps(kept)
    assert slope(pickle.loads(by_name)) == 2
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    assert slope(pickle.loads(pickle.dumps(kept))) == 2
    with pytest.raises(iwjax.DataError, match="no longer computes"):
        slope(pickle.loads(by_name))


def test_a_prior_keeps_its_values(x64):
    rates = np.array([1.0, 2.0])
    prior = iwjax.priors.custom(lambda shape, scale: -rates[0] * shape - rates[1] * scale)
    rates[:] = 5
    assert jax.jit(prior.log_density)(np.zeros(1), np.zeros(1)) == pytest.approx([-3])


@pytest.mark.slow
def test_a_family_keeps_its_values_in_any_precision_and_process(tmp_path):
    power = 1.0
    family = iwjax.define_family("kept", lambda x, a: -((a / x) ** power), {"a": (0, math.inf)})
    power = 3.0
    assert family(1.0).cdf(jnp.full(3, 2, jnp.float32)) == pytest.approx([math.exp(-0.5)] * 3)
    (file := tmp_path / "family").write_bytes(pytest.importorskip("cloudpickle").dumps(family))
    printed = run(f"import pickle; print(pickle.load(open({str(file)!r}, 'rb'))(1.0).logcdf(2))")
    assert float(printed) == pytest.approx(-0.5)


@pytest.mark.slow
def test_an_estimator_keeps_its_values():
    targets = [2.0, 3.0]
    own = iwjax.solving(lambda dist, _: (dist.shape - targets[0], dist.scale - targets[1]))
    targets[0] = 5.0
    assert iwjax.fit(X, own).params == pytest.approx({"shape": 2, "scale": 3})


class Strength:
    pass


class Penalty:
    STRONG = Strength()

    def __init__(self):
        self.kind = Penalty.STRONG

    def __call__(self, x):
        return 3 * x if self.kind is Penalty.STRONG else x


def test_a_function_that_copying_would_change_is_not_copied():
    assert Snapshot(Penalty(), "It")(2.0) == 6
