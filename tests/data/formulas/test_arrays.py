"""Batches, JAX's transformations, and rows that are not finite."""

import pickle

import formulaic
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwjax.data.formulas import learn
from iwjax.errors import DataError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X = np.random.default_rng(1).uniform(1, 5, (3, 12))
LOT = np.array(list("ab" * 6))
FORMULA = "log(x):lot + poly(x, 2) + bs(x, df=4, degree=2)"


def expected(x, lot=LOT):
    return formulaic.model_matrix(FORMULA, pd.DataFrame({"x": x, "lot": lot})).to_numpy()


def coded(x, formula=FORMULA, **others):
    data = {"x": x, "lot": LOT} | others
    return learn(formula, data).matrix(data)


def test_each_sample_of_a_batch_is_coded_as_if_alone():
    assert_allclose(coded(X), [expected(x) for x in X], atol=1e-13)


@pytest.mark.parametrize("index", [1, (..., 1), slice(1, None), np.array([True, False, True])])
def test_select(index):
    coding, new = learn(FORMULA, {"x": X, "lot": LOT}), {"x": 3.0, "lot": ["a", "b"]}
    whole = np.broadcast_to(coding.matrix(new), (3, 3, 2, len(coding.names)))
    assert_array_equal(
        coding.select((3, 3), index).matrix(new), whole[np.s_[*np.index_exp[index], :, :]]
    )


def test_columns_keep_only_their_own_batch_axes_and_levels_are_pooled():
    data = {"x": X[0], "lot": np.array([["a"], ["c"], ["b"]])}
    coding = learn("x + lot", data)
    assert coding.levels == {"lot": ("a", "b", "c")}
    assert [x.shape for x in coding.columns(data)] == [(12,), (12,), (3, 12), (3, 12)]


def test_a_sample_with_too_few_values_fails_alone():
    matrix = coded(np.stack([X[0], np.full(12, 0.1), np.full(12, np.nan)]))
    assert_allclose(matrix[0], expected(X[0]), atol=1e-13)
    assert np.isnan(matrix[1:, :, 1:7]).all()


def test_learning_under_jit_and_vmap():
    matrix = jax.jit(jax.vmap(coded))(jnp.asarray(X, jnp.float32))
    assert matrix.dtype == jnp.float32
    assert_allclose(matrix, [expected(x) for x in X], atol=1e-5)


def test_any_jax_column_gives_jax():
    data = {"x": X[0], "n": jnp.arange(12) % 2}
    assert all(isinstance(x, jax.Array) for x in learn("x + C(n)", data).columns(data))
    assert type(coded(X.astype(np.float32))) is np.ndarray
    assert coded(X.astype(np.float32)).dtype == np.float64


def test_a_traced_column_is_no_category_but_a_constant_one_is():
    n = jnp.arange(12) % 2
    assert jax.jit(lambda x: coded(x, "x + C(n)", n=n))(X[0]).shape == (12, 3)
    with pytest.raises(DataError, match=r"'x' is a category.*tracing"):
        jax.jit(lambda x: coded(x, "C(x)"))(X[0])


def test_a_coding_is_a_pytree_that_pickles():
    coding, other = (learn(FORMULA, {"x": x, "lot": LOT}) for x in X[:2])
    copy = pickle.loads(pickle.dumps(coding))
    assert len({jax.tree.structure(each) for each in (coding, other, copy)}) == 1
    matrix = jax.jit(lambda coding: coding.matrix({"x": X[0], "lot": LOT}))(copy)
    assert_allclose(matrix, expected(X[0]), atol=1e-5)


def test_derivatives_pass_through_what_is_learned_and_round_a_missing_row():
    weights, step = np.random.default_rng(2).normal(size=(11, 9)), 1e-6 * np.eye(11)
    x, lot = X[0, 1:], LOT[1:]
    slopes = [(weights * (expected(x + h, lot) - expected(x - h, lot))).sum() / 2e-6 for h in step]
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(lambda x: (weights * coded(x)[1:]).sum()))(np.r_[np.nan, x])
    assert_allclose(gradient, [0, *slopes], atol=1e-6)


@pytest.mark.parametrize("derivative", [jax.jacrev, jax.jacfwd])
def test_bad_rows_do_not_reach_the_gradient_of_a_shared_value(derivative):
    x = np.array([2.0, np.nan, np.inf, 0, -1])

    def total(z):
        return coded(x, "0 + z:log(x) + I(x**z) + sqrt(z*x - 3)", z=z)[0].sum()

    slope = np.log(2) + 2**2.5 * np.log(2) + 2**-0.5
    assert_allclose(jax.jit(derivative(total))(2.5), slope, rtol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "term", ["x", "I(1/x)", "I(x**0)", "exp(x)", "arrhenius(x)", "poly(x, 2)", "bs(x, 4)", "x:lot"]
)
def test_a_bad_value_spoils_only_its_row(term, bad):
    matrix = coded(np.r_[bad, X[0, 1:]], f"0 + {term}")
    assert not np.isfinite(matrix[0]).any()
    assert_allclose(matrix[1:], coded(X[0, 1:], f"0 + {term}", lot=LOT[1:]), atol=1e-14)


@pytest.mark.parametrize(
    ("formula", "value", "reason"),
    [
        ("log(x)", np.nan, "x is missing"),
        ("x", -np.inf, "x is -inf"),
        ("C(x)", None, "x is missing"),
        ("poly(log(x), 1)", 0, "log(x) is not finite where x is 0 (a logarithm"),
        ("exp(sqrt(x - 1))", -3, "sqrt(x - 1) is not finite where x is -3"),
        ("arrhenius(x)", -300, "arrhenius(x) is not finite where x is -300 (it takes °C"),
        ("I(z/x)", 0, "z / x is not finite where z is 1e+200 and x is 0"),
        ("x:z", 1e200, "x:z is too large"),
    ],
)
def test_why_not_finite(formula, value, reason):
    data = {"x": [1, value, 2], "z": 1e200}
    coding = learn(formula, data)
    assert np.isfinite(coding.matrix(data)).all(-1).tolist() == [True, False, True]
    assert coding.why_not_finite(data, 1).startswith(reason)
    assert coding.why_not_finite(data, 0) is None


def test_why_not_finite_when_too_few_values_are_left():
    data = {"x": [1, np.nan, 2]}
    assert "3 distinct values" in learn("poly(x, 2)", data).why_not_finite(data, 0)
