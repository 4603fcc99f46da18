"""Maximum likelihood on complete data, for families in which it is a formula or a single root."""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions import BirnbaumSaunders, Gamma, InverseGamma, InverseGaussian
from iwjax.distributions.incomplete_gamma import log_peak
from iwjax.distributions.parameters import D
from iwjax.distributions.roots import slope
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array
from iwjax.solvers.bracketed import falling_root


def _mean(sample: Observations, terms: Array) -> Array:
    return sample.total(terms) / sample.n


def _member(family: type[D], shape: Array, scale: Array) -> D:
    return pytrees.unchecked(family, shape=shape, scale=scale, loc=jnp.zeros_like(scale))


def _gamma_shape(sample: Observations, ratios: Array) -> Array:
    """The root of log a - ψ(a) = -mean(log ratios), for ratios to their mean."""
    gap = _mean(sample, (ratios - 1) - fastmath.log(ratios))

    def excess(log_shape: Array) -> Array:
        return slope(log_peak, jnp.exp(log_shape)) / gap - 1

    # Since 1/2a < log a - ψ(a) < 1/a.
    return jnp.exp(falling_root(excess, jnp.log(0.49 / gap), -jnp.log(gap)))


def gamma(sample: Observations) -> Gamma:
    mean = _mean(sample, sample.time)
    shape = _gamma_shape(sample, sample.time / mean)
    return _member(Gamma, shape, mean / shape)


def inverse_gamma(sample: Observations) -> InverseGamma:
    harmonic = 1 / _mean(sample, 1 / sample.time)
    shape = _gamma_shape(sample, harmonic / sample.time)
    return _member(InverseGamma, shape, harmonic * shape)


def inverse_gaussian(sample: Observations) -> InverseGaussian:
    mean = _mean(sample, sample.time)
    ratios = sample.time / mean
    shape = _mean(sample, (ratios - 1) ** 2 / ratios)
    return _member(InverseGaussian, shape, mean / shape)


def birnbaum_saunders(sample: Observations) -> BirnbaumSaunders:
    """The scale is the one root of its profiled score, between the harmonic mean and the mean."""
    mean, harmonic = _mean(sample, sample.time), 1 / _mean(sample, 1 / sample.time)

    def variance(ratios: Array) -> Array:
        return _mean(sample, (ratios - 1) ** 2 / ratios)

    def score(log_scale: Array) -> Array:
        ratios = sample.time * jnp.exp(-log_scale)
        pull = _mean(sample, ratios - 1 / ratios) / variance(ratios)
        return pull - _mean(sample, (ratios - 1) / (ratios + 1))

    scale = jnp.exp(falling_root(score, jnp.log(harmonic), jnp.log(mean)))
    return _member(BirnbaumSaunders, jnp.sqrt(variance(sample.time / scale)), scale)
