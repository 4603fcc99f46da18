"""What the data say with no model, cut down to what a picture can show."""

import weakref
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.plots.canvas.ticks import written

_MOST_STEPS, _MOST_POINTS, _MOST_MARKS = 1200, 300, 100
_KNOWN: weakref.WeakKeyDictionary[Observations, "Empirical"] = weakref.WeakKeyDictionary()
_MOST_CELLS = 1000  # to be searched; beyond that, neighbours are merged into `_MERGED_CELLS`
_MERGED_CELLS = 400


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
        """Returns the estimate from one valid sample. Raises if its design allows none."""
        if isinstance(sample, Sample) and sample.scheme and not sample.scheme.is_representative:
            raise DataError(
                f"The values of {sample.scheme.text} are not independent draws from one "
                "distribution, so they give no empirical distribution to plot. Use "
                "iwjax.plot.residuals or likelihood."
            )
        if sample not in _KNOWN:
            _KNOWN[sample] = _points(sample) if isinstance(sample, Curve) else _estimate(sample)
        return _KNOWN[sample]

    def beside(self, dist: Distribution) -> "Empirical":
        """Returns the estimate with the model's share of failures before anyone was watched."""
        if self.start is None or (unseen := float(dist.cumulative_hazard(self.start))) == 0:
            return self
        name = f"{self.name} from {written(self.start)}"
        return replace(self, name=name, hazard=self.hazard + unseen)

    @property
    def cdf(self) -> np.ndarray:
        return -np.expm1(-self.hazard)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Returns the distribution function, rising evenly across a cell."""
        cdf, passed = self.cdf, np.searchsorted(self.right, times, "right")
        if not len(self.left):
            return cdf[passed]
        cell = np.minimum(passed, len(self.left) - 1)
        width = self.right[cell] - self.left[cell]
        inside = (times - self.left[cell]).clip(0, width) / np.where(width > 0, width, 1)
        return cdf[passed] + inside * (cdf[cell + 1] - cdf[passed])

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns times and probabilities in (0, 1): each jump's middle, and each cell's end."""
        cdf = self.cdf
        height = np.where(self.left == self.right, (cdf[:-1] + cdf[1:]) / 2, cdf[1:])
        height = height if self.given is None else self.given
        shown = np.flatnonzero((height > 0) & (height < 1))
        shown = shown[spread_out(len(shown), _MOST_POINTS)]
        return self.right[shown], height[shown]

    def outline(self, first: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the corners of the curve, from the time `first` to the last one observed."""
        cdf, cells = self.cdf, spread_out(len(self.left), _MOST_STEPS)
        if len(cells) < len(self.left):  # counts can make any jump a large one
            tall = np.searchsorted(cdf[1:], np.linspace(cdf[0], cdf[-1], _MOST_STEPS // 2))
            cells = np.union1d(cells, tall)
        first = first if self.start is None else max(first, self.start)
        times = np.stack([self.left[cells], self.right[cells]], -1).ravel()
        heights = np.stack([cdf[cells], cdf[cells + 1]], -1).ravel()
        times, heights = np.r_[first, times, self.span[1]], np.r_[cdf[0], heights, cdf[-1]]
        return times.clip(first), heights.clip(self.at(np.nextafter(first, -np.inf)))


def is_independent(sample: Observations) -> bool:
    """Returns whether the values are independent draws, as records are not."""
    scheme = sample.scheme if isinstance(sample, Sample) else None
    return scheme is None or scheme.has_usual_likelihood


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
    """Returns `lower` with each open end (-inf, or 0 if none is lower) at one earliest time."""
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
    cells = turnbull(lower, upper, entry if sample.truncated else None, weights)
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


class _Cells(NamedTuple):
    """The cells that hold mass. Each is (left, right], or a single time."""

    left: np.ndarray
    right: np.ndarray
    hazard: np.ndarray  # -log of the chance of surviving it; `inf` if no unit is known to have
    failures: np.ndarray  # the count of those that can have been in no earlier cell


def turnbull(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray | None, weights: np.ndarray
) -> _Cells:
    """Returns Turnbull's nonparametric estimate, of which Kaplan-Meier's is a case.

    Each unit failed in (lower, upper], or at that time if they are equal. Mass lies only on a few
    disjoint cells, and the likelihood is concave in the cumulative hazard that each adds, even with
    delayed entry. This is NumPy, since the cells depend on the data.
    """
    failed = upper < np.inf
    times, ranks = np.unique(
        np.concatenate([lower, upper[failed], () if entry is None else entry]), return_inverse=True
    )
    # Place 2r is the time of rank r, and 2r + 1 the gap after it.
    first, last, seen = np.split(2 * ranks, [len(lower), len(lower) + failed.sum()])
    first = first + (lower < upper)
    seen = np.zeros_like(first) if entry is None else np.minimum(seen + 1, first)
    starts, ends = _innermost(first, np.append(last, seen[seen > 0] - 1))

    # A unit is watched from cell `entered`, survives those before `low`, and fails before `high`.
    cells_before = np.cumsum(np.bincount(ends + 1, minlength=2 * len(times) + 1))
    entered, low, high = cells_before[seen], cells_before[first], cells_before[last + 1]
    left, right = times[starts // 2], times[(ends + 1) // 2]
    if len(left) > _MOST_CELLS and (high > low[failed] + 1).any():
        edges = spread_out(len(left) + 1, _MERGED_CELLS)
        left, right = left[edges[:-1]], right[edges[1:] - 1]
        entered, low = np.searchsorted(edges, np.stack([entered, low]), "right") - 1
        high = np.searchsorted(edges, high)

    survivors = _covering(entered, low, weights, len(left))
    survivors[_covering(entered, low, None, len(left)) == 0] = 0  # whatever the sums' rounding
    hazard = _hazards(low[failed], high, weights[failed], survivors)
    failures = np.bincount(low[failed], weights[failed], len(left))
    return _Cells(left, right, hazard, failures)


def spread_out(size: int, most: int) -> np.ndarray:
    """Returns at most `most` indices below `size`: the ends, and others that crowd towards them."""
    if size <= most:
        return np.arange(size)
    tail = np.geomspace(1, size / 2, most // 4) - 1
    places = np.concatenate([tail, np.linspace(0, size - 1, most // 2), size - 1 - tail])
    return np.unique(places.round().astype(int))


def _innermost(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the stretches from a start to an end that hold no other start or end."""
    starts, ends = (np.flatnonzero(np.bincount(each)) for each in (starts, ends))
    latest = np.searchsorted(starts, ends, "right") - 1
    new = np.diff(latest, prepend=-1) > 0
    return starts[latest[new]], ends[new]


def _covering(
    low: np.ndarray, high: np.ndarray, weights: np.ndarray | None, size: int
) -> np.ndarray:
    """Returns for each cell the weight of the ranges [low, high) that hold it."""
    changes = np.bincount(high, weights, size + 1) - np.bincount(low, weights, size + 1)
    return np.cumsum(changes[:0:-1])[::-1]


def _hazards(
    low: np.ndarray, high: np.ndarray, weights: np.ndarray, survivors: np.ndarray
) -> np.ndarray:
    """Maximises Σ weight·log(1 - exp(-hazard over [low, high))) - survivors·hazard."""
    size = len(survivors)
    covered = _covering(low, high, None, size) > 0
    fatal = covered & (survivors <= 0)
    fatal_before = np.append(0, np.cumsum(fatal))
    unexplained = fatal_before[high] == fatal_before[low]
    low, high, weights = low[unexplained], high[unexplained], weights[unexplained]
    survivors = np.where(survivors > 0, survivors, 1)
    if (high == low + 1).all():
        hazard = np.log1p(np.bincount(low, weights, size) / survivors)
    else:
        ranges, index = np.unique(low * (size + 1) + high, return_inverse=True)
        hazard = _search(*np.divmod(ranges, size + 1), np.bincount(index, weights), survivors)
    return np.where(fatal, np.inf, hazard)


def _search(
    low: np.ndarray, high: np.ndarray, weights: np.ndarray, survivors: np.ndarray
) -> np.ndarray:
    from scipy.optimize import Bounds, minimize

    size = len(survivors)
    weights, survivors = weights / weights.sum(), survivors / weights.sum()

    def spans(hazard: np.ndarray) -> np.ndarray:
        total = np.append(0, np.cumsum(hazard))
        return np.clip(total[high] - total[low], 1e-100, 300)

    hazard = np.log1p(_covering(low, high, weights / (high - low), size).clip(0) / survivors)
    exposed = survivors + _covering(low, high, weights, size)
    for _ in range(30):  # self-consistency steps: safe, but slow to finish
        hazard *= _covering(low, high, weights / -np.expm1(-spans(hazard)), size).clip(0) / exposed

    # Below a span that the maximum is sure to exceed, a parabola keeps the loss finite.
    least = np.log1p(weights / survivors[low]) / 2
    curvature = _covering(low, high, weights / (2 * np.sinh(spans(hazard) / 2)) ** 2, size)
    unit = 1 / np.sqrt(np.maximum(curvature, survivors))

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        span = spans(scaled * unit)
        short, span = np.maximum(least - span, 0), np.maximum(span, least)
        slope = 1 / np.expm1(span)
        bend = slope * (1 + slope) * short
        terms = np.log(-np.expm1(-span)) - short * (slope + bend / 2)
        gradient = survivors - _covering(low, high, weights * (slope + bend), size)
        return (survivors * scaled * unit).sum() - (weights * terms).sum(), gradient * unit

    options = {"maxiter": 1000, "ftol": 1e-14, "gtol": 1e-9}
    found = minimize(
        loss, hazard / unit, jac=True, method="L-BFGS-B", bounds=Bounds(0), options=options
    )
    return found.x * unit
