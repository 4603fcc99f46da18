"""A method bound to a model: one pure, differentiable function from a sample to its estimate."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import jax.numpy as jnp
from jax import lax

from iwjax.data import validity
from iwjax.data.curve import Curve
from iwjax.data.sample import Sample
from iwjax.data.transforms import above, sanitise
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.methods.base import Method, Solution
from iwjax.estimators.methods.descent import Descent
from iwjax.estimators.models import location_search as free_location
from iwjax.estimators.status import Outcome, first_of, is_ok
from iwjax.objectives import likelihood
from iwjax.solvers.implicit import implicit


class Estimate(NamedTuple):
    dist: Distribution
    rate: Array  # of exponential censoring, or None if that is no part of the model
    outcome: Array

    @property
    def ok(self) -> Array:
        return is_ok(self.outcome)


@dataclass(frozen=True)
class Estimator:
    """Static and hashable. Its methods take one sample, and `loc`: the known one, or its floor."""

    method: Method
    family: type[Distribution]
    location: Literal["known", "floored", "free"] = "known"
    fits_rate: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of the coordinates of `moved`."""
        loc = () if self.location == "known" else ("loc",)
        return (*self.family.parameters, *loc, *(("censoring_rate",) if self.fits_rate else ()))

    @property
    def memory_factor(self) -> int:
        return (
            self.method.memory_factor if self.location == "known" else free_location.MEMORY_FACTOR
        )

    def params(self, estimate: Estimate) -> dict[str, Array]:
        values = vars(estimate.dist) | {"censoring_rate": estimate.rate}
        return {name: values[name] for name in self.names}

    def moved(self, estimate: Estimate, step: Array) -> Estimate:
        """A neighbour, in unit-free coordinates. Covariances and influences are in these."""
        rate = estimate.rate * jnp.exp(step[-1]) if self.fits_rate else None
        return Estimate(self._moved_dist(estimate.dist, step), rate, estimate.outcome)

    def held(self, estimate: Estimate) -> Array:
        """For each parameter, whether it rests on a bound."""
        held = dict(estimate.dist._active_bounds())
        if self.location != "known":
            held["loc"] = estimate.outcome == Outcome.BOUNDARY
        if self.fits_rate:
            held["censoring_rate"] = estimate.rate == 0
        return jnp.array([held.get(name, False) for name in self.names])

    def seen(self, sample: Sample, loc: Array) -> Sample:
        """The sample as the method sees it: sanitise, and measured from `loc` if that bounds it."""
        return sanitise(sample) if self.location == "free" else above(sample, loc)

    def support(self, loc: Array) -> tuple[Array, bool]:
        """The value above which lifetimes must lie, and whether they may also equal it."""
        return -jnp.inf if self.location == "free" else loc, self.family.includes_loc

    def estimate(self, sample: Sample, loc: Array) -> Estimate:
        method = self.method.closure_converted(self.family, sample)
        found = self._solve(*lax.stop_gradient((method, sample, loc)))
        return self._attach(method, found, sample, loc)

    def attached(self, found: Estimate, sample: Sample, loc: Array) -> Estimate:
        """An estimate that is already known, as a differentiable function of the sample."""
        return self._attach(self.method.closure_converted(self.family, sample), found, sample, loc)

    def objective(self, sample: Sample, estimate: Estimate, loc: Array) -> Array:
        sample = pytrees.mask_gradients(estimate.ok, sample)
        dist = pytrees.replace(estimate.dist, loc=estimate.dist.loc - loc)
        value = self.method.objective(dist, self.seen(sample, loc))
        if self.fits_rate:
            value -= sample.total(likelihood.censoring_terms(estimate.rate, sanitise(sample)))
        return jnp.where(estimate.ok, value, jnp.nan)

    def loglik_terms(self, sample: Sample, estimate: Estimate) -> Array:
        sample = sanitise(sample)
        terms = likelihood.loglik_terms(estimate.dist, sample)
        return (
            terms + likelihood.censoring_terms(estimate.rate, sample) if self.fits_rate else terms
        )

    def loglik(self, sample: Sample, estimate: Estimate) -> Array:
        sample = pytrees.mask_gradients(estimate.ok, sample)
        return jnp.where(estimate.ok, sample.total(self.loglik_terms(sample, estimate)), jnp.nan)

    def _solve(self, method: Method, sample: Sample, loc: Array) -> Estimate:
        shifted = self.seen(sample, loc)
        dist, outcome = self._solution(method, shifted)
        dist = pytrees.replace(dist, loc=dist.loc + loc)
        overflowed = is_ok(outcome) & ~dist._is_valid()
        outcome = first_of((overflowed, Outcome.OUT_OF_RANGE), otherwise=outcome)
        if sample.scheme or self.location != "known" or not method.checks_data(self.family, sample):
            valid = validity.is_valid(sample, *self.support(loc))
            explained = sample.scheme is None or sample.scheme.explains(sample)
            obstacle = method.existence_check(shifted)
            if len(self.family.parameters) == 1:  # with no shape to find, one failure is enough
                obstacle = first_of((obstacle == Outcome.NO_FAILURES, Outcome.NO_FAILURES))
            outcome = first_of(
                (~valid, Outcome.INVALID),
                (jnp.logical_not(explained), Outcome.WRONG_SCHEME),
                otherwise=jnp.where(is_ok(obstacle), outcome, obstacle),
            )
        if not self.fits_rate:
            return Estimate(dist, None, outcome)
        rate = _censoring_rate(sample)
        on_bound = is_ok(outcome) & (rate == 0)
        return Estimate(dist, rate, first_of((on_bound, Outcome.BOUNDARY), otherwise=outcome))

    def _solution(self, method: Method, sample: Sample) -> Solution:
        if self.location == "known":
            return method.solve(self.family, sample)
        floored = self.location == "floored"
        dist, outcome = free_location.solve_with_location(
            cast(Descent, method), self.family, sample, floored
        )
        points = (sample.weights > 0).sum() if isinstance(sample, Curve) else sample.events
        return Solution(dist, first_of((points < 4, Outcome.TOO_FEW), otherwise=outcome))

    def _attach(self, method: Method, found: Estimate, sample: Sample, loc: Array) -> Estimate:
        found = lax.stop_gradient(found)
        method, sample, loc = pytrees.mask_gradients(found.ok, (method, sample, loc))
        size = len(self.names) - self.fits_rate
        origin = pytrees.replace(found.dist, loc=found.dist.loc - lax.stop_gradient(loc))
        args = (method, origin, self.held(found)[:size], sample, loc)
        step = implicit(self._equations, jnp.zeros(size, sample.time.dtype), args)
        dist = self._moved_dist(found.dist, step)
        dist = pytrees.replace(dist, loc=dist.loc + (loc - lax.stop_gradient(loc)))
        rate = _censoring_rate(sample) if self.fits_rate else None
        return Estimate(*pytrees.nan_unless(found.ok, (dist, rate)), found.outcome)

    def _equations(self, step: Array, args: tuple) -> Array:
        method, origin, held, sample, loc = args
        values = method.equations(
            lambda at: self._moved_dist(origin, at), step, self.seen(sample, loc)
        )
        return jnp.where(held, step, values)

    def _moved_dist(self, dist: Distribution, step: Array) -> Distribution:
        moved = dist._retract(step)
        if self.location == "known":
            return moved
        return pytrees.replace(moved, loc=dist.loc + dist.scale * step[len(dist.parameters)])


def _censoring_rate(sample: Sample) -> Array:
    censored = sample.total((~sample.event).astype(sample.time.dtype))
    return censored / sample.total(sample.time)
