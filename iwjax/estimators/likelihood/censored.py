"""Maximum likelihood under any censoring for the families that are not log-location-scale."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.data.transforms import as_right_censored, map_times, typical_time
from iwjax.distributions import BirnbaumSaunders, Distribution, Exponential, InverseGaussian
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.likelihood.complete import SOLVERS
from iwjax.estimators.methods.base import Solution
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.likelihood import loglik
from iwjax.solvers.newton import Expansion, Minimum, minimize

# With censoring these two can run to a limit outside the family, ever more slowly. A search that
# has moved this far in each coordinate of `_retract`, in units of -log(eps), is taken to do so.
_RUN_OFF = {InverseGaussian: (jnp.inf, 0.5), BirnbaumSaunders: (0.25, jnp.inf)}


def in_own_unit(solve: Callable[[Any, Sample], Solution], family: Any, sample: Sample) -> Solution:
    """`solve` with the largest time as the unit."""
    unit = typical_time(sample)
    dist, outcome = solve(family, map_times(lambda time: time / unit, sample))
    scaled = dist._rescaled(unit)
    vanished = [(vars(scaled)[k] == 0) & (vars(dist)[k] != 0) for k in family.parameters]
    lost = jnp.stack(vanished).any()
    return Solution(scaled, first_of((lost, Outcome.OUT_OF_RANGE), otherwise=outcome))


def climb(
    chart: Callable[[Array], Distribution],
    sample: Sample,
    start: Array,
    bounds: Any = None,
    noise: Array = 0.0,
) -> Minimum:
    """The likelihood's maximum. `noise` is its rounding error for each failure, in units of eps."""

    def loss(point: Array) -> Array:
        # The solver allows for rounding in proportion to the value.
        return noise - loglik(chart(point), sample) / sample.events

    return minimize(_expand_forward(loss), start, bounds=bounds, tolerance=1e-13, max_steps=100)


def _expand_forward(function: Callable[[Array], Array]) -> Callable[[Array], Expansion]:
    """`newton.expand` in forward mode alone, which compiles these likelihoods in half the time."""

    def expansion(point: Array) -> Expansion:
        def along(first: Array, second: Array) -> tuple:
            return jax.jvp(lambda at: jax.jvp(function, (at,), (first,)), (point,), (second,))

        rows, columns = np.triu_indices(len(point))
        unit, pair = np.eye(len(point), dtype=point.dtype), np.zeros((len(point),) * 2, int)
        pair[rows, columns] = pair[columns, rows] = range(len(rows))
        (value, slopes), (_, bends) = jax.vmap(along)(unit[rows], unit[columns])
        return Expansion(value[0], slopes[np.diag(pair)], bends[pair])

    return expansion


def unless_found(sample: Sample, found: Array) -> Array:
    plain = sample.kind == "complete" and not sample.truncated
    return first_of((~found, Outcome.NOT_CONVERGED if plain else Outcome.NO_OPTIMUM))


def solve_from_complete(family: Any, sample: Sample) -> Solution:
    """The family's solver for complete data; with censoring, that gives a start."""
    if sample.kind == "complete" and not sample.truncated:
        dist = SOLVERS[family](sample)
        return Solution(dist, first_of((~dist._is_valid(), Outcome.OUT_OF_RANGE)))
    start, zero = SOLVERS[family](_as_complete(sample)), jnp.zeros(2, sample.time.dtype)
    # In a narrow distribution, the rounding of a log time is a larger part of its spread.
    noise = jnp.sqrt(start.shape + 1 / start.shape)
    if family not in _RUN_OFF:
        found = climb(start._retract, sample, zero, noise=noise)
        return Solution(start._retract(found.point), unless_found(sample, found.converged))
    far = jnp.array(_RUN_OFF[family], zero.dtype) * -jnp.log(jnp.finfo(zero.dtype).eps)
    far = far / jnp.stack([1, jnp.minimum(start._spread, 1)])
    found = climb(start._retract, sample, zero, (zero - jnp.inf, far), noise)
    inside = found.converged & (found.point < far).all()
    return Solution(start._retract(found.point), unless_found(sample, inside))


def solve_exponential(family: Any, sample: Sample) -> Solution:
    rough = as_right_censored(sample)
    exposure = rough.total(jnp.maximum(rough.time, 0))
    if sample.truncated and sample.kind != "interval":
        exposure = sample.total(jnp.maximum(sample.time, 0) - jnp.maximum(sample.entry, 0))
    scale = exposure / sample.events
    dist = pytrees.unchecked(Exponential, scale=scale, loc=jnp.zeros_like(scale))
    if sample.kind != "interval":
        return Solution(dist, first_of((~(scale > 0), Outcome.NO_OPTIMUM)))
    found = climb(dist._retract, sample, jnp.zeros(1, scale.dtype))
    # Unless some unit is known to have lived for a while, the scale runs to 0.
    lived = sample.keep(sample.time > jnp.maximum(sample.entry, 0), False).any()
    return Solution(dist._retract(found.point), unless_found(sample, found.converged & lived))


def _as_complete(sample: Sample) -> Sample:
    """The failures, and the units censored after most of them, with no more weight than they."""
    rough = as_right_censored(sample)
    failed = rough.event
    logs = fastmath.log(jnp.where(failed, rough.time, 1))
    late = ~failed & (rough.time > jnp.exp(rough.total(logs) / sample.events))
    share = jnp.minimum(1, sample.events / rough.total(late.astype(logs.dtype)))
    weights = rough.weights * jnp.where(failed, 1, late * share)
    return Sample(jnp.where(failed | late, rough.time, 1)).with_weights(weights)
