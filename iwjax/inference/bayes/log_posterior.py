"""One sample's unnormalised posterior, in coordinates that have no unit.

With u the standardised log time, z = slope·u - offset is a standard Gumbel variable. The
coordinates are (log slope, offset): in them the posterior is compact even where, as for small
samples, the scale spreads over thousands of orders of magnitude.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import logsumexp

from iwjax.data.ranks import Ranked, ranked
from iwjax.data.sample import Sample
from iwjax.data.standardising import relative_log_moments
from iwjax.data.transforms import above, as_right_censored, map_times
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.inference.bayes.priors import Prior
from iwjax.objectives.likelihood import loglik
from iwjax.objectives.spacings import log_spacings

OBJECTIVES = ("likelihood", "spacings")


class Frame(NamedTuple):
    """The standardisation of times: u = (log(time - loc) - origin)/spread."""

    origin: Array
    spread: Array
    loc: Array

    def logs(self, log_slope: Array, offset: Array) -> tuple[Array, Array]:
        """(log shape, log scale)."""
        log_shape = log_slope - jnp.log(self.spread)
        log_scale = self.origin + offset * jnp.exp(-log_shape)
        return jnp.broadcast_to(log_shape, log_scale.shape), log_scale

    def offset(self, log_slope: Array, log_scale: Array) -> Array:
        return (log_scale - self.origin) / self.spread * jnp.exp(log_slope)


class LogPosterior(NamedTuple):
    """The unnormalised log-density of (log slope, offset)."""

    frame: Frame
    sample: Sample  # of u
    ranks: Ranked | None  # if the product of spacings takes the likelihood's place
    prior: Prior

    @classmethod
    def of(cls, objective: str, sample: Sample, loc: Array, prior: Prior) -> "LogPosterior":
        """Standardise by the log times, since under a proper prior there need be no MLE."""
        sample = above(sample, loc)
        unit, (centre, spread, *_) = relative_log_moments(sample)

        def standardise(time: Array) -> Array:
            return jnp.where(time <= 0, -jnp.inf, fastmath.log_ratio(time, unit) - centre) / spread

        standard = map_times(standardise, sample)
        ranks = ranked(standard) if objective == "spacings" else None
        return cls(Frame(jnp.log(unit) + centre, spread, loc), standard, ranks, prior)

    def row(self, log_slope: Array) -> tuple[Callable[[Array], Array], Array]:
        """The log-density as a function of the offset, and a guess at the likelihood's peak."""
        slope, sample = jnp.exp(log_slope), self.sample
        rough = as_right_censored(sample)
        failed = jnp.where(rough.event & jnp.isfinite(rough.time), rough.weights, 0)
        log_total = logsumexp(jnp.where(failed > 0, -slope * rough.time, -jnp.inf), b=failed)
        peak = jnp.where(failed.sum() > 0, jnp.log(failed.sum()) - log_total, 0)
        n, sum_of_u = sample.n, sample.total(sample.time)

        def log_likelihood(offset: Array) -> Array:
            law = LinearPredictor(InverseWeibull, slope, offset)
            if self.ranks is not None:
                return log_spacings(law, self.ranks)
            if rows_factorise("likelihood", sample):
                return n * (log_slope + offset - jnp.exp(offset - peak)) - slope * sum_of_u
            return loglik(law, sample)

        def log_density(offset: Array) -> Array:
            prior = self.prior.log_density(*self.frame.logs(log_slope, offset))
            value = log_likelihood(offset) + prior - log_slope
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        return log_density, peak


def log_objective(objective: str, dist: Distribution, sample: Sample) -> Array:
    """The log-likelihood, or the log product of spacings, of a sanitised sample."""
    return log_spacings(dist, ranked(sample)) if objective == "spacings" else loglik(dist, sample)


def rows_factorise(objective: str, sample: Sample) -> bool:
    """Whether the sum over the sample is free of the offset, so that a row costs one pass."""
    return objective == "likelihood" and sample.kind == "complete" and not sample.truncated
