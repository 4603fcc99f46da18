"""Lindley's (1980) approximation to a posterior expectation, with derivatives from autodiff."""

from typing import cast

import jax
import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.data.transforms import above
from iwjax.distributions import InverseWeibull
from iwjax.engine.precision import Array
from iwjax.estimators.choice import METHODS
from iwjax.estimators.estimator import Estimator
from iwjax.inference.bayes.log_posterior import log_objective
from iwjax.inference.bayes.priors import Prior
from iwjax.inference.bayes.values import MODEL, Moment, Values, at
from iwjax.inference.quantities import Quantities
from iwjax.solvers.linear import invert_definite


def lindley(
    objective: str, quantities: Quantities, sample: Sample, loc: Array, prior: Prior, moment: Moment
) -> Array:
    """Each quantity's estimate from E[h] ≈ h + ½·h_ij·σ_ij + h_i·σ_ij·(ρ_j + ½·L_jkl·σ_kl).

    L is the log-likelihood, σ the inverse of -L_ij and ρ the log prior, all at the maximum of L.
    The coordinates are the shape and the scale, as is usual, each as a multiple of its estimate.
    """
    method = METHODS["mps" if objective == "spacings" else "mle"]()
    best = cast(InverseWeibull, Estimator(method, MODEL).estimate(sample, {"loc": loc}).dist)
    one, shifted = jnp.ones(2), above(sample, loc)

    def parameters(point: Array) -> tuple[Array, Array]:
        return best.shape * point[0], best.scale * point[1]

    def log_likelihood(point: Array) -> Array:
        return log_objective(objective, at(*parameters(point), 0 * loc).dist, shifted)

    def curvature(point: Array) -> tuple[Array, Array]:
        return (jax.jacfwd(jax.jacfwd(log_likelihood))(point),) * 2

    def log_prior(point: Array) -> Array:
        return prior.log_density(*map(jnp.log, parameters(point))) - jnp.log(point).sum()

    def value(point: Array) -> Array:
        return quantities(at(*parameters(point), loc))

    third, second = jax.jacfwd(curvature, has_aux=True)(one)
    covariance = invert_definite(-second)
    prior_there, pull = jax.value_and_grad(log_prior)(one)
    shift = covariance @ (pull + jnp.einsum("jkl,kl->j", third, covariance) / 2)
    centre, slope = value(one), jax.jacfwd(value)(one)
    change = slope @ shift + jnp.einsum("qij,ij->q", jax.hessian(value)(one), covariance) / 2

    # By the chain rule through h = |g|^power·exp(-rate·g), relative to h, which may overflow.
    relative = jnp.where(moment.power == 0, -moment.rate, moment.power / centre)
    scaled = relative[:, None] * slope
    bend = jnp.einsum("qi,ij,qj->q", scaled, covariance, scaled) / 2
    bend *= jnp.where(moment.power == 0, 1, 1 - jnp.reciprocal(moment.power))
    log_term = moment.log_term(Values(jnp.sign(centre), jnp.log(jnp.abs(centre))))
    estimate = moment.estimate(log_term + jnp.log1p(relative * change + bend))
    estimate = jnp.where((centre > 0) | (moment.power == 0), estimate, jnp.nan)
    estimate = jnp.where(moment.is_mean, centre + change, estimate)
    return jnp.where(jnp.isfinite(prior_there), estimate, jnp.nan)
