"""Maximum likelihood on complete data, for families in which it is a formula or a single root.

Unless `exact`, a formula stands in for the root: a search from there has less code to compile.
"""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import BirnbaumSaunders, Gamma, InverseGamma, InverseGaussian
from iwjax.distributions.parameters import D
from iwjax.distributions.special.incomplete import digamma_gap
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.solvers.newton import falling_root


def _mean(sample: Observations, terms: Array) -> Array:
    return sample.total(terms) / sample.n


def _member(family: type[D], shape: Array, scale: Array) -> D:
    return pytrees.unchecked(family, shape=shape, scale=scale, loc=jnp.zeros_like(scale))


def _gamma_shape(sample: Observations, ratios: Array, exact: bool) -> Array:
    """Returns the root a of log a - ψ(a) = -mean(log ratios), for ratios to their mean."""
    gap = _mean(sample, (ratios - 1) - fastmath.log(ratios))
    if not exact:  # Minka's approximation
        return (3 - gap + jnp.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)

    def excess(log_shape: Array) -> Array:
        return digamma_gap(jnp.exp(log_shape)) / gap - 1

    # Since 1/2a < log a - ψ(a) < 1/a.
    return jnp.exp(falling_root(excess, jnp.log(0.49 / gap), -jnp.log(gap)))


def gamma(sample: Observations, exact: bool) -> Gamma:
    mean = _mean(sample, sample.time)
    shape = _gamma_shape(sample, sample.time / mean, exact)
    return _member(Gamma, shape, mean / shape)


def inverse_gamma(sample: Observations, exact: bool) -> InverseGamma:
    harmonic = 1 / _mean(sample, 1 / sample.time)
    shape = _gamma_shape(sample, harmonic / sample.time, exact)
    return _member(InverseGamma, shape, harmonic * shape)


def inverse_gaussian(sample: Observations, exact: bool) -> InverseGaussian:
    mean = _mean(sample, sample.time)
    ratios = sample.time / mean
    shape = _mean(sample, (ratios - 1) ** 2 / ratios)
    return _member(InverseGaussian, shape, mean / shape)


def birnbaum_saunders(sample: Observations, exact: bool) -> BirnbaumSaunders:
    """Returns the fit. Its scale is the one root between the harmonic mean and the mean."""
    mean, harmonic = _mean(sample, sample.time), 1 / _mean(sample, 1 / sample.time)

    def variance(ratios: Array) -> Array:
        return _mean(sample, (ratios - 1) ** 2 / ratios)

    def score(log_scale: Array) -> Array:
        ratios = sample.time * jnp.exp(-log_scale)
        pull = _mean(sample, ratios - 1 / ratios) / variance(ratios)
        return pull - _mean(sample, (ratios - 1) / (ratios + 1))

    low, high = jnp.log(harmonic), jnp.log(mean)
    scale = jnp.exp(falling_root(score, low, high) if exact else (low + high) / 2)
    return _member(BirnbaumSaunders, jnp.sqrt(variance(sample.time / scale)), scale)
