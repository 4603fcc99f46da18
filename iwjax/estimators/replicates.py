"""Draw and estimate: the stages that bootstraps, pivots and tests share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import jax.numpy as jnp

from iwjax.data.batches import map_samples, padded
from iwjax.data.sample import Sample
from iwjax.distributions.parameters import evaluation_cost
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import map_rows, padded_size, take
from iwjax.engine.batch.stages import NUMBER, Stage, copies, map_stages
from iwjax.engine.compile.kernels import Use, bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_traced
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation, call_on_estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Families
from iwjax.models.model import Model, Params
from iwjax.sampling.conditional import rows_at
from iwjax.sampling.multinomial_cells import Cells, Places, draw_places, places_needed, possible
from iwjax.sampling.resampling import UNITS_PER_COUNT, Resampling, censored_like

T = TypeVar("T")

_MOST_CELLS = 2**22  # in a whole batch, whose cells are all held at once


def resample(
    model: Model,
    plan: Resampling,
    truth: Estimate,
    like: Sample,
    stream: Stream,
    number: Array,
    own: Sample | None = None,
) -> Sample:
    """Returns resample `number`, as `Model.simulate` draws it; all `nan` if `truth` failed."""
    return unless_failed(truth, model.simulate(truth.params, like, plan, stream.at(number), own))


def unless_failed(truth: Estimate, drawn: Sample) -> Sample:
    """Returns a resample ready to refit, with times of `nan` if it comes from a failed fit."""
    # Cases can be drawn without an estimate, but then there is nothing to resample for.
    return pytrees.replace(drawn, time=jnp.where(truth.ok, drawn.time, jnp.nan), scheme=None)


def without_steps(estimate: Estimate) -> Estimate:
    """Returns the estimate with its `bare` parameters: small to keep, but not to be moved."""
    return pytrees.replace(estimate, params=estimate.model.predictor.bare(estimate.params))


@dataclass(frozen=True)
class Replicates:
    """`count` resamples of each sample of `source`, and their refits.

    Its methods build stages, and `collect` runs them. The refits are by `estimator`, or else by the
    source's. A refit that runs to the family's limit counts at that limit. `rivals` are
    families of a comparison, whose stages run once and so are optimised less. If `like` is
    given, it holds the same units padded, and the resamples take its design and censoring.
    """

    source: Estimation
    plan: Resampling
    streams: Stream
    count: int
    estimator: Estimator | None = None
    rivals: Families = ()
    like: Sample | None = None

    @cached_property
    def data(self) -> Sample:
        return padded(self.source.sample)

    @cached_property
    def refitter(self) -> Estimator:
        estimator = self.estimator or self.source.estimator
        accepts = estimator.accepts_limit or estimator.model.space.runs_off
        return replace(estimator, accepts_limit=accepts)

    @cached_property
    def _cells(self) -> tuple[Cells, int] | None:
        """Returns the cells to draw counts for and the places that they need, if that saves work.

        The places depend on the estimate's value, so a traced one is resampled unit by unit.
        """
        plan, data, model = self.plan, self.data, self.source.model
        args = (self.source.estimate.params, data, self.like or data)
        most = data.size * (4 * data.size if data.kind == "interval" else 2)
        held = most * math.prod(data.batch_shape)
        if not plan.has_cells or is_traced(args) or not 0 < held <= _MOST_CELLS:
            return None
        cells = possible(map_rows(bind(_cells, model, plan), args, data.batch_shape, most, "once"))
        size, counts = padded_size(places_needed(cells)), math.prod(cells.chance.shape[-2:])
        return (cells, size) if size + UNITS_PER_COUNT * counts <= plan.size else None

    @cached_property
    def places(self) -> Stage[Places] | None:
        """Returns the stage that draws a resample as counts, or None. All families share it."""
        if self._cells is None:
            return None
        cells, size = self._cells
        return Stage(bind(_places, size), cells, self.streams, NUMBER)

    def drawn(self) -> Stage[Sample]:
        """Returns the stage that draws a resample."""
        like, model = self.like or self.data, self.source.model
        if self.places is not None:
            args = (self.places, self.source.estimate, self.data, like, self.streams, NUMBER)
            return self._stage(model, bind(_resample_at, model, self.plan), *args, draws=True)
        if self.plan.source != "kaplan-meier":
            own = () if self.like is None else (self.data,)
            return self.from_the_model(resample, self.plan, like, *own)
        complete = self.from_the_model(resample, replace(self.plan, source="scheme"), like)
        return Stage(_censored, like, complete, self.streams, NUMBER)

    def refit(self, drawn: Stage[Sample]) -> Stage[Estimate]:
        """Returns the stage that estimates from a resample."""
        refitter = self.refitter
        return self._stage(refitter.model, bind(refitter.estimate), drawn, self.source.known)

    def of_refit(
        self,
        function: Callable[..., T],
        drawn: Stage[Sample],
        refit: Stage[Estimate],
        *others: object,
    ) -> Stage[T]:
        """Returns the stage that computes `function(estimation, *others)` for a refit."""
        kernel = bind(call_on_estimation, function, self.refitter)
        return self._stage(self.refitter.model, kernel, drawn, self.source.known, refit, *others)

    def collect(self, stage: Stage[T], first: int | None = None) -> T:
        """Runs the stage, and returns its results with the resamples' axis after the batch's."""
        size = self.plan.places if self._cells is None else self._cells[1]
        width = size * self.refitter.memory_factor(self.source.data)
        return map_stages(stage, self.source.data.batch_shape, width, self.count, first)

    def estimates(self) -> Estimate:
        """Returns the estimates from all the resamples."""
        return self.collect(self.refit(self.drawn()))

    def from_the_model(
        self, draw: Callable[..., Sample], plan: Resampling, like: Sample, *own: Sample
    ) -> Stage[Sample]:
        """Returns the stage that calls `draw`, which takes the arguments of `resample`."""
        model, args = self.source.model, (self.source.estimate, like, self.streams, NUMBER)
        return self._stage(model, bind(draw, model, plan), *args, *own, draws=True)

    def _stage(
        self, model: Model, function: Callable[..., T], *args: object, draws: bool = False
    ) -> Stage[T]:
        use: Use = "once" if model.family in self.rivals else "seldom"
        return Stage(function, *args, cost=evaluation_cost(model.family, draws), use=use)


def estimated_as_rival(
    estimator: Estimator, sample: Sample, known: Params, count: int, rivals: Families
) -> Estimation:
    """Fits one concrete sample, if possible by the program that refits `count` resamples of it.

    A comparison then compiles each family's solver once, and not twice.
    """
    # Resamples have no counts and no scheme to check, and their refits may stand at a limit.
    if not count or sample.weighted or sample.scheme or estimator.model.space.runs_off:
        estimate = map_samples(bind(estimator.estimate), sample, known, use="once")
    else:
        blank = Estimation(estimator, sample, known, Estimate.given(estimator.model, known))
        resamples = Replicates(blank, blank.plan(count), Stream.from_seed(0), count, rivals=rivals)
        like = resamples.data if resamples.plan.padded else sample
        estimate = take(resamples.collect(resamples.refit(copies(like)), first=1), 0)
    return Estimation(estimator, sample, known, estimate)


def _cells(model: Model, plan: Resampling, params: Params, own: Sample, like: Sample) -> Cells:
    return plan.cells(like, model.at_units(params, own))


def _places(size: int, cells: Cells, stream: Stream, number: Array) -> Places:
    return draw_places(size, cells, stream.at(number))


def _resample_at(
    model: Model,
    plan: Resampling,
    places: Places,
    truth: Estimate,
    own: Sample,
    like: Sample,
    stream: Stream,
    number: Array,
) -> Sample:
    dist = model.at_units(truth.params, rows_at(own, places.cohort))
    return unless_failed(truth, plan.draw_at(places, like, dist, stream.at(number)))


def _censored(like: Sample, complete: Sample, stream: Stream, number: Array) -> Sample:
    return censored_like(like, complete, stream.at(number))
