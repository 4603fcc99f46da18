"""`mcmc`: draws by BlackJAX's No-U-Turn sampler, with the location known or free."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.inputs import as_sample
from iwjax.data.sample import Sample
from iwjax.data.standardising import log_moments
from iwjax.data.transforms import map_times, sanitise
from iwjax.engine import devices, progress
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.compile.snapshots import check_closure
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Numbers, Seed, as_floats, eagerly, unify
from iwjax.errors import DataError, check_choice, check_count, untraced, warn
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes import estimates, integrands
from iwjax.inference.bayes.expectations import MEAN
from iwjax.inference.bayes.integrands import Frame, Functions, quantities_of, values_at
from iwjax.inference.bayes.posterior_batch import PosteriorBatch
from iwjax.inference.bayes.priors import Prior, PriorLike
from iwjax.inference.bayes.summaries import Summaries, report_failures, why_undefined
from iwjax.inference.bayes.transport import Transport
from iwjax.inference.quantities import Quantities

if TYPE_CHECKING:
    from xarray import DataTree

_MOST_RHAT = 1.01  # both as Vehtari et al. (2021) recommend
_LEAST_ESS_A_CHAIN = 100


@progress.announced("Sampling the posterior")
@untraced
def mcmc(
    data: Numbers | Sample,
    prior: PriorLike = "reference",
    *,
    of: Functions = None,
    objective: str = "likelihood",
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    nan_policy: str = "raise",
    loc: Numbers = 0.0,
    min_loc: Numbers | None = None,
    loc_prior: Callable[[Array], Array] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Seed = 0,
    device: devices.Choice = None,
) -> Chains:
    """Samples the posterior with BlackJAX's NUTS. It needs the extra `bayes`.

    Args:
        data, prior, of, objective, event, weights, entry, nan_policy, device: As for `posterior`.
        loc: The known location, or "free" to sample it too.
        min_loc: The least free location, 0 by default. The greatest is the first failure.
        loc_prior: A JAX function `log_density(loc)` on that range; by default it is uniform.
        chains, draws, warmup: The number of chains, and the kept and tuning steps of each.
        seed: A whole number or a JAX key.

    Returns:
        `Chains`, with the draws, their summaries and their diagnostics. A warning says if the
        chains disagree, are too short, or met divergent transitions.
    """
    _optional("blackjax")
    sample, quantities = as_sample(data, event, weights, entry, nan_policy), quantities_of(of)
    lengths = check_count("draws", draws, 4, 10**8), check_count("warmup", warmup, 20, 10**8)
    of_loc = None if loc_prior is None else LocPrior(loc_prior)
    sampler = Sampler(objective, quantities, of_loc, check_count("chains", chains, 2), *lengths)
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
    failed = outcome != Outcome.OK
    values[failed], diverging[failed] = np.nan, False
    found = Chains(batch, outcome, quantities, values, diverging)
    found._warn_of_trouble()
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Chains(Summaries):
    """The result of `mcmc`.

    Summaries are dicts with an entry for each parameter and each function in `of`.
    """

    _values: Array  # by sample, chain and draw: the quantities, and then a free loc
    _diverging: Array

    @property
    def draws(self) -> dict[str, Array]:
        """Returns the draws by name, with the axes (*batch, chain, draw)."""
        return self._named(self._values)

    @cached_property
    def mean(self) -> dict[str, Array]:
        """Returns the means of the draws by name, or infinity where the posterior has no mean."""
        with np.errstate(all="ignore"):
            means = np.mean(np.asarray(self._values), (1, 2))
        own = means[:, : self._quantities.size]
        own[:] = estimates.where_finite(self._batch, self._quantities, MEAN, own)
        return self._summary("The posterior mean", means, why_undefined(MEAN))

    @property
    def median(self) -> dict[str, Array]:
        """Returns the medians of the draws, by name."""
        return self._summary("The posterior median", np.median(self._values, (1, 2)))

    @property
    def rhat(self) -> dict[str, Array]:
        """Returns the rank-normalised split R-hat by name, which needs no moment to exist."""
        return self._named(self._diagnostics[0])

    @property
    def ess(self) -> dict[str, Array]:
        """Returns the bulk effective sample size over all chains, by name."""
        return self._named(self._diagnostics[1])

    @property
    def divergences(self) -> Array:
        """Returns the number of divergent transitions, for each sample."""
        return self._batch.shaped(self._diverging.sum((1, 2)))

    def to_arviz(self) -> DataTree:
        """Returns the draws as ArviZ's `DataTree`, or before its version 1 an `InferenceData`.

        A batch's axes follow those of the chain and the draw.
        """
        axes = len(self.batch_shape)

        def chains_first(array: Array) -> Array:
            return np.moveaxis(np.asarray(array), (axes, axes + 1), (0, 1))

        groups = {
            "posterior": {name: chains_first(each) for name, each in self.draws.items()},
            "sample_stats": {"diverging": chains_first(self._batch.shaped(self._diverging))},
        }
        arviz = _optional("arviz")
        is_old = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)

    def __repr__(self) -> str:
        _, chains, draws = self._diverging.shape
        batch = f"batch {self.batch_shape}, " if self.batch_shape else ""
        return f"Chains({batch}{chains} of {draws} draws, prior={self._batch.prior.name})"

    def _ends(self, level: float, shortest: bool) -> np.ndarray:
        rows, chains, draws, size = self._values.shape
        ordered = np.sort(self._values.reshape(rows, chains * draws, size), 1)
        span = math.ceil(level * (chains * draws - 1))
        low, high = ordered[:, : chains * draws - span], ordered[:, span:]
        chosen = np.full((rows, 1, size), low.shape[1] // 2)
        if shortest:
            chosen = (high - low).argmin(1, keepdims=True)
        return np.stack([np.take_along_axis(end, chosen, 1)[:, 0] for end in (low, high)])

    @cached_property
    def _diagnostics(self) -> np.ndarray:
        arviz, columns = _optional("arviz"), self._values
        found = np.full((2, len(columns), columns.shape[-1]), np.nan)
        for row, place in zip(*np.nonzero(~np.isnan(columns).any((1, 2))), strict=True):
            one = columns[row, ..., place]
            with np.errstate(all="ignore"):
                found[:, row, place] = arviz.rhat(one), arviz.ess(one)
        return found

    def _warn_of_trouble(self) -> None:
        (rhat, ess), diverging = self._diagnostics, self._diverging
        least_ess = _LEAST_ESS_A_CHAIN * diverging.shape[1]
        troubles = {
            f"R-hat is above {_MOST_RHAT}": (rhat > _MOST_RHAT).any(-1),
            f"the effective sample size is below {least_ess}": (ess < least_ess).any(-1),
            "some transitions diverged": diverging.any((1, 2)),
        }
        found = [
            f"{what} in {where.sum():,} of {len(where):,} samples" if self.batch_shape else what
            for what, where in troubles.items()
            if where.any()
        ]
        if found:
            warn(
                f"The draws may not represent the posterior: {'; '.join(found)}. Use more draws "
                "and warmup, a smooth prior or, with a known loc, iwjax.posterior."
            )


def _optional(package: str) -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
            return import_module(package)
    except ImportError as error:
        raise ImportError(f"MCMC needs {package}: pip install 'iwjax[bayes]'.") from error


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


_ACCEPTANCE = 0.9  # above the usual 0.8, since one tail of the offset is doubly exponential


@dataclass(frozen=True, eq=False)
class LocPrior(UserCode):
    """A user's log-density of the location."""

    log_density: Callable


@dataclass(frozen=True)
class Sampler:
    """The NUTS kernel, on (log slope, offset) and the logit of a free loc in its range."""

    objective: str
    quantities: Quantities
    loc_prior: LocPrior | None
    chains: int
    draws: int
    warmup: int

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

        def chain(number: Array) -> tuple[Array, Array]:
            own = stream.at(number)
            key = jax.random.wrap_key_data(jnp.stack(own.child()[:2]), impl="threefry2x32")
            points, diverging = self._chain(log_density, first_point(own), key)
            frame = jax.vmap(lambda point: frame_and_sample(point)[0])(points)
            values = values_at(self.quantities, *frame.logs(*points.T[:2]), frame.loc).plain.T
            return values if free is None else jnp.column_stack([values, frame.loc]), diverging

        return lax.map(chain, jnp.arange(self.chains, dtype=jnp.uint32))

    def _chain(self, log_density: Callable, first: Array, key: Array) -> tuple[Array, Array]:
        import blackjax
        from blackjax.mcmc.hmc import HMCState

        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            log_density,
            is_mass_matrix_diagonal=False,
            target_acceptance_rate=_ACCEPTANCE,
        )
        warmup_key, key = jax.random.split(key)
        (state, tuned), _ = adaptation.run(warmup_key, first, self.warmup)
        sampler = blackjax.nuts(log_density, **tuned)

        def step(state: HMCState, number: Array) -> tuple[HMCState, tuple[Array, Array]]:
            state, info = sampler.step(jax.random.fold_in(key, number), state)
            return state, (state.position, info.is_divergent)

        return lax.scan(step, state, jnp.arange(self.draws))[1]


def _frame(shifted: Sample, loc: Array) -> Frame:
    """Returns a frame that follows loc, which removes most of loc's correlation with the rest."""
    failed = shifted.upper < jnp.inf
    # Only failures count: a censored time that joined in at some loc would make the frame jump.
    logs = jnp.where(failed, jnp.log(jnp.where(failed, shifted.upper, 1)), -jnp.inf)
    moments = log_moments(logs, failed, shifted.weights)
    return Frame(moments.centre, moments.spread, loc)
