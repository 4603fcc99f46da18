"""The hand-written likelihood terms, against mpmath's derivatives of the textbook's formulas."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from mpmath import exp, log, ncdf, npdf, sqrt
from numpy.testing import assert_allclose

from iwjax.distributions import BirnbaumSaunders, Gamma, InverseGamma, InverseGaussian
from iwjax.distributions.birnbaum_saunders import concave_member, concave_terms
from iwjax.distributions.by_tails import right_censored_terms
from tests.unoptimised import run_once

ORDERS = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
U, V = 0.25, -0.125


# Each gives the density and the survival function at the point (u, v) about (shape, scale 1).
def gamma(shape, y, u, v):
    a, x = shape * exp(u), y * exp(u - v / sqrt(shape))
    return x**a * exp(-x) / mpmath.gamma(a) / y, mpmath.gammainc(a, x, regularized=True)


def inverse_gamma(shape, y, u, v):
    a, x = shape * exp(u), exp(u + v / sqrt(shape)) / y
    return x**a * exp(-x) / mpmath.gamma(a) / y, mpmath.gammainc(a, 0, x, regularized=True)


def inverse_gaussian(shape, y, u, v):
    mean, lam = shape * exp(u * min(sqrt(shape), 1)), exp(v)
    z, r = (sqrt(lam / y) * (y / mean + sign) for sign in (-1, 1))
    return sqrt(lam / y**3) * npdf(z), ncdf(-z) - exp(2 * lam / mean) * ncdf(-r)


def birnbaum_saunders(shape, y, u, v):
    late, early = u * sqrt(y) / shape, (u + v * min(shape, 1)) / sqrt(y) / shape
    return (late + early) / (2 * y) * npdf(late - early), ncdf(early - late)


CASES = {
    Gamma: (gamma, [0.05, 2.4, 300]),
    InverseGamma: (inverse_gamma, [0.2, 2.4, 300]),
    InverseGaussian: (inverse_gaussian, [0.01, 0.7, 1e5]),
    BirnbaumSaunders: (birnbaum_saunders, [0.01, 0.7, 30]),
}


@pytest.mark.slow_except("inverse-gamma", "birnbaum-saunders")
@pytest.mark.parametrize("family", CASES, ids=lambda family: family.name)
def test_terms_and_their_derivatives(family):
    formulas, shapes = CASES[family]
    shape = np.repeat(shapes, 8).astype(float)
    y = family(shape).to_scipy().isf(np.tile([0.999, 0.6, 0.1, 1e-5], 6))
    event = np.tile(np.repeat([True, False], 4), 3)

    def terms(shape, y, event):
        about, point = family(shape), jnp.array([U, V])
        if family is BirnbaumSaunders:
            return concave_terms(about, y, event)(point)
        return right_censored_terms(about, point, y, event)

    def exact(shape, y, event):
        def term(u, v):
            return log(formulas(mpmath.mpf(shape), mpmath.mpf(y), u, v)[0 if event else 1])

        # A density leaves out what does not depend on the parameters.
        constant = event * log(2 * y if family is BirnbaumSaunders else y)
        slopes = [mpmath.diff(term, (U, V), order, h=1e-12, addprec=0) for order in ORDERS]
        return [float(each) for each in (term(mpmath.mpf(U), mpmath.mpf(V)) + constant, *slopes)]

    with mpmath.workdps(45):
        expected = [exact(*row) for row in zip(shape, y, event.tolist(), strict=True)]
    found = np.transpose(run_once(jax.vmap(terms), shape, y, event))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_the_concave_coordinates_name_the_member_that_their_terms_are_of():
    found = run_once(lambda point: concave_member(BirnbaumSaunders(0.7), point), np.array([U, V]))
    expected = [float(each) for each in birnbaum_saunders(0.7, 3, U, V)]
    assert_allclose([found.to_scipy().pdf(3), found.to_scipy().sf(3)], expected, rtol=1e-13)


def test_a_tail_of_1_has_no_slope_however_far_out():
    def terms(y):
        return right_censored_terms(InverseGamma(2.0), jnp.zeros(2), y, y < 0)

    assert not np.any(run_once(terms, np.array([1e-5, 1e-200, 1e-307])))
