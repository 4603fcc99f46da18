"""The nonparametric maximum likelihood estimate: Turnbull's, with Kaplan-Meier's as a case of it.

Mass lies only on a few disjoint cells, and the likelihood is concave in the cumulative hazard that
each cell adds, even with delayed entry. This is NumPy, since the cells depend on the data.
"""

from typing import NamedTuple

import numpy as np

_MOST_CELLS = 1000  # to be searched; beyond that, neighbours are merged into `_MERGED_CELLS`
_MERGED_CELLS = 400


class Cells(NamedTuple):
    """Each is (left, right], or a single time."""

    left: np.ndarray
    right: np.ndarray
    hazard: np.ndarray  # -log of the chance of surviving it; `inf` if no unit is known to have
    failures: np.ndarray  # the count of those that can have been in no earlier cell


def estimate(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray | None, weights: np.ndarray
) -> Cells:
    """Failures in (lower, upper], or at that time if they are equal."""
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
    return Cells(left, right, hazard, failures)


def spread_out(size: int, most: int) -> np.ndarray:
    """At most `most` indices below `size`: the ends, and others that crowd towards them."""
    if size <= most:
        return np.arange(size)
    tail = np.geomspace(1, size / 2, most // 4) - 1
    places = np.concatenate([tail, np.linspace(0, size - 1, most // 2), size - 1 - tail])
    return np.unique(places.round().astype(int))


def _innermost(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretches from a start to an end that hold no other start or end."""
    starts, ends = (np.flatnonzero(np.bincount(each)) for each in (starts, ends))
    latest = np.searchsorted(starts, ends, "right") - 1
    new = np.diff(latest, prepend=-1) > 0
    return starts[latest[new]], ends[new]


def _covering(
    low: np.ndarray, high: np.ndarray, weights: np.ndarray | None, size: int
) -> np.ndarray:
    """For each cell, the weight of the ranges [low, high) that hold it."""
    changes = np.bincount(high, weights, size + 1) - np.bincount(low, weights, size + 1)
    return np.cumsum(changes[:0:-1])[::-1]


def _hazards(
    low: np.ndarray, high: np.ndarray, weights: np.ndarray, survivors: np.ndarray
) -> np.ndarray:
    """Maximise Σ weight·log(1 - exp(-hazard over [low, high))) - survivors·hazard."""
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
