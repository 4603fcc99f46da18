"""What the inverse Gaussian and Birnbaum-Saunders families share.

With s = log(y/centre), both are laws of the normal score 2·sinh(s/2)/spread.
"""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from iwjax.distributions.base import ShapeScale
from iwjax.distributions.special.calculus import along_nodes
from iwjax.engine.precision import Array

_NODES = np.linspace(-1, 1, 513)


class FirstPassage(ShapeScale):
    @property
    def _spread(self) -> Array:
        raise NotImplementedError

    @property
    def _log_centre(self) -> Array | float:
        """Returns log(centre/scale)."""
        raise NotImplementedError

    def _log_density(self, s: Array) -> Array:
        """Returns the log-density of s."""
        raise NotImplementedError

    def _scores(self, s: Array) -> tuple[Array, Array]:
        """Returns the normal scores of the path, and of its reflection in the barrier."""
        half = jnp.abs(s) < 1
        grown, shrunk = jnp.exp(s / 2), jnp.exp(-s / 2)
        difference = jnp.where(half, jnp.expm1(jnp.where(half, s, 0)) * shrunk, grown - shrunk)
        return difference / self._spread, (grown + shrunk) / self._spread

    def _at_score(self, score: Array | float) -> Array:
        return 2 * jnp.arcsinh(self._spread * score / 2)

    def _on_grid(
        self, reach: Array | float, function: Callable[[Self, Array], Array]
    ) -> tuple[Array, Array]:
        """Returns `function(self, s)` for scores up to `reach`, and the trapezoid rule's step."""
        end = lax.stop_gradient(self._at_score(reach))
        values = function(along_nodes(self), end[..., None] * _NODES.astype(end.dtype))
        return values, end * (2 / (len(_NODES) - 1))

    def _has_moment(self, k: Array | float) -> Array:
        return jnp.isfinite(k)

    def _log_moment(self, k: Array) -> Array:
        logs, step = self._on_grid(
            10 + 2 * jnp.sqrt(jnp.abs(k)), lambda dist, s: along_nodes(k) * s + dist._log_density(s)
        )
        return logsumexp(logs, -1) + jnp.log(step) + k * self._log_centre

    def _entropy(self) -> Array:
        def integrand(dist: Self, s: Array) -> Array:
            return jnp.exp(dist._log_density(s)) * (s - dist._log_density(s))

        values, step = self._on_grid(10.0, integrand)
        return values.sum(-1) * step + self._log_centre + jnp.log(self.scale)

    def _before_peak(self) -> Array:
        return self._log_centre - jnp.log(2 + 4 * self._spread**2)

    def _past_peak(self) -> Array:
        return self._log_centre + 2 * jnp.log(2 / self._spread)

    def _final_hazard(self) -> Array:
        return jnp.exp(-self._log_centre) / (2 * self._spread**2) / self.scale
