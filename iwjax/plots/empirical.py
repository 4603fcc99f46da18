"""What the data say with no model, cut down to what a picture can show."""

import weakref
from dataclasses import dataclass, replace

import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.observations import Observations
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.plots import turnbull
from iwjax.plots.ticks import written

_MOST_STEPS, _MOST_POINTS, _MOST_MARKS = 1200, 300, 100
_KNOWN: weakref.WeakKeyDictionary[Observations, "Empirical"] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Empirical:
    """A distribution function that rises on disjoint cells (left, right], or jumps at a time."""

    name: str
    left: np.ndarray
    right: np.ndarray
    hazard: np.ndarray  # cumulative: at `start`, then after each cell
    start: float | None  # with delayed entry, the time before which the data say nothing
    span: tuple[float, float]  # the times worth showing, up to the last one observed
    censored: np.ndarray  # the times of right-censored units
    worth: float  # in exact failures: how much detail it can bear
    given: np.ndarray | None = None  # a curve's own heights, which need not rise

    @staticmethod
    def of(sample: Observations) -> "Empirical":
        """For one valid sample."""
        if sample not in _KNOWN:
            _KNOWN[sample] = _points(sample) if isinstance(sample, Curve) else _estimate(sample)
        return _KNOWN[sample]

    def beside(self, dist: Distribution) -> "Empirical":
        """On the model's scale: the share that failed before anyone was watched is the model's."""
        if self.start is None or (unseen := float(dist.cumulative_hazard(self.start))) == 0:
            return self
        name = f"{self.name} from {written(self.start)}"
        return replace(self, name=name, hazard=self.hazard + unseen)

    @property
    def cdf(self) -> np.ndarray:
        return -np.expm1(-self.hazard)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The distribution function, rising evenly across a cell."""
        cdf, passed = self.cdf, np.searchsorted(self.right, times, "right")
        if not len(self.left):
            return cdf[passed]
        cell = np.minimum(passed, len(self.left) - 1)
        width = self.right[cell] - self.left[cell]
        inside = (times - self.left[cell]).clip(0, width) / np.where(width > 0, width, 1)
        return cdf[passed] + inside * (cdf[cell + 1] - cdf[passed])

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """(time, probability) inside (0, 1): the middle of each jump, and the end of each cell."""
        cdf = self.cdf
        height = np.where(self.left == self.right, (cdf[:-1] + cdf[1:]) / 2, cdf[1:])
        height = height if self.given is None else self.given
        shown = np.flatnonzero((height > 0) & (height < 1))
        shown = shown[turnbull.spread_out(len(shown), _MOST_POINTS)]
        return self.right[shown], height[shown]

    def outline(self, first: float) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the curve, from the time `first` to the last one observed."""
        cdf, cells = self.cdf, turnbull.spread_out(len(self.left), _MOST_STEPS)
        if len(cells) < len(self.left):  # counts can make any jump a large one
            tall = np.searchsorted(cdf[1:], np.linspace(cdf[0], cdf[-1], _MOST_STEPS // 2))
            cells = np.union1d(cells, tall)
        first = first if self.start is None else max(first, self.start)
        times = np.stack([self.left[cells], self.right[cells]], -1).ravel()
        heights = np.stack([cdf[cells], cdf[cells + 1]], -1).ravel()
        times, heights = np.r_[first, times, self.span[1]], np.r_[cdf[0], heights, cdf[-1]]
        return times.clip(first), heights.clip(self.at(np.nextafter(first, -np.inf)))


def columns_in_use(sample: Observations, *columns: Array) -> list[np.ndarray]:
    """Returns the sample's columns in NumPy, without the rows that have no weight."""
    kept = np.asarray(sample.weights) > 0
    return [np.asarray(column, float)[kept] for column in columns]


def _points(curve: Curve) -> Empirical:
    time, y = columns_in_use(curve, curve.time, curve.y)
    time, y = time[order := np.argsort(time)], y[order]
    hazard, span = -np.log1p(-np.append(0, y)), (time[0], time[-1])
    return Empirical("given points", time, time, hazard, None, span, time[:0], len(y), y)


def _span(lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    failed = upper < np.inf
    ends = np.concatenate([lower[failed & (lower != 0) & (lower > -np.inf)], upper[failed]])
    ends = ends if len(ends) else lower
    # Units censored long before any failure would stretch a logarithmic axis over nothing.
    earliest = lower[~failed & (lower > 0)].min(initial=np.inf)
    first = min(ends.min(), max(earliest, ends.min() / 2))
    return float(first), float(max(ends.max(), lower.max()))


def _closed(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """`lower` with each open end, -inf or 0 if none is lower, at one time before all the others."""
    from_zero = (lower == 0) & (upper > 0) & (upper < np.inf) & (lower >= 0).all()
    open_end = (lower == -np.inf) | from_zero
    times = np.append(lower[~open_end], upper[upper < np.inf])
    before = 0 if times.min() >= 0 and upper.min() > 0 else times.min() - (np.ptp(times) / 20 or 1)
    return np.where(open_end, before, lower)


def _estimate(sample: Observations) -> Empirical:
    lower, upper, entry, weights = columns_in_use(
        sample, sample.lower, sample.upper, sample.entry, sample.weights
    )
    if sample.truncated:
        lower = np.maximum(lower, np.where(entry == 0, -np.inf, entry))
    lower, span = _closed(lower, upper), _span(lower, upper)
    if sample.truncated:
        entry = np.where(entry == 0, min(0, lower.min()), entry)
    cells = turnbull.estimate(lower, upper, entry if sample.truncated else None, weights)
    kept, start = cells.hazard > 0, None
    if sample.truncated:
        # When all who are at risk fail, the curve ends though others enter later. Of the
        # stretches between such times, the one with the most failures is shown.
        stretch = np.cumsum(np.append(0, np.isinf(cells.hazard)))[:-1]
        best = np.bincount(stretch, cells.failures, 1).argmax()
        kept &= stretch == best
        start = float(entry[entry >= cells.right[stretch < best].max(initial=-np.inf)].min())
    censored = np.unique(lower[upper == np.inf])
    name = "Kaplan-Meier" if len(censored) or sample.truncated else "data"
    worth, bracketed = float(weights[upper < np.inf].sum()), (lower < upper) & (upper < np.inf)
    return Empirical(
        "Turnbull" if bracketed.any() else name,
        cells.left[kept],
        cells.right[kept],
        np.append(0, np.cumsum(cells.hazard[kept])),
        start,
        span,
        censored if len(censored) <= _MOST_MARKS else censored[:0],
        min(worth, max(kept.sum(), 100)) if bracketed.any() else worth,
    )
