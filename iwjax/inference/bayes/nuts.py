"""One sample's chains from BlackJAX's No-U-Turn sampler, with the location known or free."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.sample import Sample
from iwjax.data.standardising import log_moments
from iwjax.data.transforms import map_times, sanitise
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.inference.bayes.location import LocRange
from iwjax.inference.bayes.log_posterior import Frame, log_objective
from iwjax.inference.bayes.priors import Prior
from iwjax.inference.bayes.transport import Transport
from iwjax.inference.bayes.values import at, values_at
from iwjax.inference.quantities import Quantities

_ACCEPTANCE = 0.9  # above the usual 0.8, since one tail of the offset is doubly exponential


@dataclass(frozen=True, eq=False)
class LocPrior(UserCode):
    """A user's log-density of the location."""

    log_density: Callable


@dataclass(frozen=True)
class Sampler:
    """NUTS on (log slope, offset) and, if loc is free, on its logit in its range."""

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
        """(the quantities and then a free loc, whether the step diverged), by chain and draw.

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
            dist = at(jnp.exp(logs[0]), jnp.exp(logs[1]), 0 * loc).dist
            value = log_objective(self.objective, dist, shifted)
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
    """A frame that follows loc, which removes most of its correlation with the other two."""
    failed = shifted.upper < jnp.inf
    # Only failures count: a censored time that joined in at some loc would make the frame jump.
    logs = jnp.where(failed, jnp.log(jnp.where(failed, shifted.upper, 1)), -jnp.inf)
    moments = log_moments(logs, failed, shifted.weights)
    return Frame(moments.centre, moments.spread, loc)
