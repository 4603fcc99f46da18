"""Probability paper: the axes on which a family's distribution function is a straight line.

One rule makes every paper. A probability p is drawn at the height of a standard member's own
quantile of p, on the same kind of axis as the values: logarithmic from the lower end, or for maxima
linear. Members that differ only in what such axes absorb are then all straight.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from iwjax.distributions import Distribution
from iwjax.distributions.parameters import member
from iwjax.errors import DataError
from iwjax.plots import canvas
from iwjax.plots.canvas import ticks
from iwjax.plots.fitted import at_points, in_numpy
from iwjax.plots.fitted.conventions import Conventions

CUMULATIVE = "cumulative probability"

_LEAST_HAZARD, _MOST_HAZARD = 1e-300, 690
_FAR_HAZARD = 15  # beyond it, a cumulative probability has lost half of its digits
_EDGES = (1e-150, 1 - 1e-13)  # of an axis of probabilities
_WIDEST_NAME = 36  # characters
_TAILS = 10.0 ** -np.arange(1, 13)
_ROUND_PROBABILITIES = (
    *(0.5, *(1 - _TAILS), *_TAILS, 0.25, 0.75, 0.95),
    *(*(5 * _TAILS), *(2 * _TAILS), 0.3, 0.4, 0.6, 0.7, 0.8),
)
_ROUND_HAZARDS = np.outer([1, 3, 2, 5], [1, 10, 100, *_TAILS]).ravel()


class Paper(NamedTuple):
    """The paper of the `standard` distribution. If `log`, values count from their lower end."""

    standard: Distribution
    log: bool
    name: str

    @staticmethod
    def of(dists: Sequence[Distribution]) -> "Paper":
        """Returns the paper for some members of one family.

        It is made for the middle one, which matters only if the axes cannot absorb every parameter.
        The name then gives the values of those left. Where a share may never fail, it is the
        paper of the part that does, on which the whole levels off. A mixture or a system is a curve
        on the paper of its first component.
        """
        dists = [_plain_part(dist) for dist in dists]
        family = type(dists[0])
        absorbed = Conventions.of(dists[0]).absorbed
        kept = [name for name in family.parameters if name not in (*absorbed, "scale")]
        middle = sorted(dists, key=lambda each: [vars(each)[k] for k in kept])[len(dists) // 2]
        standard = in_numpy(member(family, vars(middle) | absorbed))
        shapes = ", ".join(f"{name} = {ticks.written(vars(middle)[name], 3)}" for name in kept)
        conventions = Conventions.of(middle)
        log = not conventions.signed and (len(dists) == 1 or conventions.log_paper_for_several)
        return Paper(standard, log, f"{family.name} paper" + f" for {shapes}" * bool(kept))

    def origin(self, dist: Distribution) -> float:
        """Returns the value from which the axis of values counts, for a member of the family."""
        return Conventions.of(dist).origin if self.log else 0.0

    def axes(self, ax: Axes | None, label: str, origins: ArrayLike, heights: np.ndarray) -> Axes:
        """Returns axes for values less their `origins`, with room for these probabilities."""
        first, *others = np.unique(origins)
        if others or first:
            end = Conventions.of(self.standard).origin_name
            label = f"{label} − {end}" + f" ({ticks.written(first)})" * (not others)
        ax = self.labelled(ax, label, CUMULATIVE)
        ax.set_yscale("function", functions=(self._height_of, self._probability))
        heights = heights if len(np.unique(heights)) > 1 else np.append(heights, [0.1, 0.9])
        ax.set_ylim(*self._probability(_widened(self._height_of(heights))).clip(*_EDGES))
        ticks.place_apart(ax.yaxis, _ROUND_PROBABILITIES)
        return ax

    def labelled(self, ax: Axes | None, x: str, y: str) -> Axes:
        """Returns `canvas.axes`, with the paper's name beside the label `y`."""
        ax = canvas.axes(ax, x, y)
        name = f"({self.name})".replace(" = ", "\xa0=\xa0")
        lines = textwrap.wrap(name, _WIDEST_NAME, max_lines=3)
        ax.set_ylabel("\n".join([y, *map(canvas.literal, lines)]))
        return ax

    def fit_values(self, ax: Axes, values: np.ndarray) -> np.ndarray:
        """Fits the x axis to values that count from their origins, and returns points along it."""
        return canvas.fit_axis(ax, "x", values[(values > 0) | (not self.log)], True, not self.log)

    def quantiles(self, ax: Axes, dist: Distribution) -> np.ndarray:
        """Returns a member's values less its origin, from the bottom of the paper to its top."""
        return at_points(dist.ppf, self.probabilities(ax, canvas.POINTS)) - self.origin(dist)

    def line(self, ax: Axes, dist: Distribution) -> tuple[np.ndarray, np.ndarray]:
        """Returns the values and probabilities of a member's line, once both axes are set."""
        if dist.may_never_fail:  # it leaves by the side of the paper, and not by the top
            values = self.values(ax, canvas.POINTS)
            return values, at_points(dist.cdf, values + self.origin(dist))
        return self.quantiles(ax, dist), self.probabilities(ax, canvas.POINTS)

    def fit_hazards(self, ax: Axes, hazards: np.ndarray) -> np.ndarray:
        """Rules both axes for these cumulative hazards, and returns the axes' two ends."""
        ends = self._hazard(_widened(self._height(hazards if len(hazards) else np.ones(1))))
        for set_scale in ax.set_xscale, ax.set_yscale:
            set_scale("function", functions=(self._height, self._hazard))
        ax.set(xlim=ends, ylim=ends)
        for axis in ax.xaxis, ax.yaxis:
            ticks.place_apart(axis, _ROUND_HAZARDS)
        return ends

    def values(self, ax: Axes, count: int) -> np.ndarray:
        """Returns `count` values, spread evenly from the left of the paper to its right."""
        return (np.geomspace if self.log else np.linspace)(*ax.get_xlim(), count)

    def probabilities(self, ax: Axes, count: int) -> np.ndarray:
        """Returns `count` probabilities, spread evenly from the bottom of the paper to its top."""
        bottom, top = self._height_of(np.array(ax.get_ylim()))
        return self._probability(np.linspace(bottom, top, count))

    def _height(self, hazard: np.ndarray) -> np.ndarray:
        hazard = np.asarray(hazard).clip(_LEAST_HAZARD, _MOST_HAZARD)
        quantile, far = at_points(self.standard.ppf, -np.expm1(-hazard)), hazard > _FAR_HAZARD
        quantile[far] = at_points(self.standard.isf, np.exp(-hazard[far]))
        if not self.log:
            return quantile
        return np.log(np.clip(quantile - self.origin(self.standard), 1e-300, 1e300))

    def _hazard(self, height: np.ndarray) -> np.ndarray:
        if self.log:
            height = np.exp(np.minimum(height, 700)) + self.origin(self.standard)
        return at_points(self.standard.cumulative_hazard, height).clip(_LEAST_HAZARD, _MOST_HAZARD)

    def _height_of(self, probability: np.ndarray) -> np.ndarray:
        return self._height(-np.log1p(-np.clip(probability, 0, _EDGES[1])))

    def _probability(self, height: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._hazard(height))


def _plain_part(dist: Distribution) -> Distribution:
    """Returns the distribution within this one that has no components, and in which all fail."""
    if composed := Conventions.of(dist).composed:
        return _plain_part(next(iter(composed.components.values())))
    if not dist.may_never_fail:
        return dist
    within = [each for each, held in dist.special_cases.items() if held and not each.may_never_fail]
    if not within:
        raise DataError(f"The {dist.name} family has no probability paper. Use iwjax.plot.cdf.")
    return _plain_part(member(max(within, key=lambda each: len(each.parameters)), vars(dist)))


def _widened(heights: np.ndarray) -> np.ndarray:
    """Returns the least and the greatest height, with a margin."""
    margin = 0.08 * np.ptp(heights) or 0.5
    return np.array([heights.min() - margin, heights.max() + margin])
