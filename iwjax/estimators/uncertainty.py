"""Covariances and influences of one estimate, in the coordinates of `Estimator.moved`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from iwjax.data.curve import Curve
from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import pytrees
from iwjax.engine.batching import map_replicates
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.likelihood.log_location_scale import line_information
from iwjax.solvers.linear import hold, invert_definite

BOOTSTRAP_RESAMPLES = 256  # a standard error to within about 5%

Measure = Callable[[Estimate], Array]


def origin(estimator: Estimator, estimate: Estimate) -> Array:
    return jnp.zeros(len(estimator.names), estimate.dist.loc.dtype)


def parameter_vector(estimator: Estimator, estimate: Estimate) -> Array:
    return jnp.stack(list(estimator.params(estimate).values()))


def slopes(estimator: Estimator, measure: Measure, estimate: Estimate) -> Array:
    """The derivatives of a vector of quantities, one row each."""
    return jax.jacfwd(lambda step: measure(estimator.moved(estimate, step)))(
        origin(estimator, estimate)
    )


def standard_errors(rows: Array, covariance: Array) -> Array:
    """The delta method, without squaring a quantity's unit."""
    unit = jax.lax.stop_gradient(jnp.abs(rows).max(-1))
    rows = rows / jnp.where(unit > 0, unit, 1)[:, None]
    return unit * jnp.sqrt((rows[:, :, None] * covariance * rows[:, None, :]).sum((1, 2)))


def refit(
    estimator: Estimator,
    plan: Resampling,
    sample: Sample,
    truth: Estimate,
    loc: Array,
    stream: Stream,
) -> tuple[Sample, Estimate]:
    """One resample, drawn at `truth`, and its estimate."""
    resample = pytrees.replace(plan.draw(sample, truth.dist, truth.rate, stream), scheme=None)
    # Cases can be drawn without an estimate, but then there is nothing to resample for.
    resample = pytrees.replace(resample, time=jnp.where(truth.ok, resample.time, jnp.nan))
    return resample, estimator.estimate(resample, loc)


def covariance(
    estimator: Estimator,
    plan: Resampling | None,
    sample: Sample,
    estimate: Estimate,
    loc: Array,
    stream: Stream,
) -> Array:
    """By the method's own `uncertainty`; only a bootstrap needs `plan` and `stream`."""
    if estimator.method.uncertainty != "bootstrap":
        return spread(estimator, sample, estimate, loc)
    args = (sample, estimate, loc, stream)
    width = plan.size * estimator.memory_factor  # type: ignore[union-attr]
    steps = map_replicates(
        bind(_bootstrap_step, estimator, plan), args, (), width, BOOTSTRAP_RESAMPLES
    )
    steps = steps - jnp.nanmean(steps, 0)
    usable = ~jnp.isnan(steps[:, :1])
    steps = jnp.where(usable, steps, 0)
    return jnp.where(usable.sum() > 1, steps.T @ steps / (usable.sum() - 1), jnp.nan)


def spread(estimator: Estimator, sample: Sample, estimate: Estimate, loc: Array) -> Array:
    """A covariance that needs no resampling. A parameter on a bound has none of it.

    For a method with bootstrap errors this is the likelihood's, which is right only up to a factor:
    enough to studentise a resample, and never shown as a standard error.
    """
    sample = pytrees.mask_gradients(estimate.ok, sample)
    if estimator.method.uncertainty == "observed information":

        def loss(step: Array) -> Array:
            return -estimator.loglik(sample, estimator.moved(estimate, step))

        information = jax.jacfwd(jax.grad(loss))(origin(estimator, estimate))
        result = _inverse(information, estimator.held(estimate))
    else:
        effect, weight = influence(estimator, sample, estimate, loc), sample.weights
        if isinstance(sample, Curve):  # one observation a point, whatever its weight
            points = (weight > 0).sum()
            weight = weight**2 * points / (points - len(estimator.names))
        result = (weight[:, None] * effect).T @ effect
    return jnp.where(estimate.ok, result, jnp.nan)


def quick_spread(estimator: Estimator, sample: Sample, estimate: Estimate, loc: Array) -> Array:
    """`spread`, by the tuned kernel where there is one. It has no derivative."""
    tuned = issubclass(estimator.family, LogLocationScale) and estimator.location == "known"
    simple = sample.kind != "interval" and not sample.truncated
    if not (tuned and simple and estimator.method.uncertainty == "observed information"):
        return spread(estimator, sample, estimate, loc)
    information = line_information(estimate.dist, sanitise(sample))
    if estimator.fits_rate:
        information = jnp.pad(information, (0, 1)).at[2, 2].set(sample.n - sample.events)
    return _inverse(information, estimator.held(estimate))


def influence(estimator: Estimator, sample: Sample, estimate: Estimate, loc: Array) -> Array:
    """Each observation's effect for each unit of its count, one row each; see `spread`."""
    if estimator.method.uncertainty == "bootstrap":
        scores = slopes(estimator, _informative_terms(estimator, sample), estimate)
        outer = (sample.weights[:, None] * scores).T @ scores
        return scores @ _inverse(outer, estimator.held(estimate))
    effect = _as_steps(estimator, estimate, parameter_influence(estimator, sample, estimate, loc))
    if isinstance(sample, Curve):
        return effect
    # Plotting positions also feel n itself, which is no sampling noise.
    return effect - (sample.weights[:, None] * effect).sum(0) / sample.n


def parameter_influence(
    estimator: Estimator, sample: Sample, estimate: Estimate, loc: Array
) -> Array:
    """d(parameters)/d(weight), one row for each observation."""

    def parameters(weights: Array) -> Array:
        attached = estimator.attached(estimate, sample.with_weights(weights), loc)
        return parameter_vector(estimator, attached)

    return jnp.where(estimate.ok, jax.jacrev(parameters)(sample.weights).T, jnp.nan)


def _informative_terms(estimator: Estimator, sample: Sample) -> Measure:
    def terms(estimate: Estimate) -> Array:
        values = estimator.loglik_terms(sample, estimate)
        return sample.keep(jnp.where(values > -jnp.inf, values, 0), 0)

    return terms


def _inverse(information: Array, held: Array) -> Array:
    return jnp.where(held[:, None] | held, 0, invert_definite(hold(information, held)))


def _as_steps(estimator: Estimator, estimate: Estimate, changes: Array) -> Array:
    """Changes of the parameters, one a row, in the coordinates of `moved` to first order."""
    rows = slopes(estimator, bind(parameter_vector, estimator), estimate)
    unit = jnp.abs(rows).max(-1)
    rows = jnp.where(unit[:, None] > 0, rows / unit[:, None], jnp.eye(len(unit), dtype=unit.dtype))
    return (changes / jnp.where(unit > 0, unit, 1)) @ jnp.linalg.inv(rows).T


def _bootstrap_step(
    estimator: Estimator,
    plan: Any,
    sample: Sample,
    estimate: Estimate,
    loc: Array,
    stream: Stream,
    index: Array,
) -> Array:
    found = refit(estimator, plan, sample, estimate, loc, stream.at(index))[1]
    change = parameter_vector(estimator, found) - parameter_vector(estimator, estimate)
    return _as_steps(estimator, estimate, change)
