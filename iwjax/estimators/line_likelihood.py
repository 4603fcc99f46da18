"""Maximum likelihood for any log-location-scale family under any censoring.

With u the standardised log time and z = slope·u - offset, the log-likelihood is concave in
(slope, offset), unless entry is delayed. So one damped Newton solver serves every case.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.sample import Sample
from iwjax.data.transforms import as_right_censored, map_times, typical_time
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.method import Solution
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.likelihood import loglik
from iwjax.solvers.newton import Expansion, expand, minimize


class _Line(NamedTuple):
    """The law of u."""

    law: StandardLaw
    slope: Array
    offset: Array

    def _at(self, function: Callable, u: Array, below: float, beyond: float) -> Array:
        open_end = jnp.isinf(u)
        value = function(self.slope * jnp.where(open_end, 0, u) - self.offset)
        return jnp.where(open_end, jnp.where(u < 0, below, beyond), value)

    def logpdf(self, u: Array) -> Array:
        return self._at(self.law.logpdf, u, -jnp.inf, -jnp.inf) + fastmath.log(self.slope)

    def logcdf(self, u: Array) -> Array:
        return self._at(self.law.logcdf, u, -jnp.inf, 0.0)

    def logsf(self, u: Array) -> Array:
        return self._at(self.law.logsf, u, 0.0, -jnp.inf)


def solve_line(family: type[LogLocationScale], sample: Sample) -> Solution:
    law, reference = family.law, typical_time(sample)

    def log_time(time: Array) -> Array:
        # Survival to a known loc is certain: such a bound is no bound.
        return jnp.where(time <= 0, -jnp.inf, fastmath.log_ratio(time, reference))

    logs = map_times(log_time, sample)
    centre, spread, start = _start(law, as_right_censored(logs))
    standard = map_times(lambda u: (u - centre) / spread, logs)
    if sample.kind == "interval" or sample.truncated:
        failures = sample.events
        expansion = expand(lambda line: -loglik(_Line(law, *line), standard) / failures)
    else:
        expansion = right_censored_expansion(law, standard)
    found = minimize(expansion, start, tolerance=1e-12)

    slope, offset = found.point
    dist = family._from_line(slope / spread, offset + slope * centre / spread, reference)
    # A concave likelihood with an exact failure has a maximum; others may run off to a limit.
    may_run_off = sample.kind == "interval" or sample.truncated
    failure = Outcome.NO_OPTIMUM if may_run_off else Outcome.NOT_CONVERGED
    return Solution(dist, first_of((~found.converged, failure)))


def _start(law: StandardLaw, logs: Sample) -> tuple[Array, Array, Array]:
    """A centre and spread of the log times, and a line for the times so standardised."""
    failed = logs.event
    failures = logs.total(failed.astype(logs.time.dtype))
    centre = logs.total(jnp.where(failed, logs.time, 0)) / failures
    # A unit censored early says little; one censored late shows that the spread is wide.
    distance = jnp.where(failed | (logs.time > centre), logs.time - centre, 0)
    late = logs.total((~failed & (logs.time > centre)).astype(centre.dtype))
    spread = jnp.sqrt(logs.total(distance * distance) / (failures + late))
    spread = jnp.where(spread > 0, spread, 1)
    seen = failures / (failures + late)
    # No outlier may start so deep in a tail that its exponential swamps the rest.
    reach = (fastmath.log(failures + 1) + 3) * spread / logs.keep(jnp.abs(distance), 0).max()
    slope = jnp.minimum(law.sd * jnp.sqrt(seen), reach)
    offset = law.ppf(jnp.full_like(seen, 0.5)) - law.mean - law.ppf(seen / 2)
    return centre, spread, jnp.stack([slope, offset])


def right_censored_expansion(law: StandardLaw, logs: Sample) -> Callable[[Array], Expansion]:
    """Minus the log-likelihood for each failure, by the chain rule through z: one pass a step."""
    failures = logs.total(logs.event.astype(logs.time.dtype))
    certain = logs.time == -jnp.inf
    u = jnp.where(certain, 0, logs.time)

    def mean(terms: Array) -> Array:
        return logs.total(jnp.where(certain, 0, terms)) / failures

    def expansion(line: Array) -> Expansion:
        slope, offset = line
        term, first, second = law.right_censored_terms(slope * u - offset, logs.event)
        cross = mean(second * u)
        return Expansion(
            -mean(term) - fastmath.log(slope),
            jnp.stack([-mean(first * u) - 1 / slope, mean(first)]),
            jnp.array([[1 / slope**2 - mean(second * u * u), cross], [cross, -mean(second)]]),
        )

    return expansion
