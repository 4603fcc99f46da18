"""Families from the literature, written as their papers write them."""

import functools
from math import inf

import jax.numpy as jnp
from jax.scipy import special

import iwjax

POSITIVE, LINE = (0, inf), (-inf, inf)


def inverse_weibull(x, shape, scale):
    return -((x / scale) ** -shape)


def _g(x, shape, scale):
    return jnp.exp(-((x / scale) ** -shape))


def gompertz(x, c, scale):
    return jnp.log(1 - jnp.exp(-c * (jnp.exp(x / scale) - 1)))


def burr(x, c, d, scale=1.0):
    return jnp.log(1 - (1 + (x / scale) ** c) ** -d)


def marshall_olkin(x, shape, scale, tilt):
    return jnp.log(_g(x, shape, scale) / (tilt + (1 - tilt) * _g(x, shape, scale)))


def transmuted(x, shape, scale, lam):
    return jnp.log((1 + lam) * _g(x, shape, scale) - lam * _g(x, shape, scale) ** 2)


def positive(names):
    return dict.fromkeys(names.split(), POSITIVE)


FORMULAS = {
    "my-frechet": (inverse_weibull, positive("shape scale")),
    "power-form": (lambda x, theta, beta: -theta * x**-beta, positive("theta beta")),
    "gompertz": (gompertz, positive("c scale")),
    "burr": (burr, positive("c d scale")),
    "unscaled-burr": (burr, positive("c d")),
    "marshall-olkin": (marshall_olkin, positive("shape scale tilt")),
    "transmuted": (transmuted, positive("shape scale") | {"lam": (-1, 1)}),
    "powered": (
        lambda x, shape, scale, power: jnp.log(_g(x, shape, scale) ** power),
        positive("shape scale power"),
    ),
    "exponentiated": (
        lambda x, shape, scale, b: jnp.log(1 - (1 - _g(x, shape, scale)) ** b),
        positive("shape scale b"),
    ),
    "kumaraswamy": (
        lambda x, shape, scale, a, b: jnp.log(1 - (1 - _g(x, shape, scale) ** a) ** b),
        positive("shape scale a b"),
    ),
    "alpha-power": (
        lambda x, shape, scale, alpha: jnp.log((alpha ** _g(x, shape, scale) - 1) / (alpha - 1)),
        positive("shape scale alpha"),
    ),
    "lindley": (
        lambda x, theta: jnp.log(1 - (1 + theta + theta * x) / (1 + theta) * jnp.exp(-theta * x)),
        positive("theta"),
    ),
    "my-log-normal": (
        lambda x, mu, sigma: jnp.log(special.ndtr((jnp.log(x) - mu) / sigma)),
        {"mu": LINE, "sigma": POSITIVE},
    ),
    "log-cauchy": (
        lambda x, mu, sigma: jnp.log(0.5 + jnp.arctan((jnp.log(x) - mu) / sigma) / jnp.pi),
        {"mu": LINE, "sigma": POSITIVE},
    ),
    "truncated-logistic": (
        lambda x, mu, s: jnp.log(1 - (1 + jnp.exp(-mu / s)) / (1 + jnp.exp((x - mu) / s))),
        {"mu": LINE, "s": POSITIVE},
    ),
    "beta-weibull": (
        lambda x, a, b: jnp.log(special.betainc(a, b, 1 - jnp.exp(-(x**2)))),
        positive("a b"),
    ),
    "my-gamma": (lambda x, a, rate: jnp.log(special.gammainc(a, rate * x)), positive("a rate")),
}


@functools.cache
def defined(name):
    return iwjax.define_family(name, *FORMULAS[name])
