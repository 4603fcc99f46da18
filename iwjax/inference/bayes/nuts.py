"""BlackJAX's No-U-Turn sampler, for any log-density of a vector."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array

_ACCEPTANCE = 0.9  # above the usual 0.8, since one tail is often doubly exponential


@dataclass(frozen=True)
class Nuts:
    """The number of chains, and the kept and tuning steps of each."""

    chains: int
    draws: int
    warmup: int

    def run(
        self,
        log_density: Callable[[Array], Array],
        first_point: Callable[[Stream], Array],
        values: Callable[[Array], Array],
        stream: Stream,
        edges: Array | bool,
    ) -> tuple[Array, Array]:
        """Returns the `values` of each chain's points, and its divergences, by chain and draw.

        If the support may have `edges`, a step over one is no divergence: it is rightly rejected.
        """

        def chain(number: Array) -> tuple[Array, Array]:
            own = stream.at(number)
            key = jax.random.wrap_key_data(jnp.stack(own.child()[:2]), impl="threefry2x32")
            points, diverging, outside = self._chain(log_density, first_point(own), key)
            return values(points), diverging & ~(outside & edges)

        return lax.map(chain, jnp.arange(self.chains, dtype=jnp.uint32))

    def _chain(self, log_density: Callable, first: Array, key: Array) -> tuple[Array, ...]:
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

        def step(state: HMCState, number: Array) -> tuple[HMCState, tuple[Array, ...]]:
            state, info = sampler.step(jax.random.fold_in(key, number), state)
            ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
            outside = jnp.minimum(*(each.logdensity for each in ends)) == -jnp.inf
            return state, (state.position, info.is_divergent, outside)

        return lax.scan(step, state, jnp.arange(self.draws))[1]
