"""Pareto-smoothed importance sampling (Vehtari et al. 2024), as pure functions of one sample.

The proposal is Student's t about the Laplace approximation, moved and shaped by pilot draws.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp, ndtri

from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.inference.bayes.integrands import Moment, SignedLogs
from iwjax.inference.bayes.model_posterior import Laplace
from iwjax.solvers.linear import inverse_root, invert_definite

DRAWS = 4096
MOST_PARAMETERS = 8  # with more, too few of the draws would count
MOST_K = 0.7  # above it, the error falls too slowly with the number of draws to be known
LEAST_ESS = 400
_PILOTS, _PILOT_DRAWS = 2, 512
_WEIGHTLESS = -60.0  # a log weight so small that a quantity may have overflowed there
_SHARES = np.linspace(0, 1, 101)  # of an interval's tails that may lie below it


def fit_pareto(excess: Array) -> tuple[Array, Array]:
    """Returns the generalised Pareto's (k, scale) for sorted excesses, by Zhang and Stephens.

    A weak prior draws k towards 0.5, as in Vehtari et al.
    """
    n = len(excess)
    places = np.arange(30 + math.isqrt(n)) + 0.5
    rates = (1 - np.sqrt(len(places) / places)) / (3 * excess[int(n / 4 + 0.5) - 1])
    rates += 1 / excess[-1]
    ks = fastmath.log1p(-rates[:, None] * excess).mean(-1)
    rate = jax.nn.softmax(n * (jnp.log(-rates / ks) - ks)) @ rates
    k = jnp.log1p(-rate * excess).mean()
    return (n * k + 5) / (n + 10), -k / rate


def smoothed(log_weights: Array) -> tuple[Array, Array]:
    """Returns normalised log weights whose largest follow a fitted Pareto law, and its shape k."""
    size = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    log_weights = log_weights - log_weights.max()
    # A CPU selects float32 many times as fast as it sorts.
    places = lax.top_k(log_weights.astype(np.float32), size + 1)[1][::-1]
    cutoff, tail = jnp.split(jnp.exp(log_weights[places]), [1])
    k, scale = fit_pareto(jnp.maximum(tail - cutoff, 0))
    quantiles = scale * jnp.expm1(-k * np.log1p(-(np.arange(size) + 0.5) / size)) / k
    smooth = jnp.minimum(jnp.log(cutoff + quantiles), 0)
    log_weights = jnp.asarray(log_weights).at[places[1:]].set(smooth)
    return log_weights - logsumexp(log_weights), k


class WeightedDraws(NamedTuple):
    """Points of a `ModelPosterior`, with the weights that make them draws from it."""

    points: Array
    log_weights: Array
    k: Array  # the Pareto shape of the weights' tail

    @property
    def weights(self) -> Array:
        return jnp.exp(self.log_weights)

    @property
    def ess(self) -> Array:
        """Returns the effective sample size."""
        return 1 / (self.weights**2).sum()

    @property
    def reliable(self) -> Array:
        return (self.k <= MOST_K) & (self.ess >= LEAST_ESS)

    def has_mass(self, region: Array) -> Array:
        """Returns whether a region, which flags draws along its last axis, has any probability."""
        return jnp.where(region, self.weights, 0).sum(-1) > 1e-9

    def expectation(self, values: SignedLogs, moment: Moment) -> tuple[Array, Array]:
        """Returns one quantity's Bayes estimate, and the log of its terms' mean size.

        The estimate is nan if it is not defined, or if a few draws decide it.
        """
        log_term = moment.log_term(values)
        undefined = jnp.isnan(log_term) | ((values.sign < 0) & moment.needs_positive)
        weighted = self.log_weights + jnp.where(undefined, -jnp.inf, log_term)
        weighted = jnp.where(self.log_weights > _WEIGHTLESS, weighted, -jnp.inf)
        log_size, shares = logsumexp(weighted), jax.nn.softmax(weighted)
        mean = jnp.exp(log_size) * (values.sign @ shares)
        estimate = jnp.where(moment.is_mean, mean, moment.estimate(log_size))
        # A heavy tail matters only if its draws carry a share of the sum.
        steady = (smoothed(weighted)[1] <= MOST_K) | (1 / (shares**2).sum() >= LEAST_ESS)
        estimate = jnp.where(steady & ~self.has_mass(undefined), estimate, jnp.nan)
        return jnp.where(log_size == -jnp.inf, moment.estimate(log_size), estimate), log_size

    def marginal(self, values: Array) -> "WeightedValues":
        """Returns the distribution of one quantity, from its value at each draw."""
        undefined = jnp.isnan(values)
        ordered, weights = lax.sort_key_val(
            jnp.asarray(values), jnp.exp(self.log_weights), -1, False
        )
        return WeightedValues(
            jnp.where(self.has_mass(undefined), jnp.nan, ordered), jnp.cumsum(weights)
        )


class WeightedValues(NamedTuple):
    """One quantity's sorted draws, with the probability up to each."""

    ordered: Array
    below: Array

    def quantile(self, probability: Array) -> Array:
        inside = jnp.clip(probability, 1e-8, 1 - 1e-8)  # past draws that have no weight
        return self.ordered[jnp.searchsorted(self.below, inside)]

    def shortest(self, level: Array) -> Array:
        """Returns the ends of the shortest interval that has the probability `level`."""
        ends = self.quantile(_SHARES * (1 - level) + level * np.array([[0], [1]]))
        return ends[:, jnp.where(ends[1] < jnp.inf, ends[1] - ends[0], jnp.inf).argmin()]


def importance_sample(laplace: Laplace, stream: Stream) -> WeightedDraws:
    """Returns weighted draws of the posterior, from the random numbers of `stream`."""
    posterior, size = laplace.posterior, laplace.posterior.size

    def propose(centre: Array, root: Array, stream: Stream, count: int) -> tuple[Array, Array]:
        uniform = stream.uniform(count * (size + 1), root.dtype).reshape(-1, count)
        # Student's t with 2 degrees of freedom, whose χ² is exponential.
        scores = ndtri(uniform[1:]) / jnp.sqrt(-fastmath.log(uniform[0]))
        points = centre + (root @ scores).T
        log_proposal = -(size + 2) / 2 * fastmath.log1p((scores**2).sum(0) / 2)
        return points, posterior.densities(points).log - log_proposal

    def adapt(number: Array, proposal: tuple[Array, Array]) -> tuple[Array, Array]:
        centre, root = proposal
        points, log_weights = propose(centre, root, stream.at(number + 1), _PILOT_DRAWS)
        weights = jax.nn.softmax(log_weights)
        trust = 1 / (1 + 5 * size * (weights**2).sum())  # a few heavy draws move it little
        mean = weights @ points
        covariance = (weights * (points - mean).T) @ (points - mean)
        covariance = trust * covariance + (1 - trust) * root @ root.T
        return centre + trust * (mean - centre), inverse_root(invert_definite(covariance))

    centre, root = lax.fori_loop(0, _PILOTS, adapt, (jnp.zeros(size), laplace.root))
    points, log_weights = propose(centre, root, stream.at(0), DRAWS)
    return WeightedDraws(points, *smoothed(log_weights))
