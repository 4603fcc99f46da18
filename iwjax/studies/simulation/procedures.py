"""A procedure is one method in one cell: a pure function from a sample to estimates and intervals.

The rest of a study knows only `Procedure`. A new kind of inference is a subclass and a line in
`placing.procedure_for`.
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.design import Design
from iwjax.data.observations import with_design
from iwjax.data.sample import Sample
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.estimators import uncertainty
from iwjax.estimators.estimation import estimated
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Uncertainty
from iwjax.estimators.solving import checks_data, uses_lane_driver
from iwjax.inference.bootstrap import plan_for
from iwjax.inference.intervals import interval_methods
from iwjax.inference.intervals.confint import interval_ends
from iwjax.inference.intervals.interval_methods import NEED_STDERR, RESAMPLING, Request
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Params
from iwjax.models.remeasuring import Remeasuring

# Of a fit, roughly, in those that take one root of one equation.
_DRIVEN_COST, _SEARCH_COST = 2, 8


class Ends(NamedTuple):
    """One method's intervals. The first axis of each field is that of `Procedure.levels`."""

    low: Array
    high: Array
    lost: Array | None = None  # the share of the resamples that had no estimate


class Findings(NamedTuple):
    """One sample's estimates and intervals, by `Procedure.targets`; `nan` if the fit failed."""

    values: Array
    ends: dict[str, Ends]


class Given(NamedTuple):
    """What a procedure takes that is the same in every replicate, and is not compiled in."""

    known: Params
    design: Design | None  # a regression's rows, whose columns follow the fitted family's order
    errors: tuple[Remeasuring, Array] | None = None  # with which to see them, and their covariance

    def seen(self, sample: Sample, stream: Stream) -> Sample:
        """Returns the sample with any design, whose rows its units take in turn."""
        if self.design is None:
            return sample
        design = jax.tree.map(lambda rows: repeated(rows, sample.size), self.design)
        if self.errors:
            remeasuring, covariance = self.errors
            design = remeasuring.design(design, remeasuring.errors(covariance, stream, sample.size))
        return with_design(sample, design)


def repeated(rows: Array, n: int) -> Array:
    """Returns the rows, repeated whole until there are `n`."""
    return jnp.tile(rows, (n // len(rows), *[1] * (rows.ndim - 1)))


@dataclass(frozen=True)
class Procedure:
    """One method in one cell. It is hashable, and equal for cells that can share compiled code."""

    name: str
    quantities: Quantities
    intervals: tuple[str, ...]
    levels: tuple[float, ...]  # the confidence levels of each
    at: tuple[str, ...] = field(default=(), kw_only=True)  # a label for each of its rows

    @property
    def targets(self) -> list[str]:
        targets = []
        for name, shape in self.quantities.shapes.items():
            axes = [tuple(map(str, range(size))) for size in shape]
            if self.at and shape[-1:] == (len(self.at),):
                axes[-1] = self.at
            places = itertools.product(*axes)
            targets += [f"{name}[{', '.join(place)}]" if place else name for place in places]
        return targets

    @property
    def errors(self) -> Uncertainty | None:
        """The source of the standard errors that its intervals use, if they use any."""
        return None

    @property
    def memory_factor(self) -> int:
        """How many copies of the sample it works on side by side."""
        raise NotImplementedError

    @property
    def needs_scheme(self) -> bool:
        """Whether it reads `sample.scheme`, whose numbers must then be compiled in."""
        raise NotImplementedError

    def cost(self, sample: Sample) -> int:
        """Returns the work for each observation of such a sample, in order to size blocks.

        The quickest fit has 1.
        """
        return self.memory_factor * _SEARCH_COST

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        """Returns the findings by method. `stream` has resamples for this sample alone."""
        raise NotImplementedError


@dataclass(frozen=True)
class FitProcedure(Procedure):
    """The procedure that does what `fit` and then `confint` do."""

    estimator: Estimator
    n_resamples: int
    in_range: bool

    @property
    def errors(self) -> Uncertainty | None:
        return self.estimator.uncertainty if NEED_STDERR.intersection(self.intervals) else None

    @property
    def memory_factor(self) -> int:
        estimator, quantities = self.estimator, self.quantities
        by_rays = interval_methods.follows_rays(estimator, truncated=False)
        profile = len(self.levels) * interval_methods.profile_memory_factor(quantities, by_rays)
        copies = dict.fromkeys(RESAMPLING, self.n_resamples) | {
            "profile": profile,
            "boot-lr": profile + 2 * len(self.levels) * quantities.size * self.n_resamples,
        }
        if estimator.uncertainty == "bootstrap":
            copies["wald"] = uncertainty.BOOTSTRAP_RESAMPLES
        return estimator.memory_factor() * (1 + sum(copies.get(name, 0) for name in self.intervals))

    @property
    def needs_scheme(self) -> bool:
        return bool(self.intervals) and not self.estimator.model.sampling.parameters

    def cost(self, sample: Sample) -> int:
        model, method = self.estimator.model, self.estimator.method
        if checks_data(model, method, sample):
            return self.memory_factor
        cost = _DRIVEN_COST if uses_lane_driver(model, method) else _SEARCH_COST
        return self.memory_factor * cost

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        source = estimated(self.estimator, sample, known)
        ends = {}
        if self.intervals:
            resampled = set(self.intervals) & set(RESAMPLING)
            plan, count = plan_for(source, self.n_resamples) if resampled else (None, 0)
            tails = [(1 - level) / 2 for level in self.levels]
            chances = tuple(chance for tail in tails for chance in (tail, 1 - tail))
            request = Request(self.quantities, chances, self.in_range, plan, count)
            found = interval_ends(self.intervals, request, "two-sided", source, stream)
            for name, by_level in zip(self.intervals, found, strict=True):
                each = jax.tree.map(lambda *parts: jnp.stack(parts), *by_level)
                ends[name] = Ends(each.low, each.high, each.failed / max(count, 1))
        return {self.name: Findings(self.quantities(source.estimate), ends)}
