"""NUTS for the inverse Weibull, from data alone, with the location known or free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.data.standardising import log_moments
from iwjax.data.transforms import map_times, sanitise
from iwjax.engine import devices
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.compile.snapshots import check_closure
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Numbers, Seed, as_floats, eagerly, unify
from iwjax.errors import DataError, check_choice
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes import estimates, integrands
from iwjax.inference.bayes.base_prior import Prior
from iwjax.inference.bayes.chains import Chains, chains_of
from iwjax.inference.bayes.expectations import MEAN
from iwjax.inference.bayes.integrands import Frame, Functions, quantities_of, values_at
from iwjax.inference.bayes.nuts import Nuts
from iwjax.inference.bayes.posterior_batch import PosteriorBatch
from iwjax.inference.bayes.priors import PriorLike
from iwjax.inference.bayes.summaries import report_failures
from iwjax.inference.bayes.transport import Transport
from iwjax.inference.quantities import Quantities

_LEAST_FAILURES = 4
_SHARES = np.append(np.linspace(0, 1, 1001)[1:-1], 1 - 1e-12)


class LocRange(NamedTuple):
    floor: Array
    ceiling: Array  # the first failure


def loc_range(sample: Sample, min_loc: Numbers | None) -> LocRange:
    """Returns the range of a free loc for each sample of a NumPy batch."""
    floor = np.asarray(as_floats(0.0 if min_loc is None else min_loc, "min_loc"), np.float64)
    if floor.shape not in ((), sample.batch_shape) or not np.isfinite(floor).all():
        raise DataError(
            f"min_loc must be finite, and one value or one for each sample, not {min_loc!s}: the "
            "prior of loc runs from there to the first failure."
        )
    first = np.min(np.asarray(sample.upper), -1, where=sample.weights != 0, initial=np.inf)
    # A sample with no such range is refused later, for its own reason.
    ceiling = np.where((first > floor) & (first < np.inf), first, floor)
    return LocRange(*np.broadcast_arrays(floor, ceiling))


def start_and_reach(free: LocRange, log_density: Callable | None) -> tuple[Array, Array]:
    """Returns a loc that its prior allows, and whether the prior reaches the first failure."""
    locs = free.floor[..., None] + (free.ceiling - free.floor)[..., None] * _SHARES
    allowed = np.ones(locs.shape, bool)
    if log_density is not None:
        check_closure("loc_prior", log_density, 1)
        with eagerly(True):
            try:
                found = np.asarray(jax.vmap(log_density)(locs.ravel())).reshape(locs.shape)
            except (TypeError, ValueError) as error:
                raise DataError(
                    f"loc_prior must be a JAX function from loc to one log-density. {error}"
                ) from error
        allowed = found > -np.inf
        if (~allowed.any(-1) & (free.ceiling > free.floor)).any():
            raise DataError("loc_prior is -inf everywhere from min_loc to the first failure.")
    middle = (allowed.cumsum(-1) > allowed.sum(-1, keepdims=True) // 2).argmax(-1, keepdims=True)
    return np.take_along_axis(locs, middle, -1)[..., 0], allowed[..., -1]


def outcome_with_free_loc(batch: PosteriorBatch, ceiling: Array, reaches: Array) -> np.ndarray:
    """Returns each sample's outcome, with the causes of failure that only a free loc has.

    At a distance d below k tied first failures, the marginal density of loc grows as d^-k.

    Only a prior that keeps the shape from 0 can temper that, by a factor d^(shape·(failures - k)).
    For k = 1 the density falls by a power of log d besides, which suffices with enough failures.
    """
    sample = batch.sample
    tied = sample.total(sample.event & (sample.time == ceiling[:, None]))
    tied = tied - (batch.objective == "spacings")  # one of them enters by its spacing
    least_shape = np.exp(batch.prior.log_shape_range[0])
    spike = reaches & (tied > 1) & (least_shape * (sample.events - tied) <= tied - 1)
    cases = [batch.outcome != Outcome.OK, sample.events < _LEAST_FAILURES, spike]
    return np.select(cases, [batch.outcome, Outcome.TOO_FEW, Outcome.TIED], Outcome.OK)


def sample_data(
    nuts: Nuts,
    sample: Sample,
    prior: PriorLike,
    of: Functions,
    objective: str,
    loc: Numbers,
    min_loc: Numbers | None,
    loc_prior: Callable[[Array], Array] | None,
    seed: Seed,
    device: devices.Choice,
) -> Chains:
    """Returns the chains of each sample. The arguments are those of `mcmc`."""
    quantities, of_loc = quantities_of(of), None if loc_prior is None else LocPrior(loc_prior)
    sampler = DataSampler(objective, quantities, of_loc, nuts)
    free = None
    if isinstance(loc, str):
        check_choice("loc (give a number, or)", loc, ["free"])
        if "loc" in quantities.shapes:
            raise DataError("'loc' is a parameter and is always included. Rename it in of.")
        free = loc_range(unify(sample, np, np.dtype(np.float64)), min_loc)
        loc, reaches = start_and_reach(free, loc_prior)
    elif min_loc is not None or loc_prior is not None:
        raise DataError("min_loc and loc_prior are for a location that is estimated: loc='free'.")
    batch = PosteriorBatch.of(sample, loc, prior, objective, device)
    outcome = batch.outcome
    if free is not None:
        free = LocRange(*map(np.ravel, free))
        outcome = outcome_with_free_loc(batch, free.ceiling, np.ravel(reaches))
    report_failures(batch, outcome)

    rows, streams = batch.rows, Stream.from_seed(seed).for_batch(outcome.shape)
    values, diverging = batch.map_samples(sampler, rows, free, batch.transports, streams)
    means = partial(estimates.where_finite, batch, quantities, MEAN)
    return chains_of(batch, outcome, quantities, values, diverging, means)


@dataclass(frozen=True, eq=False)
class LocPrior(UserCode):
    """A user's log-density of the location."""

    log_density: Callable


@dataclass(frozen=True)
class DataSampler:
    """The NUTS kernel, on (log slope, offset) and the logit of a free loc in its range."""

    objective: str
    quantities: Quantities
    loc_prior: LocPrior | None
    nuts: Nuts

    def __call__(
        self,
        sample: Sample,
        loc: Array,
        prior: Prior,
        free: LocRange | None,
        start: Transport,
        stream: Stream,
    ) -> tuple[Array, Array]:
        """Returns the quantities with any free loc, and the divergences, by chain and draw.

        Chains start from draws of `start`, the posterior at `loc`.
        """
        sample = sanitise(sample)

        def frame_and_sample(point: Array) -> tuple[Frame, Sample]:
            if free is None:
                return start.frame, map_times(lambda time: time - loc, sample)
            # From the first failure, whose distance from loc can be far below the rounding error.
            gap = (free.ceiling - free.floor) * jax.nn.sigmoid(-point[2])
            shifted = map_times(lambda time: (time - free.ceiling) + gap, sample)
            return _frame(shifted, free.ceiling - gap), shifted

        def log_density(point: Array) -> Array:
            frame, shifted = frame_and_sample(point)
            logs = frame.logs(point[0], point[1])
            dist = integrands.estimate_at(jnp.exp(logs[0]), jnp.exp(logs[1]), 0 * loc).dist
            value = integrands.log_objective(self.objective, dist, shifted)
            value = value + prior.log_density(*logs) - logs[0]
            if free is not None:
                value += jax.nn.log_sigmoid(point[2]) + jax.nn.log_sigmoid(-point[2])
                value += self.loc_prior.log_density(frame.loc) if self.loc_prior else 0
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        def first_point(stream: Stream) -> Array:
            log_shape, log_scale = start.draw(stream)
            rest = [] if free is None else [jnp.log((loc - free.floor) / (free.ceiling - loc))]
            frame, _ = frame_and_sample(jnp.array([0.0, 0.0, *rest]))
            log_slope = log_shape + jnp.log(frame.spread)
            return jnp.array([log_slope, frame.offset(log_slope, log_scale), *rest])

        def values(points: Array) -> Array:
            frame = jax.vmap(lambda point: frame_and_sample(point)[0])(points)
            found = values_at(self.quantities, *frame.logs(*points.T[:2]), frame.loc).plain.T
            return found if free is None else jnp.column_stack([found, frame.loc])

        return self.nuts.run(log_density, first_point, values, stream, prior.is_cut)


def _frame(shifted: Sample, loc: Array) -> Frame:
    """Returns a frame that follows loc, which removes most of loc's correlation with the rest."""
    failed = shifted.upper < jnp.inf
    # Only failures count: a censored time that joined in at some loc would make the frame jump.
    logs = jnp.where(failed, jnp.log(jnp.where(failed, shifted.upper, 1)), -jnp.inf)
    moments = log_moments(logs, failed, shifted.weights)
    return Frame(moments.centre, moments.spread, loc)
