"""What is integrated: one sample's unnormalised posterior, and the terms of its moments.

With u the standardised log time, z = slope·u - offset is a standard Gumbel variable. The
coordinates are (log slope, offset): in them the posterior is compact even where, as for small
samples, the scale spreads over thousands of orders of magnitude.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from iwjax.data.ranks import Ranked, ranked
from iwjax.data.sample import Sample
from iwjax.data.standardising import relative_log_moments
from iwjax.data.transforms import above, as_right_censored, map_times
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.log_location_scale import LinearPredictor
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, ArrayLike, namespace
from iwjax.errors import DataError, check_choice
from iwjax.estimators.estimate import Estimate
from iwjax.inference.bayes.base_prior import LARGEST_LOG, Prior
from iwjax.inference.quantities import Of, Quantities
from iwjax.models.model import Model, Params
from iwjax.objectives.distances import log_spacings
from iwjax.sampling.scheme import USUAL_SAMPLING, Sampling, Scheme

OBJECTIVES = ("likelihood", "spacings")


class Frame(NamedTuple):
    """The standardisation of times: u = (log(time - loc) - origin)/spread."""

    origin: Array
    spread: Array
    loc: Array

    def logs(self, log_slope: Array, offset: Array) -> tuple[Array, Array]:
        """Returns the (log shape, log scale) of a point in these coordinates."""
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
        """Returns the posterior, standardised by the log times since there need be no MLE."""
        check_objective(sample, objective)
        sample = above(sample, loc)
        unit, (centre, spread, *_) = relative_log_moments(sample)

        def standardise(time: Array) -> Array:
            return jnp.where(time <= 0, -jnp.inf, fastmath.log_ratio(time, unit) - centre) / spread

        standard = map_times(standardise, sample)
        ranks = ranked(standard) if objective == "spacings" else None
        return cls(Frame(jnp.log(unit) + centre, spread, loc), standard, ranks, prior)

    def row(self, log_slope: Array) -> tuple[Callable[[Array], Array], Array]:
        """Returns the log-density as a function of the offset, and a guess at its peak."""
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
            return log_objective("likelihood", cast(Distribution, law), sample)

        def log_density(offset: Array) -> Array:
            prior = self.prior.log_density(*self.frame.logs(log_slope, offset))
            value = log_likelihood(offset) + prior - log_slope
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        return log_density, peak


def sampling_of(sample: Sample) -> Sampling:
    """Returns the design whose likelihood the sample has."""
    own = sample.scheme is not None and not sample.scheme.has_usual_likelihood
    return sample.scheme if sample.scheme and own else USUAL_SAMPLING


def standardises(sampling: Sampling) -> bool:
    """Returns whether a design's likelihood also holds for the standardised log times."""
    return sampling.has_usual_likelihood or (isinstance(sampling, Scheme) and sampling.pivotal)


def check_objective(sample: Sample, objective: str) -> None:
    """Raises unless the objective is defined for the sample and for its standardised logs."""
    spaced = check_choice("objective", objective, OBJECTIVES) == "spacings"
    if spaced and (sample.kind == "interval" or sample.truncated):
        raise DataError(
            "The product of spacings is defined for complete or right-censored data without "
            "delayed entry. Use objective='likelihood'."
        )
    if not standardises(sampling := sampling_of(sample)):
        raise DataError(
            f"Data from {sampling} have a likelihood of their own, which needs their fit: use "
            "iwjax.mcmc(iwjax.fit(data))."
        )
    if spaced and not sampling.has_usual_likelihood:
        raise DataError(
            f"Data from {sampling} have a likelihood of their own, which the product of spacings "
            "would ignore."
        )


def log_objective(objective: str, dist: Distribution, sample: Sample) -> Array:
    """Returns the log-likelihood, or the log product of spacings, of a sanitised sample."""
    if objective == "spacings":
        return log_spacings(dist, ranked(sample))
    return sample.total(sampling_of(sample).loglik_terms(dist, sample))


def rows_factorise(objective: str, sample: Sample) -> bool:
    """Returns whether the sum over the sample is free of the offset, so a row takes one pass."""
    plain = sample.kind == "complete" and not sample.truncated
    return objective == "likelihood" and plain and sampling_of(sample).has_usual_likelihood


_Function: TypeAlias = Callable[[InverseWeibull], ArrayLike]
Functions: TypeAlias = _Function | Mapping[str, _Function] | None  # the argument `of`

MODEL = Model(InverseWeibull)
PARAMETERS = 2  # the shape and the scale lead every vector of quantities
LOG_OF_ANY_FLOAT = 750.0


def quantities_of(functions: Functions) -> Quantities:
    """Returns the shape, the scale and the functions of a user's `of` argument as quantities."""
    return Quantities.of(estimate_at(1, 1, 0), cast(Of, functions))  # MODEL has no other family


def estimate_at(shape: ArrayLike, scale: ArrayLike, loc: ArrayLike) -> Estimate:
    """Returns a point of the parameter space, in the form that `Quantities` evaluates."""
    params = {"shape": shape, "scale": scale, "loc": loc}
    return Estimate.given(MODEL, cast(Params, params))


class SignedLogs(NamedTuple):
    """Quantities along the first axis, as signs and logs, which can exceed any float."""

    sign: Array
    log: Array

    @classmethod
    def of(cls, values: Array) -> "SignedLogs":
        return cls(jnp.where(values < 0, -1.0, 1.0), jnp.log(jnp.abs(values)))

    @property
    def plain(self) -> Array:
        return self.sign * jnp.exp(self.log)

    def bounded(self) -> "SignedLogs":
        """Returns the values with each function's overflow or underflow clipped to a float."""
        functions = jnp.clip(self.log[PARAMETERS:], -LOG_OF_ANY_FLOAT, LOG_OF_ANY_FLOAT)
        return SignedLogs(self.sign, jnp.concatenate([self.log[:PARAMETERS], functions]))


def values_at(quantities: Quantities, log_shape: Array, log_scale: Array, loc: Array) -> SignedLogs:
    """Returns the quantities at each point (log shape, log scale), along a new first axis."""
    logs = jnp.stack([log_shape, log_scale])
    if not quantities.functions:
        return SignedLogs(jnp.ones_like(logs), logs)
    floats = jnp.exp(jnp.clip(logs, -LARGEST_LOG, LARGEST_LOG)).reshape(PARAMETERS, -1)
    locs = jnp.broadcast_to(loc, log_shape.shape).ravel()
    found = jax.vmap(lambda *point: quantities(estimate_at(*point)), out_axes=1)(*floats, locs)
    sign, log = SignedLogs.of(found[PARAMETERS:].reshape(-1, *log_shape.shape))
    return SignedLogs(jnp.concatenate([jnp.ones_like(logs), sign]), jnp.concatenate([logs, log]))


class Moment(NamedTuple):
    """The expectation of |g|^power·exp(-rate·g), from which each loss's estimate of g follows."""

    power: Array | float
    rate: Array | float

    @property
    def is_mean(self) -> Array:
        return namespace(self).logical_and(self.power == 1, self.rate == 0)

    @property
    def needs_positive(self) -> Array:
        """Returns whether the moment's loss is defined only for a positive g."""
        return ~self.is_mean & (self.power != 0)

    def estimate(self, log_expectation: Array) -> Array:
        """Returns the Bayes estimate, from the log of this moment."""
        xp, scaled = namespace(self, log_expectation), log_expectation / (self.power - self.rate)
        return xp.where(self.power == 0, scaled, xp.exp(scaled))

    def log_term(self, values: SignedLogs) -> Array:
        powered = jnp.where(self.power == 0, 0, self.power * values.log)
        return powered - jnp.where(self.rate == 0, 0, self.rate * values.plain)
