"""How to draw a sample like a given one: the draw behind bootstraps and calibrated tests."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import jax.numpy as jnp
import numpy as np

from iwjax.data import observations
from iwjax.data.observations import Observations, design_or_none, typical_time, with_design
from iwjax.data.ranks import in_order, product_limit
from iwjax.data.sample import Sample
from iwjax.data.transforms import with_0_as_bound
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import padded_size
from iwjax.engine.batch.gathering import summary
from iwjax.engine.numerics.random import Stream, multinomial
from iwjax.engine.precision import Array, ArrayLike, is_traced, namespace
from iwjax.errors import DataError
from iwjax.sampling import conditional
from iwjax.sampling.cause_draws import with_causes_like
from iwjax.sampling.censoring import censor
from iwjax.sampling.clusters import draw_clusters, is_clustered
from iwjax.sampling.conditional import (
    draw_conditionally,
    rows_at,
    units_of,
)
from iwjax.sampling.drawing import draw_one, draw_unlike, first_units
from iwjax.sampling.multinomial_cells import Cells, Places, cells_between, cells_until, lifetimes_at
from iwjax.sampling.scheme import CENSORING_LANE, Scheme
from iwjax.sampling.stopping import TypeI

_MOST_UNITS = 10**8
# A count takes about as long to draw as so many units take to draw and refit.
UNITS_PER_COUNT = 8
_FEW_ROWS = 32  # fewer save no time, since drawing counts takes longer to compile

Source = Literal["cases", "scheme", "kaplan-meier", "fitted", "conditional", "design", "clusters"]


@dataclass(frozen=True)
class Resampling:
    """A plan for drawing resamples. It is hashable, and static in compiled code."""

    source: Source
    scheme: Scheme | None
    size: int  # places in a resample that has one for each unit
    padded: bool  # whether a sample may have fewer units than that
    rows: int | None = None  # the data's padded rows, if so many units call for drawing counts

    @classmethod
    def plan(
        cls, sample: Sample, *, parametric: bool, fitted: bool, count: int, pad: bool = True
    ) -> "Resampling":
        """Returns the plan that suits the kind of data, and whether their censoring was `fitted`.

        `count` resamples of each sample are to be drawn.
        """
        if not parametric and sample.scheme and not sample.scheme.has_usual_likelihood:
            raise DataError(
                f"The values of {sample.scheme.text} are not independent draws from one "
                "distribution, so cases cannot be resampled. Use the parametric bootstrap."
            )
        if is_clustered(sample):
            return cls("clusters", None, sample.size, padded=False)  # its size only sets chunks
        if parametric and not fitted and sample.scheme and sample.scheme.own_rows:
            return cls("scheme", sample.scheme, sample.scheme.size_for(sample), padded=True)
        source: Source = "scheme"
        parametric &= not observations.has_errors(sample)  # whose covariates must vary too
        if parametric and design_or_none(sample) is not None:
            known = sample.scheme or observations.is_complete(sample)
            source = "design" if known else "conditional"
        elif not parametric or not observations.at_most_right_censored(sample):
            source = "cases"
        elif fitted:
            source = "fitted"
        elif sample.scheme is None and sample.kind == "right":
            source = "kaplan-meier"
        units, even = _most_units(sample)
        size = units
        if pad and not is_traced(sample):
            size = padded_size(units, count * math.prod(sample.batch_shape))
        scheme = sample.scheme if source in ("scheme", "design") else None
        counted = pad and units >= UNITS_PER_COUNT * max(sample.size, _FEW_ROWS)
        # The failures that one interval would count differ in their causes.
        counted &= sample.kind != "interval" or not observations.records_causes(sample)
        rows = padded_size(sample.size) if counted else None
        return cls(source, scheme, size, size > units or not even, rows)

    def from_the_model(self) -> "Resampling":
        """Returns this plan, but with new lifetimes for the units where it would resample cases."""
        return replace(self, source="conditional") if self.source == "cases" else self

    def snug(self, sample: Sample, count: int) -> "Resampling":
        """Returns this plan with a quarter fewer places, if those hold the `sample`'s units.

        It makes the same draws. It is one more size to compile, which `count` resamples must repay.
        """
        if self.scheme and self.scheme.own_rows:
            return self
        fewer = 3 * self.size // 4
        spare = self.padded and not self.rows and max(_most_units(sample)[0], _FEW_ROWS) <= fewer
        return replace(self, size=fewer) if spare and padded_size(fewer, count) == fewer else self

    @property
    def is_parametric(self) -> bool:
        """Returns whether the resamples' lifetimes are drawn from the fit."""
        return self.source not in ("cases", "clusters")

    @property
    def places(self) -> int:
        """Returns the most places that a resample from `draw` has."""
        if self.rows and self.source == "cases":
            return self.rows
        rows = self.scheme._rows if self.rows and self.scheme and self.source == "scheme" else None
        return min(rows or self.size, self.size)

    @property
    def has_cells(self) -> bool:
        """Returns whether `cells` and `draw_at` can take the place of `draw`."""
        by_time = self.source in ("kaplan-meier", "conditional") or isinstance(self.scheme, TypeI)
        return by_time and self.rows is not None

    @property
    def description(self) -> str:
        if self.source == "conditional":
            return "parametric, with each unit's own entry, censoring and inspections"
        if self.source == "cases":
            return "cases resampled"
        if self.source == "clusters":
            return "whole clusters resampled"
        if self.source in ("scheme", "design"):
            kept = ", at each unit's own covariates" if self.source == "design" else ""
            how = "censored by" if self.scheme and self.scheme.has_usual_likelihood else "drawn as"
            return f"parametric{kept}" + (f", {how} {self.scheme}" if self.scheme else "")
        if self.source == "fitted":
            return "parametric, censored at the fitted exponential rate"
        return "parametric, censored by the Kaplan-Meier estimate of the censoring times"

    def draw(
        self, sample: Sample, dist: Distribution, fitted: Scheme | None, stream: Stream
    ) -> Sample:
        """Returns one resample of one sample. `fitted` is the censoring scheme, if estimated.

        If the sample has covariates, `dist` has a member for each of its `units_of`.
        """
        return self._completed(self._draw(sample, dist, fitted, stream), sample, dist, stream)

    def _draw(
        self, sample: Sample, dist: Distribution, fitted: Scheme | None, stream: Stream
    ) -> Sample:
        n = sample.n if self.padded else None
        if self.source == "scheme" and self.scheme and self.places < self.size:
            return Sample(*self.scheme._draw_rows(dist, stream, sample.n), scheme=self.scheme)
        if self.source in ("scheme", "fitted"):
            return draw_one(dist, fitted or self.scheme, stream, self.size, n)
        if self.source == "clusters":
            return draw_clusters(sample, stream)
        if self.source in ("conditional", "design"):
            if self.source == "design":
                drawn = draw_unlike(dist, self.scheme, stream, self.size, n)
            else:
                drawn = first_units(draw_conditionally(sample, dist, stream, self.size), n)
            return with_design(drawn, design_or_none(units_of(sample, self.size)))
        if self.source == "cases":
            sample = _with_plain_bounds(sample)
            if self.rows:
                counts = multinomial(stream, sample.n[None], sample.weights[:, None])
                return sample.with_weights(counts[:, 0].astype(sample.time.dtype))
            chance = stream.uniform(self.size, sample.time.dtype, CENSORING_LANE)
            return first_units(_draw_cases(sample, chance), n)
        return censored_like(sample, draw_one(dist, None, stream, self.size, n), stream)

    def cells(self, sample: Sample, dist: Distribution) -> Cells:
        """Returns what can become of one sample's units. `dist` may have a member for each row."""
        if self.source == "conditional":
            return conditional.conditional_cells(sample, dist)
        units = sample.weights if self.source == "design" else sample.n[None]
        if isinstance(self.scheme, TypeI):
            return cells_until(jnp.full_like(units, self.scheme.time), units, dist)
        time, staying = _still_uncensored(sample)
        limits = sample.keep(jnp.where(sample.event, jnp.inf, sample.time), jnp.inf)
        edges = jnp.sort(jnp.append(limits, jnp.array([-jnp.inf, jnp.inf], time.dtype)))[:, None]
        watched = jnp.append(1, staying)[jnp.searchsorted(time, edges)]
        return cells_between(edges, watched, units, dist)

    def draw_at(self, places: Places, sample: Sample, dist: Distribution, stream: Stream) -> Sample:
        """Returns the resample with these places from `cells`. `dist` may have a member for each.

        Its law is that of `draw`. If a unit has no place, all its times are `nan`.
        """
        life = lifetimes_at(places, dist, stream)
        if self.source == "conditional":
            drawn = conditional.recorded_at(sample, places, life, stream)
        else:
            drawn = Sample(*censor(life, places.fate.limit), scheme=self.scheme)
        drawn = self._completed(drawn, sample, dist, stream)
        time = jnp.where(places.whole, drawn.time, jnp.nan)
        weights = jnp.where(places.whole, places.weights, 1)
        drawn = pytrees.replace(drawn, time=time, _weights=weights)
        return with_design(drawn, design_or_none(rows_at(sample, places.cohort)))

    def _completed(
        self, drawn: Sample, sample: Sample, dist: Distribution, stream: Stream
    ) -> Sample:
        """Returns the resample with its follow-up ended, and with causes if the sample has them."""
        if not self.is_parametric:
            return drawn
        drawn = self._followed_up(drawn, sample, dist)
        return with_causes_like(sample, drawn, dist, stream, self.scheme)

    def _followed_up(self, drawn: Sample, sample: Sample, dist: Distribution) -> Sample:
        """Returns the resample censored at the sample's last time, if a unit may never fail.

        Censoring that is estimated from the data leaves some units to be watched for ever.
        """
        if not dist.may_never_fail or self.scheme or self.source == "fitted":
            return drawn
        time, seen = censor(drawn.time, typical_time(sample))
        if drawn.kind == "interval":
            return pytrees.replace(drawn, time=time, _upper=jnp.where(seen, drawn.upper, jnp.inf))
        return pytrees.replace(drawn, time=time, _event=drawn.event & seen)


def censored_like(sample: Sample, complete: Sample, stream: Stream) -> Sample:
    """Returns `complete`, censored at times drawn from the `sample`'s Kaplan-Meier censoring."""
    chance = stream.uniform(complete.size, sample.time.dtype, CENSORING_LANE)
    times, staying = _still_uncensored(sample)
    limit = jnp.append(times, jnp.inf)[jnp.searchsorted(1 - staying, chance)]  # inf past the curve
    time, event = censor(complete.time, limit)
    return pytrees.replace(complete, time=time, _event=event & complete.event)


def counted_units(sample: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Returns for each sample of a flattened batch the sum of its counts, and if all are whole.

    A count that is not finite makes its sample invalid, and is left out here.
    """

    def totals(weights: Array) -> tuple[Array, ArrayLike]:
        finite = (xp := namespace(weights)).where(xp.isfinite(weights), weights, 0)
        return finite.sum(-1), (finite % 1 == 0).all(-1)

    units, whole = summary(totals, sample.weights)
    return np.ravel(units), np.ravel(whole)


def has_whole_counts(sample: Observations) -> bool:
    return not sample.weighted or bool(counted_units(sample)[1].all())


def _most_units(sample: Sample) -> tuple[int, bool]:
    """Returns the most units in any sample of the batch, and whether each has that many."""
    if not sample.weighted:
        return sample.size, True
    if is_traced(sample.weights):
        raise DataError(
            "Resampling sizes its arrays by the weights, so they cannot be traced. With "
            "nan_policy='omit', traced data get such weights."
        )
    if not has_whole_counts(sample):
        raise DataError("Resampling draws whole units, so the weights must be whole counts.")
    n = summary(lambda weights: weights.sum(-1), sample.weights)
    most = int(np.max(n, initial=1, where=np.isfinite(n)))
    if most > _MOST_UNITS:
        raise DataError(
            f"The counts add up to {most:,} units; at most {_MOST_UNITS:,} can be "
            "resampled. At this size a wald or profile interval is as good."
        )
    return most, bool((n == most).all())


def _draw_cases(sample: Sample, chance: Array) -> Sample:
    if sample.weighted:
        index: Array = jnp.searchsorted(jnp.cumsum(sample.weights), chance * sample.n)
    else:
        index = (chance * sample.size).astype(jnp.int32)
    return rows_at(sample, index)


def _with_plain_bounds(sample: Sample) -> Sample:
    """Returns the sample with each lower end of 0 made either -inf or a true bound.

    What a 0 means depends on the other cases, and a resample has only some of them.
    """
    if sample.kind != "interval":
        return sample
    time = with_0_as_bound(sample.time, sample.upper)
    return pytrees.replace(sample, time=jnp.where(observations.open_below(sample), -jnp.inf, time))


def _still_uncensored(sample: Sample) -> tuple[Array, Array]:
    """Returns the times in order, and the Kaplan-Meier chance of being uncensored after each."""
    ordered = in_order(sample)
    leaving = jnp.where(ordered.event, 0, ordered.weights)
    return ordered.time, product_limit(leaving, ordered.weights)
