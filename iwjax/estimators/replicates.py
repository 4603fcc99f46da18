"""Draw and estimate: the stages that bootstraps, pivots and tests share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import jax.numpy as jnp

from iwjax.data.batches import map_samples, padded
from iwjax.data.resampling import Resampling, censored_like
from iwjax.data.sample import Sample
from iwjax.distributions import InverseWeibull
from iwjax.distributions.parameters import evaluation_cost
from iwjax.engine import pytrees
from iwjax.engine.batching import take
from iwjax.engine.kernels import Use, bind
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.engine.stages import NUMBER, Stage, copies, map_stages
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation, assembled
from iwjax.estimators.estimator import Estimator
from iwjax.models.base import Model, Params

T = TypeVar("T")


def resample(
    model: Model, plan: Resampling, truth: Estimate, like: Sample, stream: Stream, number: Array
) -> Sample:
    """That of this `number`, with the design of `like`; all `nan` if `truth` is a failed fit."""
    drawn = model.simulate(truth.params, like, plan, stream.at(number))
    # Cases can be drawn without an estimate, but then there is nothing to resample for.
    return pytrees.replace(drawn, time=jnp.where(truth.ok, drawn.time, jnp.nan), scheme=None)


@dataclass(frozen=True)
class Replicates:
    """`count` resamples of each sample of `source`, refitted by `estimator` or else by its own.

    Its methods build stages, and `collect` runs them. A refit that runs to the family's limit
    counts at that limit. With `rivals`, as in a comparison of many, a family's own stages are
    optimised less.
    """

    source: Estimation
    plan: Resampling
    streams: Stream
    count: int
    estimator: Estimator | None = None
    rivals: bool = False

    @cached_property
    def data(self) -> Sample:
        return padded(self.source.sample)

    @cached_property
    def refitter(self) -> Estimator:
        estimator = self.estimator or self.source.estimator
        return replace(estimator, accepts_limit=estimator.model.capabilities.runs_off)

    def drawn(self, like: Sample | None = None) -> Stage[Sample]:
        """The resample, with the design of `like` or else of the data."""
        like = self.data if like is None else like
        if self.plan.source != "kaplan-meier":
            return self.from_the_model(resample, self.plan, like)
        complete = self.from_the_model(resample, replace(self.plan, source="scheme"), like)
        return Stage(_censored, like, complete, self.streams, NUMBER)

    def refit(self, drawn: Stage[Sample]) -> Stage[Estimate]:
        """The estimate from a resample."""
        refitter = self.refitter
        return self._stage(refitter.model, bind(refitter.estimate), drawn, self.source.known)

    def of_refit(
        self,
        function: Callable[..., T],
        drawn: Stage[Sample],
        refit: Stage[Estimate],
        *others: object,
    ) -> Stage[T]:
        """`function(the resample's estimation, *others)`."""
        kernel = bind(assembled, function, self.refitter)
        return self._stage(self.refitter.model, kernel, drawn, self.source.known, refit, *others)

    def collect(self, stage: Stage[T], first: int | None = None) -> T:
        """The stage's results, with the resamples along the axis after the batch's."""
        width = self.plan.size * self.refitter.memory_factor
        return map_stages(stage, self.source.data.batch_shape, width, self.count, first)

    def estimates(self) -> Estimate:
        """Those of all the resamples."""
        return self.collect(self.refit(self.drawn()))

    def from_the_model(
        self, draw: Callable[..., Sample], plan: Resampling, like: Sample
    ) -> Stage[Sample]:
        """A resample by `draw`, which has the arguments of `resample`."""
        model, args = self.source.model, (self.source.estimate, like, self.streams, NUMBER)
        return self._stage(model, bind(draw, model, plan), *args, draws=True)

    def _stage(
        self, model: Model, function: Callable[..., T], *args: object, draws: bool = False
    ) -> Stage[T]:
        # A rival's code is not needed again, but tests and intervals share the inverse Weibull's.
        use: Use = "once" if self.rivals and model.family is not InverseWeibull else "seldom"
        return Stage(function, *args, cost=evaluation_cost(model.family, draws), use=use)


def estimated_as_rival(
    estimator: Estimator, sample: Sample, known: Params, count: int
) -> Estimation:
    """One concrete sample's estimation, if possible by the program for `count` resamples of it."""
    # Resamples have no counts and no scheme to check, and their refits may stand at a limit.
    if not count or sample.weighted or sample.scheme or estimator.model.capabilities.runs_off:
        estimate = map_samples(bind(estimator.estimate), sample, known, use="once")
    else:
        blank = Estimation(estimator, sample, known, Estimate.given(estimator.model, known))
        resamples = Replicates(blank, blank.plan(count), Stream.from_seed(0), count, rivals=True)
        like = resamples.data if resamples.plan.padded else sample
        estimate = take(resamples.collect(resamples.refit(copies(like)), first=1), 0)
    return Estimation(estimator, sample, known, estimate)


def _censored(like: Sample, complete: Sample, stream: Stream, number: Array) -> Sample:
    return censored_like(like, complete, stream.at(number))
