"""Families known by the tails of s = log(y/scale), whose quantiles have to be searched for."""

import jax
import jax.numpy as jnp

from iwjax.distributions.base import Distribution
from iwjax.distributions.special.calculus import Jet, root_of
from iwjax.distributions.special.incomplete import TailLogs
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


class ByTails(Distribution):
    _cost = 8

    def _tails(self, s: Array) -> TailLogs:
        raise NotImplementedError

    def _bracket(self, below: Array, above: Array) -> tuple[Array, Array, Array]:
        """Returns (low, high, start) for the search of the s with these tail probabilities."""
        raise NotImplementedError

    def _strides(self) -> tuple[Array | float, Array | float]:
        """Returns how much a unit step of `_retract` adds to each of two logarithms, u and v."""
        raise NotImplementedError

    def _censored_terms(self, s: Array, event: Array) -> Jet:
        """Returns the log-density of s where `event` and its upper tail elsewhere, in u and v."""
        raise NotImplementedError

    def _s(self, y: Array) -> Array:
        return fastmath.log_ratio(y, self.scale)

    def _logcdf(self, y: Array) -> Array:
        return self._tails(self._s(y)).lower

    def _logsf(self, y: Array) -> Array:
        return self._tails(self._s(y)).upper

    def _log_hazard(self, y: Array) -> Array:
        return -self._tails(self._s(y)).upper_ratio - fastmath.log_ratio(y, 1.0)

    def _ppf(self, q: Array) -> Array:
        return self._between(q, 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._between(1 - q, q)

    def _between(self, below: Array, above: Array) -> Array:
        odds = fastmath.log_ratio(below, above)
        s = root_of(_odds_left, (self, odds), *self._bracket(below, above))
        return self.scale * jnp.exp(s)


def right_censored_terms(about: ByTails, step: Array, y: Array, event: Array) -> Jet:
    """Returns the log-likelihood's terms, up to constants, in a `retract` from `about`."""
    moved = about._retract(step)
    return moved._censored_terms(moved._s(y), event).stretched(*about._strides())


def _odds_left(s: Array, args: tuple[ByTails, Array]) -> Array:
    dist, odds = args
    return odds - _log_odds(dist, s)


@jax.custom_jvp
def _log_odds(dist: ByTails, s: Array) -> Array:
    tails = dist._tails(s)
    return tails.lower - tails.upper


def _log_odds_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Takes the slope in s from the tails, which halves the cost of a Newton step."""
    (dist, s), (moved, ds) = primals, tangents
    tails, zero = dist._tails(s), jax.custom_derivatives.SymbolicZero
    change = jnp.zeros_like(s)
    if not isinstance(ds, zero):
        change = ds * (jnp.exp(-tails.lower_ratio) + jnp.exp(-tails.upper_ratio))
    if not all(isinstance(leaf, zero) for leaf in jax.tree.leaves(moved)):
        moved = jax.tree.map(lambda d: jnp.zeros_like(s) if isinstance(d, zero) else d, moved)
        change += jax.jvp(lambda dist: _log_odds.fun(dist, s), (dist,), (moved,))[1]
    return tails.lower - tails.upper, change


_log_odds.defjvp(_log_odds_jvp, symbolic_zeros=True)
