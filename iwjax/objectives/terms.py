"""Losses of a log-location-scale family as sums of terms, each with its first two derivatives.

A term sees a time only through its standard score z, which `Scores` gives as a function of the
unknowns. So one term serves a line in log time, a free loc and a regression. The observations are
along the first axis, and an extra last axis holds the lanes of `numerics.lanes`.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar, dataclass_transform

import jax.numpy as jnp

from iwjax.data.observations import Observations, given_weights
from iwjax.data.ranks import Ranked
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.objectives import distances
from iwjax.sampling.likelihood import bounds_seen
from iwjax.solvers.newton import Expander, Expansion
from iwjax.solvers.taylor import Taylor

FAR = 1e8  # a standardised log time beyond all real ones, at which any law's tail is 0


class Scores(Protocol):
    """The standard score as a rising function of time, with its derivatives in the unknowns."""

    def z(self, time: Array) -> Taylor: ...

    def beyond(self, time: Array) -> Array:
        """Returns -1 for a time below the support, 1 for an infinite one, and 0 for any other."""

    def log_rate(self, time: Array) -> Taylor:
        """Returns the log of the slope of z in time, up to a constant."""

    def log_width(self, lower: Array, upper: Array) -> Taylor:
        """Returns log(z(upper) - z(lower)). Equal times count as a rounding error apart."""


class Line(NamedTuple):
    """The scores z = slope·u - offset, for times that have been replaced by standardised logs u."""

    slope: Taylor
    offset: Taylor
    log_slope: Taylor

    @classmethod
    def of(cls, slope: Taylor, offset: Taylor) -> "Line":
        return cls(slope, offset, slope.log())

    def z(self, time: Array) -> Taylor:
        return self.slope * time - self.offset

    def beyond(self, time: Array) -> Array:
        return jnp.where(jnp.abs(time) < FAR, 0, jnp.sign(time))

    def log_rate(self, time: Array) -> Taylor:
        return self.log_slope

    def log_width(self, lower: Array, upper: Array) -> Taylor:
        width = jnp.maximum(upper - lower, jnp.finfo(upper.dtype).eps)
        return self.log_slope + Taylor(width).log()


@dataclasses.dataclass(frozen=True)
class Terms:
    """Columns of data, of which each row adds `weight` times a term to a loss."""

    time: Array
    weight: Array | None

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        """Returns each row's term."""
        raise NotImplementedError

    def total(self, law: StandardLaw, scores: Scores) -> Taylor:
        return self.each(law, scores).total(self.weight)

    def at_times(self, function: Callable[[Array], Array]) -> "Terms":
        """Returns the same terms with `function` applied to their times."""
        return pytrees.replace(self, time=function(self.time))


Kind = TypeVar("Kind", bound=type[Terms])


@dataclass_transform(frozen_default=True)
def _terms(cls: Kind) -> Kind:
    pytrees.register(dataclasses.dataclass(frozen=True)(cls), static=getattr(cls, "static", ()))
    return cls


@_terms
class Seen(Terms):
    """Minus the log density where `event`, and minus the log survival elsewhere.

    An `event` of None means that all failed. XLA then leaves the survival's code out.
    """

    event: Array | None

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        z, event = scores.z(self.time), jnp.array(True) if self.event is None else self.event
        term = z.through(*law.right_censored_terms(z.value, event))
        return -(term + scores.log_rate(self.time).where(event))


@_terms
class Tails(Terms):
    """Minus the logs of the two tails, of which the lower has this `share`."""

    share: Array

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        z = scores.z(self.time)
        own = Taylor.unknowns([z.value])[0]
        term = law.expand_logcdf(own) * -self.share + law.expand_logsf(own) * (self.share - 1)
        return z.through(term.value, term.gradient[0], term.hessian[0, 0])


@_terms
class Between(Terms):
    """Minus the log probability from `lower` up to `time`; of the density, if they are equal."""

    lower: Array

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        # An open end must stay far as the slope runs to 0, or it would make a false maximum there.
        ends = (self.lower, self.time)
        sides = [scores.beyond(end) for end in ends]
        lower, upper = (
            scores.z(t).where(x == 0, x * FAR) for t, x in zip(ends, sides, strict=True)
        )
        closed = (sides[0] == 0) & (sides[1] == 0)
        log_width = scores.log_width(*ends).where(closed, math.log(FAR))
        return -law.expand_between(lower, upper, log_width)

    def at_times(self, function: Callable[[Array], Array]) -> Terms:
        return pytrees.replace(self, time=function(self.time), lower=function(self.lower))


@_terms
class Successive(Between):
    """The terms of `Between`, where each row's `lower` is the `time` of the row before."""

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        log_width = scores.log_width(self.lower, self.time)
        return -law.expand_between(scores.z(self.lower), scores.z(self.time), log_width)

    def at_times(self, function: Callable[[Array], Array]) -> Terms:
        time = function(self.time)
        return pytrees.replace(self, time=time, lower=lanes.shifted(time, function(self.lower[0])))


@_terms
class Distances(Terms):
    """The terms |F - y|^p, whose weights sum to 1. For p > 2 the total is the squared norm."""

    y: Array
    p: float
    smoothing: Array | float = 0.0
    static = ("p",)

    def total(self, law: StandardLaw, scores: Scores) -> Taylor:
        z, p = scores.z(self.time), self.p
        if p <= 2:
            terms = z.apply(lambda z: distances.powers(law.cdf(z) - self.y, p, self.smoothing))
            return terms.total(self.weight)
        unit = distances.largest(law.cdf(z.value) - self.y, self.weight)
        terms = z.apply(lambda z: distances.powers((law.cdf(z) - self.y) / unit, p))
        return terms.total(self.weight).apply(lambda x: distances.squared_norm(x, unit, p))


class Objective(NamedTuple):
    """A loss of order one: the sum of some `terms`, divided by a `divisor`."""

    terms: tuple[Terms, ...]
    divisor: Array | float = 1.0

    def at_times(self, function: Callable[[Array], Array]) -> "Objective":
        """Returns the same loss with `function` applied to its times."""
        return self._replace(terms=tuple(each.at_times(function) for each in self.terms))

    def in_float32(self) -> "Objective":
        """Returns the same loss with all in float32 but its times, which may not fit there."""

        def cast(each: Terms) -> Terms:
            times = {name: x for name, x in vars(each).items() if name in ("time", "lower")}
            return pytrees.replace(lanes.single(each), **times)

        return Objective(tuple(map(cast, self.terms)), lanes.single(self.divisor))

    def smoothed(self, smoothing: Array | float) -> "Objective":
        """Returns the same loss with any corners rounded off at this radius."""
        terms = (
            pytrees.replace(each, smoothing=smoothing) if isinstance(each, Distances) else each
            for each in self.terms
        )
        return self._replace(terms=tuple(terms))

    def each(self, law: StandardLaw, scores: Scores) -> Taylor:
        """Returns each row's part of the sum, for terms that all have the same rows."""
        parts = (each.each(law, scores).weighted(each.weight) for each in self.terms)
        return functools.reduce(operator.add, parts)

    def expansion(self, law: StandardLaw, scores: Scores, unknowns: int) -> Expansion:
        total = functools.reduce(operator.add, (each.total(law, scores) for each in self.terms))
        return (total * (1 / self.divisor)).expansion(unknowns)

    def of_line(self, law: StandardLaw) -> Expander:
        """Returns the loss as a function of a `Line`'s (slope, offset)."""
        return lambda line: self.expansion(law, Line.of(*Taylor.unknowns(line)), 2)


def likelihood(sample: Observations) -> Objective:
    """Returns minus a sanitised sample's log-likelihood per failure, as a sum of terms."""
    weights, terms = given_weights(sample), list[Terms]()
    if sample.kind == "interval":
        lower, upper = bounds_seen(sample)
        terms.append(Between(upper, weights, lower))
    else:
        terms.append(Seen(sample.time, weights, sample.event if sample.kind == "right" else None))
    if sample.truncated:
        terms.append(Seen(sample.entry, -sample.weights, jnp.array(False)))
    failed = (sample.upper < jnp.inf).astype(sample.time.dtype)
    return Objective(tuple(terms), lanes.total(failed, weights))


def spacings(ranks: Ranked, counted: bool) -> Objective:
    """Returns minus `distances.log_spacings` per failure. If `counted`, rows may have counts."""
    failed, previous = ranks.failures > 0, lanes.shifted(ranks.latest, -jnp.inf)
    terms = [
        Successive(ranks.latest, failed.astype(previous.dtype), previous),
        Seen(ranks.latest[-1:], None, jnp.array(False)),
    ]
    if counted or ranks.censored is not None:
        censored = 0 if ranks.censored is None else ranks.censored
        others = jnp.where(failed, ranks.failures - 1, censored)
        terms.append(Seen(ranks.time, others, failed if counted else jnp.array(False)))
    return Objective(tuple(terms), ranks.failures.sum(0))


def standardised_logs(
    time: Array, reference: Array, spread: Array, centre: Array | float = 0.0
) -> Array:
    """Returns (log(time/reference) - centre)/spread, or ±`FAR` for a time outside (0, inf)."""
    u = (fastmath.log_ratio(time, reference) - centre) * (1 / spread)
    return jnp.where(time <= 0, -FAR, jnp.where(time == jnp.inf, FAR, u))
