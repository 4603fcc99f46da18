"""Covariances and influences of an estimate, in the coordinates of `Model.retract`.

All but `covariances` are pure functions of one sample.
"""

import weakref
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.observations import has_errors
from iwjax.data.transforms import sanitise
from iwjax.engine import progress, pytrees
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, exact_products
from iwjax.estimators.centring import leanings
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.replicates import Replicates
from iwjax.objectives.derivatives import FEW_COLUMNS
from iwjax.sampling.clusters import cluster_totals, is_clustered
from iwjax.sampling.resampling import Resampling
from iwjax.solvers.linear import hold, invert_definite

BOOTSTRAP_RESAMPLES = 256  # a standard error to within about 5%
_STANDARD_ERROR_STREAM = 1


class Covariances(NamedTuple):
    """An estimate's covariance matrices in two coordinates, and its parameters' standard errors."""

    of_steps: Array
    of_params: Array
    stderr: Array
    leanings: Array  # of the resamples that gave them, if any did


_COMPUTED: weakref.WeakKeyDictionary[Estimation, Covariances] = weakref.WeakKeyDictionary()


def covariances(estimation: Estimation) -> Covariances:
    """Returns each sample's covariances, from the estimator's `uncertainty`. They are cached."""
    if estimation not in _COMPUTED:
        plan, streams, copies = None, None, 2
        if estimation.estimator.uncertainty == "bootstrap":
            plan, copies = estimation.plan(BOOTSTRAP_RESAMPLES), BOOTSTRAP_RESAMPLES
            batch = estimation.data.batch_shape
            streams = Stream.from_seed(0).for_batch(batch, _STANDARD_ERROR_STREAM, of=estimation)
        kernel = bind(_covariances, plan)
        with progress.doing("Finding standard errors"):
            _COMPUTED[estimation] = estimation.map(kernel, streams, memory_factor=copies)
    return _COMPUTED[estimation]


def jacobian(function: Callable[[Estimate], Array], estimate: Estimate) -> Array:
    """Returns the derivatives of a vector of quantities in the steps, with a row for each."""
    origin = estimate.model.origin(estimate.params)
    return jax.jacfwd(lambda step: function(estimate.retract(step)))(origin)


def standard_errors(rows: Array, covariance: Array) -> Array:
    """Returns the standard errors of the quantities whose `jacobian` has these `rows`.

    This is the delta method. Each row is scaled first, so that its square cannot overflow.
    """
    unit = jax.lax.stop_gradient(jnp.abs(rows).max(-1, initial=0))
    rows = rows / jnp.where(unit > 0, unit, 1)[:, None]
    if len(covariance) <= FEW_COLUMNS:  # under `vmap`, elementwise code beats a tiny product
        variance = (rows[:, :, None] * covariance * rows[:, None, :]).sum((1, 2))
    else:
        variance = (rows @ covariance * rows).sum(1)
    return unit * jnp.sqrt(pytrees.mask_gradients(variance > 0, variance))


def asymptotic_covariance(estimation: Estimation) -> Array:
    """Returns the covariance of the steps without resampling. It is 0 for a parameter on a bound.

    For a method with bootstrap errors this is the likelihood's, which is right only up to a factor:
    enough to studentise a resample, and never shown as a standard error.
    """
    ok = estimation.estimate.ok
    if estimation.estimator.uncertainty == "observed information":
        covariance = _inverse(_observed_information(estimation), estimation.active())
        if has_errors(estimation.data):  # Murphy and Topel's (1985) term
            effect = _scores_by_calibration(estimation) @ covariance
            covariance += (estimation.data.weights[:, None] * effect).T @ effect
        return jnp.where(ok, covariance, jnp.nan)
    if not estimation.model.sampling.has_usual_likelihood:  # a row may have no score of its own
        information = -jax.jacfwd(jax.grad(estimation.loglik))(estimation.origin())
        return jnp.where(ok, _inverse(information, estimation.active()), jnp.nan)
    data = pytrees.mask_gradients(ok, estimation.data)
    effect, weight = influence(pytrees.replace(estimation, data=data)), data.weights
    if is_clustered(data):
        totals = cluster_totals(data, effect)
        return jnp.where(ok, totals.T @ totals, jnp.nan)
    if not data.is_random:  # one observation a point, whatever its weight
        points = (weight > 0).sum()
        weight = weight**2 * points / (points - len(estimation.model.names))
    return jnp.where(ok, (weight[:, None] * effect).T @ effect, jnp.nan)


def influence(estimation: Estimation) -> Array:
    """Returns the step by which one unit of each observation moves the estimate, a row for each."""
    data, estimate = estimation.data, estimation.estimate

    def informative_terms(at: Estimate) -> Array:
        terms = at.model.loglik_terms(at.params, sanitise(data))
        return data.keep(jnp.where(terms > -jnp.inf, terms, 0), 0)

    # A regression's coefficients would make poor coordinates.
    if estimation.model.predictor.by_unit and estimation.method.by_likelihood:
        information = _observed_information(estimation)
        scores = jacobian(informative_terms, estimate)
        if has_errors(data):
            scores += _scores_by_calibration(estimation)
        return scores @ _inverse(information, estimation.active())
    if estimation.estimator.uncertainty == "bootstrap":
        scores = jacobian(informative_terms, estimate)
        return scores @ _inverse((data.weights[:, None] * scores).T @ scores, estimation.active())
    effect = _as_steps(estimate, parameter_influence(estimation))
    # Plotting positions also feel n itself, which is no sampling noise.
    return effect - (data.weights[:, None] * effect).sum(0) / data.n if data.is_random else effect


def parameter_influence(estimation: Estimation) -> Array:
    """Returns the derivatives of the parameters in the weights, a row for each observation."""
    data, estimate = estimation.data, estimation.estimate

    def parameters(weights: Array) -> Array:
        weighted = data.with_weights(weights)
        return estimation.estimator.attached(estimate, weighted, estimation.known).vector()

    return jnp.where(estimate.ok, jax.jacrev(parameters)(data.weights).T, jnp.nan)


def _scores_by_calibration(estimation: Estimation) -> Array:
    """Returns how each observation moves the whole score, through the covariates' moments."""
    data = sanitise(estimation.data)

    def by_weights(at: Estimate) -> Array:
        def loglik(weights: Array) -> Array:
            return data.total(at.model.loglik_terms(at.params, data.with_weights(weights)))

        return jax.grad(loglik)(data.weights)

    return jacobian(by_weights, estimation.estimate)


def _covariances(plan: Resampling | None, estimation: Estimation, stream: Stream) -> Covariances:
    leaning: Array = jnp.zeros_like(nothing := estimation.origin(), jnp.int32)
    if not estimation.model.parameters:
        return Covariances(jnp.diag(nothing), jnp.diag(nothing), nothing, leaning)
    if plan is None:
        covariance = asymptotic_covariance(estimation)
        active = estimation.active()
    else:
        estimate = estimation.estimate
        refits = Replicates(estimation, plan, stream, BOOTSTRAP_RESAMPLES).estimates()
        covariance = _bootstrap_covariance(estimate, refits)
        leaning = leanings(estimation, plan, jax.vmap(Estimate.vector)(refits), estimate.vector())
        active = jnp.zeros(len(covariance), bool)
    rows = jacobian(Estimate.vector, estimation.estimate)
    cov = jnp.where(active[:, None] | active, jnp.nan, rows @ covariance @ rows.T)
    stderr = jnp.where(active, jnp.nan, standard_errors(rows, covariance))
    return Covariances(covariance, cov, stderr, leaning)


def _bootstrap_covariance(estimate: Estimate, refits: Estimate) -> Array:
    steps = jax.vmap(_step_between, (None, 0))(estimate, refits)
    steps = steps - jnp.nanmean(steps, 0)
    usable = ~jnp.isnan(steps[:, :1])
    steps = jnp.where(usable, steps, 0)
    return jnp.where(usable.sum() > 1, steps.T @ steps / (usable.sum() - 1), jnp.nan)


def _step_between(source: Estimate, refit: Estimate) -> Array:
    # At a limit the parameters are infinite, and would leave no variance to report.
    change = refit.vector() - source.vector()
    return _as_steps(source, jnp.where(refit.at_limit, jnp.nan, change))


@jax.custom_jvp
def _observed_information(estimation: Estimation) -> Array:
    """Returns the objective's Hessian, by a formula if there is one. Autodiff gives its slopes."""
    params, sample = estimation.estimate.params, sanitise(estimation.data)
    tuned = estimation.method.tuned_information(estimation.model, params, sample)
    return _hessian(estimation) if tuned is None else tuned


@_observed_information.defjvp
def _information_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    with exact_products():  # this is traced later than the kernel, and so outside its setting
        return jax.jvp(_hessian, primals, tangents)


def _hessian(estimation: Estimation) -> Array:
    return jax.jacfwd(jax.grad(estimation.objective))(estimation.origin())


def _inverse(information: Array, active: Array) -> Array:
    return jnp.where(active[:, None] | active, 0, invert_definite(hold(information, active)))


def _as_steps(estimate: Estimate, changes: Array) -> Array:
    """Returns the steps that make these `changes` of the parameters, row by row, to first order."""
    rows = jacobian(Estimate.vector, estimate)
    unit = jnp.abs(rows).max(-1)
    rows = jnp.where(unit[:, None] > 0, rows / unit[:, None], jnp.eye(len(unit), dtype=unit.dtype))
    return (changes / jnp.where(unit > 0, unit, 1)) @ jnp.linalg.inv(rows).T
