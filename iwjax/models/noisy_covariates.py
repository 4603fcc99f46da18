"""The predictor for covariates that are measured with normal errors.

We see W = X + U. If X is normal given the exact covariates, then so is X given W (Carroll et al.
2006, chapters 4 and 8). Only one linear predictor depends on X, so each unit's likelihood is an
integral over one normal variable, however many covariates have errors.
"""

import math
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
from iwjax.sampling.scheme import Params, Sampling, hazard_of_tails, on_hazard_scale
from iwjax.solvers.linear import invert_definite

# The trapezoid rule. Where the errors outweigh the lifetimes' own spread, the integrand is narrow,
# and even nodes resolve it far better than Gauss-Hermite's.
NODES = (np.arange(120) - 59.5) / 8
_LOG_WEIGHT = -math.log(8 * math.sqrt(2 * math.pi))
_SHIFTS = sorted(range(-40, 41, 2), key=abs)  # whole steps of the rule, so that no sum jumps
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
        """Returns the distribution of the true covariates, given all the columns of the design.

        It is that among the units that entered, and so has their selection in it already. Late
        entrants are selected more, so the order of entry counts as one more exact column.
        """
        matrix, weights = design_of(sample).matrix, given_weights(sample)
        given = jnp.column_stack([matrix, _entry_ranks(sample)]) if sample.truncated else matrix
        noisy, places = np.array(self.noisy), np.arange(given.shape[1])
        shares = sample.weights / sample.n
        # From a row of its own, so that a large offset does not round the variation away.
        columns = centred(given, lax.stop_gradient(given[jnp.argmax(shares)]), weights)
        columns = centred(columns, shares @ columns, weights)
        unit = jnp.where(places < self.columns, lax.stop_gradient(shares @ jnp.abs(columns)), 1)
        columns, units = columns / unit, jnp.outer(unit[noisy], unit[noisy])
        # Another parameter's formula may repeat a column, and all units may enter together.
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
        return logsumexp(self._terms_by_node(space, sampling, params, sample), 0)

    def residuals(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observed
    ) -> Observed:
        """Returns each unit's cumulative hazard since its entry, given its readings."""

        def hazard(time: Array) -> Array:
            def logsf(dist: Distribution) -> Array:
                since = dist.logsf(time) - (dist.logsf(sample.entry) if sample.truncated else 0)
                return jnp.where(jnp.isnan(since), -jnp.inf, jnp.minimum(since, 0))

            tails = logsf, lambda dist: jnp.log(-jnp.expm1(logsf(dist)))
            upper, lower = (logsumexp(self._by_node(space, params, sample, x), 0) for x in tails)
            return hazard_of_tails(lower, upper)

        return on_hazard_scale(hazard, sample)

    def explains_all_spread(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> Array:
        """Returns whether so little spread is left at `params` that the nodes barely resolve it."""
        terms = self._terms_by_node(space, sampling, params, sample)
        even, odd = (logsumexp(terms[first::2], 0) for first in (0, 1))
        return sample.total(jnp.tanh((even - odd) / 2) ** 2) > _MOST_ROUGHNESS**2 * sample.events

    def _terms_by_node(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> Array:
        return self._by_node(space, params, sample, lambda d: sampling.terms_with_causes(d, sample))

    def _by_node(
        self,
        space: ParameterSpace,
        params: Params,
        sample: Observations,
        log_chance: Callable[[Distribution], Array],
    ) -> Array:
        """Returns, by node and unit, the logs of terms that add up to each unit's mean chance."""
        matrix, covariance = self.calibration(sample)
        lines = self.lines(params, centred(matrix, params["means"], given_weights(sample)))
        slopes, still = params["slopes"][np.array(self.noisy)], jnp.zeros(len(space.names))
        stride = self.moved_centre(space, params, still.astype(slopes.dtype))[1][self.parameter]
        # The integral is smooth in the variance, but its root is not at 0.
        least = jnp.finfo(slopes.dtype).eps ** 0.8
        sd = stride * jnp.sqrt((slopes / stride) @ covariance @ (slopes / stride) + least)

        def at(node: Array) -> Array:
            moved = {self.parameter: lines[self.parameter] + sd * node}
            log = log_chance(member_along(space, params, lines | moved))
            return jnp.where(log == -jnp.inf, -jnp.inf, log) - node**2 / 2 + _LOG_WEIGHT

        # An outlier's integrand peaks far out, so each unit's nodes are moved to its own peak.
        shifts = jnp.asarray(_SHIFTS, slopes.dtype)
        heights = lax.stop_gradient(jax.vmap(at)(shifts))
        shift = shifts[jnp.nan_to_num(heights, nan=-jnp.inf).argmax(0)]
        return jax.vmap(at)(NODES.astype(slopes.dtype)[:, None] + shift)


def _entry_ranks(sample: Observations) -> Array:
    """Returns for each unit the share of all that entered before it, with half of any ties."""
    order = jnp.argsort(sample.entry)
    entry, weights = (jnp.asarray(column)[order] for column in (sample.entry, sample.weights))
    before = jnp.cumulative_sum(weights, include_initial=True) / weights.sum()
    first, last = (jnp.searchsorted(entry, sample.entry, side) for side in ("left", "right"))
    return (before[first] + before[last]) / 2
