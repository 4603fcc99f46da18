"""The penalised likelihood of a batch of data sets, and its minima along their paths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.data.transforms import above
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.batch.batching import map_rows, power_below, repeat, take
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array
from iwjax.objectives.derivatives import standardised
from iwjax.objectives.terms import Line, likelihood
from iwjax.solvers.orthants import PROHIBITIVE, Course, LocalLoss, Loss, SparsePath, follow_path
from iwjax.solvers.taylor import Taylor

_COUNT = 100  # of penalties
_TOLERANCE = 1e-8  # of the optimality conditions
_SPARE = 16  # places in a working set for columns that may enter


def unit_loss(sample: Sample, null: LogLocationScale, share: Array | None = None) -> Loss:
    """Returns -loglik/n as a function of (slope, offsets), where z = slope·(null's z) - offset.

    It counts this `share` of each row. Its `aside` is minus the log-likelihood of the rest.
    """
    objective = likelihood(above(sample, null.loc)).at_times(lambda t: standardised(null, t))
    share = jnp.ones_like(sample.time) if share is None else share
    per_unit = share / sample.total(share)

    def loss(slope: Array, offsets: Array) -> LocalLoss:
        terms = objective.each(null.law, Line.of(*Taylor.unknowns([slope, offsets])))
        own, rest = terms.weighted(per_unit), Taylor(terms.value).weighted(1 - share)
        first, second = own.gradient, own.hessian
        return LocalLoss(
            own.value.sum(),
            *(jnp.sum(first[0]), jnp.asarray(first[1])),
            *(jnp.sum(second[0, 0]), jnp.asarray(second[0, 1]), jnp.asarray(second[1, 1])),
            rest.value.sum(),
        )

    return loss


@dataclass(frozen=True)
class PenalisedProblems:
    """Data sets along a first axis. Each path starts from the `null` fit, without covariates."""

    sample: Sample
    null: LogLocationScale
    columns: np.ndarray  # (data sets, columns, rows), standardised; one may serve all
    penalised: np.ndarray  # for each column
    l1_ratio: float
    varying: np.ndarray  # the number of columns that are neither constant nor cleared

    def repeated(self, index: int, count: int) -> PenalisedProblems:
        """Returns a batch that holds one of the data sets `count` times, without copies."""
        sample, null = repeat(take((self.sample, self.null), index), count)
        return replace(self, sample=sample, null=null, columns=self.columns_of(index)[None])

    def columns_of(self, index: int) -> np.ndarray:
        return self.columns[index % len(self.columns)]

    @property
    def room(self) -> np.ndarray:
        """Returns how many columns each data set can bear: half of its failures, or of its rows."""
        return np.minimum(self.sample.events, (self.sample.weights > 0).sum(-1)) / 2

    def default_penalties(self, usable: np.ndarray) -> np.ndarray:
        """Returns penalties from the one at which a column enters to one short of saturation."""
        trial = np.full((len(usable), _COUNT), np.nan)
        trial[usable, 0] = PROHIBITIVE
        start = self.solve(trial, tolerance=_TOLERANCE / 100)
        top = (start.steepest[:, :1] + 2 * _TOLERANCE) / self.l1_ratio
        top = np.where(start.found[:, :1], top, np.nan)
        # With few columns the last penalty is as good as none, so that the path ends at `regress`.
        shares = np.tile(np.append(np.geomspace(1, 1e-3, _COUNT - 1), 1e-8), (len(top), 1))
        if (many := self.room < self.varying).any():
            # A rough path finds the end. The ridge lets more columns in for the same freedom.
            coarse, most = 0.8 ** np.arange(1, _COUNT + 1), self.room / self.l1_ratio
            trial = np.where(many[:, None] & (coarse > 0.009), top * coarse, np.nan)
            scout = self.solve(trial, most, tolerance=1e-3)
            borne = scout.found & (sizes(scout) <= most[:, None])
            ends = coarse[np.maximum(borne.sum(1) - 1, 0)]
            shares[many] = np.geomspace(1, ends[many], _COUNT, axis=1)
        return top * shares

    def solve(
        self,
        penalties: np.ndarray,
        most: Array | float = np.inf,
        shares: Array | float = 1.0,
        tolerance: float = _TOLERANCE,
    ) -> SparsePath:
        """Returns each data set's path, as a `Course` says, on these `shares` of its rows."""
        count, (width, rows) = len(penalties), self.columns.shape[1:]
        course = Course(penalties, *(np.full(count, x) for x in (self.l1_ratio, most, tolerance)))
        own: tuple = self.sample, self.null, np.broadcast_to(shares, (count, rows)), course
        shared: tuple = self.penalised, self.columns[0]
        if len(self.columns) > 1:
            shared, own = shared[:1], (self.columns, *own)
        size = int(np.nan_to_num(self.room).clip(0).max() / self.l1_ratio) + _SPARE
        size += int(np.count_nonzero(~self.penalised))
        size += size // 4 if np.ndim(shares) else 0  # a penalty lets more in on part of the data
        size += -size % (power_below(size) // 4)  # few sizes, since each is compiled
        while True:
            kernel = bind(_path, size := min(size, width))
            # A loop ends with its slowest lane, so a CPU takes the paths one at a time.
            path = map_rows(kernel, own, (count,), max(width * rows, 2**14), "seldom", shared)
            full = (sizes(path) > size - _SPARE / 2) & (sizes(path) <= course.most[:, None])
            if size == width or not (full & ~path.found).any():
                return path
            size *= 2


def sizes(path: SparsePath) -> np.ndarray:
    """Returns the number of columns in each of a path's models."""
    return np.count_nonzero(path.point[..., 2:], axis=-1)


def _path(
    size: int,
    penalised: Array,
    columns: Array,
    sample: Sample,
    null: LogLocationScale,
    share: Array,
    course: Course,
) -> SparsePath:
    loss = unit_loss(sample, null, share)
    return follow_path(loss, size, columns, penalised, course)
