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
from iwjax.data.transforms import above, as_right_censored, map_times, typical_time
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.inference.bayes.priors import Prior
from iwjax.objectives.likelihood import loglik
from iwjax.objectives.spacings import log_spacings

OBJECTIVES = ("likelihood", "spacings")


class Frame(NamedTuple):
    """u = (log(time - loc) - origin)/spread."""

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


class _LawOfU(NamedTuple):
    """It stands in for the distribution in an objective."""

    log_slope: Array
    offset: Array

    def _at(self, function: Callable, u: Array, below: float, beyond: float) -> Array:
        value = function(jnp.exp(self.log_slope) * u - self.offset)
        return jnp.where(jnp.isinf(u), jnp.where(u < 0, below, beyond), value)

    def logpdf(self, u: Array) -> Array:
        return self._at(InverseWeibull.law.logpdf, u, -jnp.inf, -jnp.inf) + self.log_slope

    def logcdf(self, u: Array) -> Array:
        return self._at(InverseWeibull.law.logcdf, u, -jnp.inf, 0.0)

    def logsf(self, u: Array) -> Array:
        return self._at(InverseWeibull.law.logsf, u, 0.0, -jnp.inf)


class Model(NamedTuple):
    frame: Frame
    sample: Sample  # of u
    ranks: Ranked | None  # if the product of spacings takes the likelihood's place
    prior: Prior

    @classmethod
    def of(cls, objective: str, sample: Sample, loc: Array, prior: Prior) -> "Model":
        """It does not start from the MLE: under a proper prior the data need not have one."""
        sample = above(sample, loc)
        unit = typical_time(sample)
        logs = map_times(lambda t: jnp.where(t <= 0, -jnp.inf, fastmath.log_ratio(t, unit)), sample)
        rough = as_right_censored(logs)
        failed = rough.event & jnp.isfinite(rough.time)
        centre = _mean(rough, rough.time, failed)
        spread = jnp.sqrt(_mean(rough, (rough.time - centre) ** 2, failed | (rough.time > centre)))
        spread = jnp.where(spread > 1e-14, spread, 1)
        standard = map_times(lambda log: (log - centre) / spread, logs)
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
            line = _LawOfU(log_slope, offset)
            if self.ranks is not None:
                return log_spacings(line, self.ranks)  # type: ignore[arg-type]
            if rows_factorise("likelihood", sample):
                return n * (log_slope + offset - jnp.exp(offset - peak)) - slope * sum_of_u
            return loglik(line, sample)

        def log_density(offset: Array) -> Array:
            prior = self.prior.log_density(*self.frame.logs(log_slope, offset))
            value = log_likelihood(offset) + prior - log_slope
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        return log_density, peak


def log_objective(objective: str, dist: Distribution, sample: Sample) -> Array:
    """For a sanitised sample."""
    return log_spacings(dist, ranked(sample)) if objective == "spacings" else loglik(dist, sample)


def rows_factorise(objective: str, sample: Sample) -> bool:
    """Whether the sum over the sample is free of the offset, so that a row costs one pass."""
    return objective == "likelihood" and sample.kind == "complete" and not sample.truncated


def _mean(sample: Sample, values: Array, among: Array) -> Array:
    count = sample.total(among.astype(values.dtype))
    return sample.total(jnp.where(among, values, 0)) / jnp.where(count > 0, count, 1)
