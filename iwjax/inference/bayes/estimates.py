"""A batch's Bayes estimates under one loss, by quadrature or Lindley's (1980) approximation."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.data.transforms import above
from iwjax.distributions import InverseWeibull
from iwjax.engine.batch.batching import repeat, take
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, eagerly
from iwjax.estimators.choice import METHODS
from iwjax.estimators.estimate import Outcome
from iwjax.estimators.estimator import Estimator
from iwjax.inference.bayes import expectations
from iwjax.inference.bayes.base_prior import Prior
from iwjax.inference.bayes.integrands import (
    Moment,
    SignedLogs,
    estimate_at,
    log_objective,
    sampling_of,
)
from iwjax.inference.bayes.posterior_batch import LARGEST_ERROR, TARGET_ERROR, PosteriorBatch
from iwjax.inference.bayes.summaries import warn_of_nan, why_undefined
from iwjax.inference.bayes.transport import SCORES
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Model
from iwjax.solvers.linear import invert_definite


def by_quadrature(batch: PosteriorBatch, quantities: Quantities, moment: Moment) -> np.ndarray:
    """Returns the estimates by sample and quantity: nan, with a warning, where inaccurate."""
    if moment.is_mean:
        found = batch.summarise(bind(expectations.mean, quantities))
    else:
        found = batch.summarise(bind(expectations.expectation, quantities), moment)
    proper = (batch.outcome == Outcome.OK)[:, None]
    rows, index = np.nonzero(proper & ~(found.error <= TARGET_ERROR))
    if len(rows):
        value, error = _on_own_grids(batch, quantities, moment, rows, index, found)
        better = ~(found.error[rows, index] < error) & ~np.isnan(error)
        chosen = rows[better], index[better]
        found.estimate[chosen], found.error[chosen] = value[better], error[better]
    unresolved = proper & ~(found.error <= LARGEST_ERROR)
    why = (
        "its posterior moment could not be integrated accurately, as it is close to infinite or "
        "the function has a pole or a jump. Use the median, or a prior with a narrower shape_range"
    )
    warn_of_nan(quantities, unresolved, "The Bayes estimate", why)
    undefined = proper & ~unresolved & np.isnan(found.estimate)
    warn_of_nan(quantities, undefined, "The Bayes estimate", why_undefined(moment))
    return np.where(unresolved, np.nan, found.estimate)


def _on_own_grids(
    batch: PosteriorBatch,
    quantities: Quantities,
    moment: Moment,
    rows: np.ndarray,
    index: np.ndarray,
    found: expectations.Expectation,
) -> tuple[Array, Array]:
    """Returns (estimate, relative error), as ratios of integrals that each get their own grid."""
    kernel = bind(expectations.log_weighted_total, batch.objective, quantities)

    def starts(outlying: bool) -> Array:
        largest = bind(expectations.largest_term, quantities, outlying)
        return batch.summarise(largest, moment)[rows, index]

    def integral(moment: Moment, sign: float, start: Array) -> tuple[Array, ...]:
        repeated, signs = repeat((moment, sign), len(rows))
        return batch.map_samples(kernel, rows, repeated, index, signs, start)

    start, outlying = starts(False), found.outlying[rows, index]
    if outlying.any():
        further = starts(True)
        start = np.where(outlying[:, None, None] & ~np.isnan(further), further, start)
    middle, transports = len(SCORES) // 2, take(batch.transports, rows)
    log_slope = transports.log_slope[:, middle]
    with eagerly(True):
        centre = transports.frame.logs(log_slope, transports.offset[:, middle, middle])
    whole, whole_error, _ = integral(Moment(0.0, 0.0), 1.0, np.stack(centre, -1))
    above, error, ends = integral(moment, 1.0, start[:, 0])
    with np.errstate(all="ignore"):
        # A grid about a peak at small shapes must cover the bulk too, unless that is negligible.
        dwarfs = above - whole > found.log_size[rows, index] - np.log(TARGET_ERROR)
        error = np.where(outlying & ~(dwarfs | (ends[:, 1] > log_slope)), np.nan, error)
        estimate = moment.estimate(above - whole)
        if moment.is_mean:
            below, other_error, _ = integral(moment, -1.0, start[:, 1])
            return estimate - np.exp(below - whole), error + other_error + whole_error
        unit = np.abs(moment.power if moment.power else above - whole)
        return estimate, (error + whole_error) / np.minimum(unit, 1)


def by_lindley(batch: PosteriorBatch, quantities: Quantities, moment: Moment) -> Array:
    """Returns Lindley's estimates by sample and quantity: nan, with a warning, where they fail."""
    rows, kernel = batch.rows, bind(lindley, batch.objective, quantities)
    value = batch.map_samples(kernel, rows, repeat(moment, len(rows)), light=True)
    value = where_finite(batch, quantities, moment, value)
    why = (
        "it broke down, as there is no MLE that the prior allows or the sample is too small for "
        f"it; or {why_undefined(moment)}"
    )
    missing = np.isnan(value) & (batch.outcome == Outcome.OK)[:, None]
    warn_of_nan(quantities, missing, "Lindley's approximation", why)
    return value


def where_finite(
    batch: PosteriorBatch, quantities: Quantities, moment: Moment, value: Array
) -> Array:
    """Returns the approximate estimate `value`, or its limit where the moment diverges."""
    return batch.summarise(bind(expectations.limit, quantities), moment).or_else(value)


def lindley(
    objective: str, quantities: Quantities, sample: Sample, loc: Array, prior: Prior, moment: Moment
) -> Array:
    """Returns each estimate from E[h] ≈ h + ½·h_ij·σ_ij + h_i·σ_ij·(ρ_j + ½·L_jkl·σ_kl).

    L is the log-likelihood, σ the inverse of -L_ij and ρ the log prior, all at the maximum of L.
    The coordinates are the shape and the scale, as is usual, each as a multiple of its estimate.
    """
    method = METHODS["mps" if objective == "spacings" else "mle"]()
    model = Model(InverseWeibull, sampling=sampling_of(sample))
    best = cast(InverseWeibull, Estimator(method, model).estimate(sample, {"loc": loc}).dist)
    one, shifted = jnp.ones(2), above(sample, loc)

    def parameters(point: Array) -> tuple[Array, Array]:
        return best.shape * point[0], best.scale * point[1]

    def log_likelihood(point: Array) -> Array:
        return log_objective(objective, estimate_at(*parameters(point), 0 * loc).dist, shifted)

    def curvature(point: Array) -> tuple[Array, Array]:
        return (jax.jacfwd(jax.jacfwd(log_likelihood))(point),) * 2

    def log_prior(point: Array) -> Array:
        return prior.log_density(*map(jnp.log, parameters(point))) - jnp.log(point).sum()

    def value(point: Array) -> Array:
        return quantities(estimate_at(*parameters(point), loc))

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
    log_term = moment.log_term(SignedLogs(jnp.sign(centre), jnp.log(jnp.abs(centre))))
    estimate = moment.estimate(log_term + jnp.log1p(relative * change + bend))
    estimate = jnp.where((centre > 0) | (moment.power == 0), estimate, jnp.nan)
    estimate = jnp.where(moment.is_mean, centre + change, estimate)
    return jnp.where(jnp.isfinite(prior_there), estimate, jnp.nan)
