"""What is to be done in every cell, checked before any is read."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.batch.batching import power_above, power_below
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Numbers, Seed, as_floats
from iwjax.errors import DataError, check_choice, check_count, check_probability
from iwjax.estimators.choice import choose
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Method
from iwjax.grids.cf.gaps import Gaps
from iwjax.grids.trends import Trend
from iwjax.inference.bootstrap import MAX_RESAMPLES
from iwjax.inference.intervals.interval_choice import applicable
from iwjax.inference.intervals.interval_methods import METHODS
from iwjax.models.predictors import CONSTANT

LEVEL, LOW, HIGH = "return_level", "return_level_low", "return_level_high"
FAILED = "failed_resamples"

_USUAL_PERIODS = (10.0, 100.0)
_BATCH_VALUES, _BATCHES_IN_A_TILE = 2**19, 8
# Dearer intervals get smaller batches, so that progress shows and workers share the work.
_PROFILED_CELLS, _RESAMPLED_CELLS = 256, 32


@dataclass(frozen=True)
class IntervalOptions:
    """The arguments of `confint`."""

    method: str
    confidence_level: float
    n_resamples: int
    seed: Seed

    def __post_init__(self) -> None:
        check_choice("interval method", self.method, ("auto", *METHODS))
        check_probability("confidence_level", self.confidence_level)
        check_count("n_resamples", self.n_resamples, 1, MAX_RESAMPLES)
        Stream.from_seed(self.seed)

    @property
    def resamples(self) -> bool:
        return self.method == "auto" or METHODS[self.method].resamples


@dataclass(frozen=True, eq=False)
class Recipe:
    """What is done in every cell. It holds no cell's data, and can be sent to a worker."""

    family: type[Distribution]
    method: Method
    trend: Trend | None
    periods: tuple[float, ...]
    intervals: IntervalOptions | None
    min_count: int
    gaps: tuple[Gaps, ...]  # of the data, and then of the covariates that vary by cell
    fills: tuple[float, ...]  # values that may stand for "missing"
    cells: int  # in the whole grid
    size: int  # observations in a cell

    def __post_init__(self) -> None:
        estimator = self._estimator
        if not self.method.pads:
            raise DataError(
                "A grid leaves out missing values by a weight of 0, which your own estimator may "
                "not heed. Use a built-in method, or pass the complete cells to iwjax.fit."
            )
        if self.trend and not self.method.maximises_likelihood:
            raise DataError(f"A trend is fitted by 'mle' alone, not by {self.method.name!r}.")
        if self.intervals and not self.periods:
            raise DataError(
                "Intervals are for return levels, which need return periods and, with a trend, the "
                "covariates to give them at (at=, --at)."
            )
        if self.intervals and self.intervals.method != "auto":
            applicable(self.intervals.method, estimator, Sample(np.ones(1)))

    for_accelerator: bool = False

    @property
    def _estimator(self) -> Estimator:
        predictor = self.trend.predictor if self.trend else CONSTANT
        return choose(self.method, self.family, predictor=predictor)[0]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of a fit's `params`."""
        return self._estimator.model.names

    @property
    def irregular_up_to(self) -> dict[str, float]:
        """The family's limits of a regular likelihood, for the parameters that have no formula."""
        return {name: x for name, x in self.family.irregular_up_to.items() if name in self.names}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each result of a cell, by its name and in order."""
        shapes: dict[str, tuple[int, ...]] = {}
        for name in self.names:
            shapes |= {name: (), stderr_of(name): ()}
        if self.periods:
            at = next(iter(self.trend.at.values())).shape if self.trend else ()
            levels = (LEVEL, LOW, HIGH) if self.intervals else (LEVEL,)
            shapes |= dict.fromkeys(levels, (len(self.periods), *at))
        if self._resamples:
            shapes[FAILED] = ()
        return shapes | dict.fromkeys(("loglik", "n", "status"), ())

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each result lies in the one vector that holds a cell's results."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=True))

    @property
    def width(self) -> int:
        """The length of the vector that holds a cell's results."""
        return sum(map(math.prod, self.shapes.values()))

    @property
    def batch(self) -> int:
        """The cells in every call of the engine: one number, so that one program serves all."""
        if self._fills_a_tile:
            return max(min(_BATCHES_IN_A_TILE * _BATCH_VALUES // max(self.size, 1), self.cells), 1)
        most = power_below(_BATCH_VALUES // max(self.size, 1))
        if self._resamples:
            most = min(most, _RESAMPLED_CELLS)
        elif self.intervals and METHODS[self.intervals.method].searches:
            most = min(most, _PROFILED_CELLS)
        return min(most, power_above(self.cells, 8))

    @property
    def tile(self) -> int:
        """The most cells in a tile. With many batches in each, few of them need padding."""
        return self.batch * (1 if self._resamples or self._fills_a_tile else _BATCHES_IN_A_TILE)

    @property
    def _resamples(self) -> bool:
        return bool(self.intervals and self.intervals.resamples)

    @property
    def _fills_a_tile(self) -> bool:
        """Whether a tile is one wide batch. Resamples are wide already, and follow the batch."""
        return self.for_accelerator and not self._resamples


def stderr_of(name: str) -> str:
    return f"{name}_stderr"


def read_periods(periods: Numbers | None, trend: Trend | None) -> tuple[float, ...]:
    """Returns the return periods, once each. By default a trend without `at` has none."""
    unplaced = trend is not None and not trend.at
    if periods is None:
        return () if unplaced else _USUAL_PERIODS
    values = np.asarray(as_floats(periods, "return_periods"), float)
    if values.ndim > 1 or not ((values > 1) & (values < math.inf)).all():
        raise DataError(
            "A return period is a finite number of observations above 1, such as 100 for the "
            f"100-year level of annual maxima. Give a list of them, not {periods!r}."
        )
    if unplaced and values.size:
        raise DataError(
            "With a trend, return levels depend on the covariates. Say where to give them, as in "
            "at={'year': 2020} or --at year=2020."
        )
    return tuple(dict.fromkeys(values.ravel().tolist()))
