"""Which times lie so far beyond the data that an answer there rests on the family alone."""

from typing import NamedTuple

import numpy as np

from iwjax.data.batches import by_parts
from iwjax.data.observations import Observations
from iwjax.engine.precision import Array


class Extent(NamedTuple):
    """The times that one sample covers: from its first failure, or else `loc`, to its last time."""

    first: float
    last: float
    loc: float

    @property
    def reach(self) -> tuple[float, float]:
        """Returns the extent widened by its length each way, but at most half way to `loc`."""
        length = self.last - self.first
        return self.first - min(length, max(self.first - self.loc, 0) / 2), self.last + length

    def is_far(self, time: float) -> bool:
        """Returns whether the time is out of `reach`. A time of `nan` is not."""
        earliest, latest = self.reach
        return time < earliest or time > latest


def extents(sample: Observations, loc: Array | float) -> list[Extent]:
    """Returns each sample's extent, in the batch's flat order. `loc` is the fit's location."""
    loc = np.broadcast_to(loc, sample.batch_shape)
    first, last = by_parts(_first_and_last, sample, loc)
    columns = (np.ravel(each).astype(float).tolist() for each in (first, last, loc))
    return list(map(Extent, *columns))


def _first_and_last(sample: Observations, loc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper, kept = map(np.asarray, (sample.lower, sample.upper, sample.weights > 0))
    failed = kept & (upper < np.inf)
    # A lower end of 0, or not above loc, is open: it is no time that anyone saw.
    earliest = np.where((lower != 0) & (lower > loc[..., None]), lower, upper)
    first = earliest.min(-1, where=failed, initial=np.inf)
    first = np.where(failed.any(-1), first, loc)
    return first, np.where(failed, upper, lower).max(-1, where=kept, initial=-np.inf)


def supported_periods(sample: Observations) -> list[float]:
    """Returns the longest return period that is not far beyond each sample, in flat order.

    It is twice the record's length, shared among any values censored above all that were seen.
    """
    return by_parts(_supported_period, sample).ravel().tolist()


def _supported_period(sample: Observations) -> np.ndarray:
    lower, upper, weights = map(np.asarray, (sample.lower, sample.upper, sample.weights))
    seen = (weights > 0) & (upper < np.inf)
    highest = upper.max(-1, where=seen, initial=-np.inf, keepdims=True)
    above = weights.sum(-1, where=~seen & (lower >= highest))
    return 2 * weights.sum(-1) / np.maximum(above, 1)
