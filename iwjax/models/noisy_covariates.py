"""The predictor for covariates that are measured with normal errors.

We see W = X + U. If X is normal given the exact covariates, then so is X given W (Carroll et al.
2006, chapters 4 and 8). Only one linear predictor depends on X, so each unit's likelihood is an
integral over one normal variable, however many covariates have errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from iwjax.data.design import centred
from iwjax.data.observations import (
    Observations,
    Observed,
    design_of,
    error_covariance,
    given_weights,
    with_design,
)
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.models.predictors import Linear, member_along
from iwjax.models.spaces import ParameterSpace
from iwjax.sampling.scheme import Params, Sampling, on_hazard_scale
from iwjax.solvers.linear import invert_definite

# The trapezoid rule. Where the errors outweigh the lifetimes' own spread, the integrand is narrow,
# and even nodes resolve it far better than Gauss-Hermite's.
NODES = np.linspace(-7.5, 7.5, 120)
_LOG_WEIGHTS = -(NODES**2) / 2 - np.log(np.exp(-(NODES**2) / 2).sum())
_MOST_ROUGHNESS = 0.01  # the rule's own error is then about the square of this


class Calibration(NamedTuple):
    """The true covariates' distribution, given a sample's design."""

    matrix: Array  # each unit's mean, as a design; `nan` if the errors exceed the columns' spread
    covariance: Array  # of the noisy columns, for any unit


@dataclass(frozen=True)
class NoisyLinear(Linear):
    """A linear predictor in the true covariates, of which some are seen with errors.

    The covariates' mean and covariance are each sample's own, so derivatives reach them.

    Attributes:
        parameter: The one whose formula has the noisy columns.
        noisy: Their places in the design, in the order of the errors' covariance.
    """

    parameter: str = field(kw_only=True)
    noisy: tuple[int, ...] = field(kw_only=True)

    def calibration(self, sample: Observations) -> Calibration:
        """Returns the distribution of the true covariates, given all the columns of the design."""
        matrix, weights = design_of(sample).matrix, given_weights(sample)
        noisy, places = np.array(self.noisy), np.arange(self.columns)
        shares = sample.weights / sample.n
        # From a row of its own, so that a large offset does not round the variation away.
        columns = centred(matrix, lax.stop_gradient(matrix[jnp.argmax(shares)]), weights)
        columns = centred(columns, shares @ columns, weights)
        unit = lax.stop_gradient(shares @ jnp.abs(columns))
        columns, units = columns / unit, jnp.outer(unit[noisy], unit[noisy])
        # Another parameter's formula may repeat a column.
        repeated = ~np.isin(places, places[self.parts[self.parameter]])
        ridge = np.diag(repeated * jnp.finfo(unit.dtype).eps ** 0.5).astype(unit.dtype)
        precision = invert_definite(columns.T * shares @ columns + ridge)[noisy]
        errors = error_covariance(sample) / units
        covariance = errors - errors @ precision[:, noisy] @ errors
        shift = columns @ precision.T @ errors * unit[noisy]
        # The true covariates' own covariance, given the exact ones, must be positive.
        own = invert_definite(precision[:, noisy]) - errors
        possible = jnp.isfinite(invert_definite(lax.stop_gradient(own))).all()
        calibrated = jnp.asarray(matrix).at[:, noisy].add(-shift)
        return Calibration(jnp.where(possible, calibrated, jnp.nan), covariance * units)

    def start(
        self, space: ParameterSpace, sample: Observations, known: Params, attempt: Array
    ) -> Params:
        """Returns the start for a regression on the true covariates' means."""
        design = design_of(sample)._replace(matrix=self.calibration(sample).matrix)
        return super().start(space, with_design(sample, design), known, attempt)

    def loglik_terms(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> Array:
        terms, entered = self._terms_by_node(space, sampling, params, sample)
        return _log_mean(terms) - _log_mean(entered) if sample.truncated else _log_mean(terms)

    def residuals(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observed
    ) -> Observed:
        """Returns each unit's cumulative hazard, given the covariates as they were measured."""

        def hazard(time: Array) -> Array:
            tails = self._by_node(space, params, sample, lambda d: (d.logcdf(time), d.logsf(time)))
            logcdf, logsf = map(_log_mean, tails)
            return -jnp.where(
                logsf < logcdf, logsf, jnp.log1p(-jnp.exp(jnp.minimum(logcdf, logsf)))
            )

        return on_hazard_scale(hazard, sample)

    def explains_all_spread(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> Array:
        """Returns whether so little spread is left at `params` that the nodes barely resolve it."""
        terms = self._terms_by_node(space, sampling, params, sample)[0]
        even, odd = (logsumexp((terms + _weights(terms))[first::2], 0) for first in (0, 1))
        return sample.total(jnp.tanh((even - odd) / 2) ** 2) > _MOST_ROUGHNESS**2 * sample.events

    def _terms_by_node(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> tuple[Array, Array]:
        """Returns the log chance of each observation and of its entry, by node and unit."""

        def terms(dist: Distribution) -> tuple[Array, Array]:
            seen = sampling.loglik_terms(dist, sample)
            entered = dist.logsf(sample.entry) if sample.truncated else jnp.zeros_like(seen)
            return jnp.where(entered > -jnp.inf, seen + entered, -jnp.inf), entered

        return self._by_node(space, params, sample, terms)

    def _by_node(
        self,
        space: ParameterSpace,
        params: Params,
        sample: Observations,
        function: Callable[[Distribution], tuple[Array, Array]],
    ) -> tuple[Array, Array]:
        """Returns `function` of the units' distributions at each node, along a new first axis."""
        matrix, covariance = self.calibration(sample)
        lines = self.lines(params, centred(matrix, params["means"], given_weights(sample)))
        slopes, still = params["slopes"][np.array(self.noisy)], jnp.zeros(len(space.names))
        stride = self.moved_centre(space, params, still.astype(slopes.dtype))[1][self.parameter]
        # The integral is smooth in the variance, but its root is not at 0.
        least = jnp.finfo(slopes.dtype).eps ** 0.8
        sd = stride * jnp.sqrt((slopes / stride) @ covariance @ (slopes / stride) + least)

        def at(node: Array) -> tuple[Array, Array]:
            moved = {self.parameter: lines[self.parameter] + sd * node}
            return function(member_along(space, params, lines | moved))

        return jax.vmap(at)(NODES.astype(slopes.dtype))


def _weights(like: Array) -> Array:
    return _LOG_WEIGHTS[:, None].astype(like.dtype)


def _log_mean(logs: Array) -> Array:
    """Returns the log of the normal mean of values that are given by node, as their logs."""
    return logsumexp(jnp.where(logs == -jnp.inf, -jnp.inf, logs) + _weights(logs), 0)
