"""Maximum likelihood under any censoring for the families that are not log-location-scale."""

import functools
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp

from iwjax.data.observations import Observations, at_most_right_censored, is_complete, typical_time
from iwjax.data.sample import Sample
from iwjax.data.transforms import as_right_censored, map_times
from iwjax.distributions import Distribution, Exponential
from iwjax.distributions.birnbaum_saunders import concave_member, concave_terms
from iwjax.distributions.by_tails import ByTails, right_censored_terms
from iwjax.distributions.inverse_gaussian import mean_step
from iwjax.distributions.parameters import D, is_valid, rescaled, retract
from iwjax.distributions.special.calculus import Jet
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.estimators.tuned.complete import birnbaum_saunders, inverse_gaussian
from iwjax.sampling.likelihood import loglik
from iwjax.solvers.newton import Expander, Expansion, Minimum, expand_forward, minimize

_minimize = functools.partial(minimize, tolerance=1e-13, max_steps=100)


def in_own_unit(solve: Callable[[Observations], FittedDist], sample: Observations) -> FittedDist:
    """Returns the fit by `solve`, which sees the sample in units of its largest time."""
    unit = typical_time(sample)
    dist, outcome = solve(map_times(lambda time: time / unit, sample))
    scaled = rescaled(dist, unit)
    vanished = [(vars(scaled)[k] == 0) & (vars(dist)[k] != 0) for k in dist.parameters]
    lost = jnp.stack(vanished).any()
    return FittedDist(scaled, first_of((lost, Outcome.OUT_OF_RANGE), otherwise=outcome))


def climb(
    chart: Callable[[Array], Distribution],
    sample: Observations,
    start: Array,
    bounds: tuple[Array, Array] | None = None,
    noise: ArrayLike = 0.0,
) -> Minimum:
    """Returns the likelihood's maximum. `noise` is its rounding error per failure, in eps."""

    def loss(point: Array) -> Array:
        # The solver allows for rounding in proportion to the value.
        return noise - loglik(chart(point), sample) / sample.events

    return _minimize(expand_forward(loss), start, bounds=bounds)


def _summed(terms: Callable[[Array], Jet], sample: Observations, noise: ArrayLike) -> Expander:
    """Returns the loss of `climb` for right-censored data, from terms with their derivatives."""
    certain = ~sample.event & (sample.time <= 0)  # survival to loc adds nothing

    def expansion(point: Array) -> Expansion:
        means = -sample.total(jnp.where(certain, 0, jnp.stack(terms(point)))) / sample.events
        return Expansion(noise + means[0], means[1:3], jnp.stack([means[3:5], means[4:]]))

    return expansion


def outcome_of_climb(sample: Observations, found: Array) -> Array:
    """Returns OK if a maximum was `found`. Otherwise, censored data are taken to have none."""
    return first_of((~found, Outcome.NOT_CONVERGED if is_complete(sample) else Outcome.NO_OPTIMUM))


def solve_from_complete(
    solve: Callable[[Observations, bool], D],
    sample: Observations,
    run_off: Callable[[D], ArrayLike] | None = None,
) -> FittedDist:
    """Returns the fit by `solve(sample, exact)`, or if censored, by a search that starts there.

    A censored fit may run to a limit outside the family, ever more slowly. One whose first step
    reaches `run_off(start)`, in units of -log(eps), is taken to do so. For right-censored data
    the family must be a `ByTails`.
    """
    if is_complete(sample):
        dist = solve(sample, True)
        return FittedDist(dist, first_of((~is_valid(dist), Outcome.OUT_OF_RANGE)))
    start, zero = solve(_as_complete(sample), False), jnp.zeros(2, sample.time.dtype)
    chart, shape = functools.partial(retract, start), vars(start)["shape"]
    # In a narrow distribution, the rounding of a log time is a larger part of its spread.
    noise, bounds = jnp.sqrt(shape + 1 / shape), None
    if run_off is not None:
        far = run_off(start) * -jnp.log(jnp.finfo(zero.dtype).eps)
        bounds = zero - jnp.inf, jnp.array([far, jnp.inf], zero.dtype)
    if at_most_right_censored(sample):
        terms = functools.partial(
            right_censored_terms, cast(ByTails, start), y=sample.time, event=sample.event
        )
        found = _minimize(_summed(terms, sample, noise), zero, bounds=bounds)
    else:
        found = climb(chart, sample, zero, bounds, noise)
    inside = found.converged & (bounds is None or (found.point < bounds[1]).all())
    return FittedDist(chart(found.point), outcome_of_climb(sample, inside))


def solve_inverse_gaussian(sample: Observations) -> FittedDist:
    return solve_from_complete(inverse_gaussian, sample, lambda start: 0.5 / mean_step(start))


def solve_birnbaum_saunders(sample: Observations) -> FittedDist:
    """Returns the fit; under right censoring, in coordinates where the limit is a bound."""
    if is_complete(sample) or not at_most_right_censored(sample):
        return solve_from_complete(birnbaum_saunders, sample, run_off=lambda _: 0.25)
    start = birnbaum_saunders(_as_complete(sample), False)
    here, floor = jnp.array([[1, 0], [0, -jnp.inf]], sample.time.dtype)
    terms = concave_terms(start, sample.time, sample.event)
    found = _minimize(_summed(terms, sample, 0.0), here, bounds=(floor, here + jnp.inf))
    inside = found.converged & (found.point[0] > 0)
    return FittedDist(concave_member(start, found.point), outcome_of_climb(sample, inside))


def solve_exponential(sample: Observations) -> FittedDist:
    rough = as_right_censored(sample)
    exposure = rough.total(jnp.maximum(rough.time, 0))
    if sample.truncated and sample.kind != "interval":
        exposure = sample.total(jnp.maximum(sample.time, 0) - jnp.maximum(sample.entry, 0))
    scale = exposure / sample.events
    dist = pytrees.unchecked(Exponential, scale=scale, loc=jnp.zeros_like(scale))
    if sample.kind != "interval":
        return FittedDist(dist, first_of((~(scale > 0), Outcome.NO_OPTIMUM)))
    found = climb(functools.partial(retract, dist), sample, jnp.zeros(1, scale.dtype))
    # Unless some unit is known to have lived for a while, the scale runs to 0.
    lived = sample.keep(sample.time > jnp.maximum(sample.entry, 0), False).any()
    return FittedDist(retract(dist, found.point), outcome_of_climb(sample, found.converged & lived))


def _as_complete(sample: Observations) -> Sample:
    """Returns the failures and the units censored late as exact values, for a start.

    The censored units together get no more weight than the failures.
    """
    rough = as_right_censored(sample)
    failed = rough.event
    logs = fastmath.log(jnp.where(failed, rough.time, 1))
    late = ~failed & (rough.time > jnp.exp(rough.total(logs) / sample.events))
    share = jnp.minimum(1, sample.events / rough.total(late.astype(logs.dtype)))
    weights = rough.weights * jnp.where(failed, 1, late * share)
    return Sample(jnp.where(failed | late, rough.time, 1)).with_weights(weights)
