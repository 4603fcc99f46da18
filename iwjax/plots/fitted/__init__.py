"""One fit as the plots see it: its distribution, its data and its confidence band."""

import weakref
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import NamedTuple, cast

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from iwjax.distributions import Distribution
from iwjax.distributions.composite.composed import Composed
from iwjax.distributions.labels import Label
from iwjax.engine.compile.user_functions import Pointwise
from iwjax.engine.precision import Array, ArrayLike, is_traced
from iwjax.errors import DataError, check_probability
from iwjax.estimators.fitting import failure
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.summary import short_name
from iwjax.inference.intervals.confint import Intervals, confint
from iwjax.inference.intervals.interval_choice import applicable
from iwjax.inference.quantities import Quantity
from iwjax.plots import canvas
from iwjax.plots.canvas.ticks import written
from iwjax.plots.fitted.conventions import Conventions, as_regression
from iwjax.plots.fitted.empirical import Empirical

Heights = Callable[[np.ndarray], np.ndarray]  # of cumulative probabilities, on the plot

_RESAMPLED_UP_TO = 1000  # units; beyond that a band is too thin for its method to show
_RESAMPLES = 1999
_NODES = 81


class Band(NamedTuple):
    """An interval at each node: for a probability's quantile, or if `by_time` for F at a time.

    The ends of a regression's band have a column for each condition.
    """

    nodes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    name: str
    by_time: bool = False

    @staticmethod
    def of(nodes: np.ndarray, found: Intervals, by_time: bool = False) -> "Band":
        name = f"{100 * found.confidence_level:g}% pointwise band ({found.method})"
        low, high = np.array(found["value"], float)
        return Band(nodes, low, high, name, by_time)

    def column(self, index: int, name: str) -> "Band":
        """Returns the band at one of a regression's conditions, under this name."""
        return self._replace(low=self.low[:, index], high=self.high[:, index], name=name)

    def shade(
        self,
        ax: Axes,
        place: Heights = np.asarray,
        origin: float = 0,
        upright: bool = False,
        colour: str = canvas.MODEL,
        alpha: float = 0.18,
    ) -> None:
        """Fills the band, with values less `origin` along x, or if `upright` along y.

        `place` says where probabilities lie on the other axis.
        """
        ends = np.array([self.low, self.high])
        if self.by_time:
            along, ends, upright = self.nodes - origin, np.sort(place(ends), 0), not upright
        else:
            along, ends = place(self.nodes), ends - origin
        across, other = (ax.yaxis, ax.xaxis) if upright else (ax.xaxis, ax.yaxis)
        fill = ax.fill_between if upright else ax.fill_betweenx
        along, (low, high) = _held_near(other, along), _held_near(across, ends)
        if (low <= high).any():  # or the legend would name a band that could not be found
            fill(along, low, high, color=colour, alpha=alpha, lw=0, label=self.name)


# Every plot of one fit shows the same band, and finding it compiles a kernel.
_BANDS: weakref.WeakKeyDictionary[Fit, dict[tuple, Band]] = weakref.WeakKeyDictionary()


def check_concrete(result: object) -> None:
    if is_traced(result):
        raise DataError("A plot needs numbers, so it cannot be drawn inside a JAX transform.")


def check_single(fit: Fit, advice: str = "") -> None:
    """Raises unless this is one concrete fit that has an estimate. The `advice` is for a batch."""
    check_concrete(fit)
    if fit.batch_shape:
        raise DataError(
            f"This is a batch of fits, of shape {fit.batch_shape}. Plot one, such as "
            f"fit[0]{advice}."
        )
    if not fit.ok:
        raise failure(fit)


def one_distribution(fit: Fit) -> Distribution:
    """Returns the distribution of a single fit without covariates, and raises for any other."""
    estimation_of(fit)
    if as_regression(fit):
        raise DataError(
            "A regression has a distribution for each unit, and this plot shows one. Use "
            "iwjax.plot.probability_paper, life_stress, residuals or coefficients, or "
            "return_levels with at."
        )
    check_single(fit, ", or all of them with iwjax.plot.groups")
    return in_numpy(fit.dist)


def model_and_data(fit: Fit) -> tuple[Distribution, Empirical]:
    """Returns `one_distribution`, and the data's own estimate of it."""
    dist = one_distribution(fit)
    return dist, Empirical.of(fit.data).beside(dist)


def in_numpy(dist: Distribution) -> Distribution:
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), dist)


def at_points(function: Callable[[np.ndarray], Array], values: ArrayLike) -> np.ndarray:
    """Returns a distribution's elementwise `function` at any number of values, by one program."""
    flat = np.ravel(values).astype(float)
    parts = np.resize(flat, (-(-len(flat) // canvas.POINTS), canvas.POINTS))
    return np.ravel([function(part) for part in parts])[: len(flat)].reshape(np.shape(values))


def name_of(fit: Fit) -> str:
    fixed = [f"{name} = {written(float(value))}" for name, value in fit.fixed.items()]
    family = canvas.literal(short_name(fit), 48)
    return f"{family} ({', '.join([fit.method] * bool(fit.params) + fixed)})"


def longest_period(fit: Fit) -> float:
    """Returns how far into each tail the plots go: one in this many."""
    return float(np.clip(10 * float(fit.data.n), 1e3, 1e12))


def is_large(fit: Fit) -> bool:
    return max(float(fit.data.n), fit.data.size) > _RESAMPLED_UP_TO


def resamples_for(level: float) -> int:
    """Returns a count of resamples that leaves about ten beyond each end of an interval."""
    return max(_RESAMPLES, min(round(20 / (1 - level)), 99_999))


def band_of(
    fit: Fit,
    method: str | None,
    confidence_level: float,
    cause: Label | None = None,
    far: bool = False,
) -> Band | None:
    """Returns the band of one fit, or None if none is wanted or nothing was estimated.

    It may be that of one `cause` alone. If `far`, it must reach into the tails beyond the data.
    """
    if not method or not fit.params:
        return None
    level = check_probability("confidence_level", confidence_level)
    method = _quick_method(fit) if method == "auto" else method
    known = _BANDS.setdefault(fit, {})
    dist, data = model_and_data(fit)
    # Where F is level, its quantiles leap, but its height at each time has an interval.
    by_time = Conventions.of(part_of(dist, cause)).may_be_level and not far
    if (key := (method, level, cause, by_time)) in known:
        return known[key]
    if by_time:
        nodes = _times_about(data.span, Conventions.of(dist))
    else:
        nodes = 1 / (1 + (30 * longest_period(fit)) ** np.linspace(1, -1, _NODES))
    at_point: Callable[..., Array] = _probability if by_time else _quantile
    of: Quantity = methodcaller("cdf" if by_time else "ppf", nodes)
    if cause is not None:
        of = partial(_of_cause, at_point, cause, point=nodes)
        at_point = partial(_of_cause, at_point, cause)
    # A profile searches for each point apart, with the program of any single one.
    if method == "profile":
        of = Pointwise(at_point, nodes)
    found = confint(fit, method, level, resamples_for(level), of=of)
    return known.setdefault(key, Band.of(nodes, found, by_time))


def part_of(dist: Distribution, cause: Label | None) -> Distribution:
    """Returns the distribution that one cause has alone, or with None the system's."""
    return dist if cause is None else cast(Composed, dist).components[cause]


def _of_cause(
    function: Callable[..., Array], cause: Label, dist: Distribution, point: ArrayLike
) -> Array:
    return function(part_of(dist, cause), point)


def _times_about(span: tuple[float, float], conventions: Conventions) -> np.ndarray:
    """Returns times that cover the data's `span` with a margin, spread as the axis will be."""
    shares = np.linspace(-0.1, 1.1, _NODES)
    if conventions.signed:
        return span[0] + (span[1] - span[0]) * shares
    first, last = np.array(span) - conventions.origin
    first = first if first > 0 else last / 1000
    return conventions.origin + first * max(last / first, 2) ** shares


def _quantile(dist: Distribution, probability: ArrayLike) -> Array:
    return dist.ppf(probability)


def _probability(dist: Distribution, time: ArrayLike) -> Array:
    return dist.cdf(time)


def _quick_method(fit: Fit) -> str:
    """Returns the best method that is quick: boot-lr would resample for each point of the band."""
    source, conventions = estimation_of(fit), Conventions.of(fit.dist)
    if is_large(fit) or conventions.slow_to_resample:
        return "wald"
    (chosen,) = applicable("auto", source.estimator, source.data)
    if chosen != "boot-lr":
        return chosen
    if source.method.maximises_likelihood and not conventions.slow_to_profile:
        return "profile"
    return "boot-p" if source.model.space.moves_support else "boot-t"


def _held_near(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Returns the values within one length of the axis: viewers of SVG drop a vast shape."""
    scale = axis.get_transform()
    first, last = scale.transform(np.array(axis.get_view_interval()))
    with np.errstate(over="ignore"):
        reach = scale.inverted().transform(np.array([2 * first - last, 2 * last - first]))
    return np.clip(values, *sorted(reach))
