"""One fit as the plots see it: its distribution, its data and its confidence band."""

import weakref
from operator import methodcaller
from typing import NamedTuple

import jax
import numpy as np

from iwjax.distributions import CubicHazard, Distribution
from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.engine.compile.user_functions import Pointwise
from iwjax.engine.precision import Array, ArrayLike, is_traced
from iwjax.errors import DataError, check_probability
from iwjax.estimators.fitting import failure
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.inference.intervals.confint import confint
from iwjax.inference.intervals.interval_choice import applicable
from iwjax.inference.quantities import Quantity
from iwjax.plots.empirical import Empirical
from iwjax.plots.ticks import written

_RESAMPLED_UP_TO = 1000  # units; beyond that a band is too thin for its method to show
_RESAMPLES = 1999
_NODES = 81


class Band(NamedTuple):
    """An interval for the quantile of each probability."""

    probability: Array
    low: Array
    high: Array
    name: str

    def less(self, origin: float) -> "Band":
        """Returns the band of the values less `origin`."""
        return self._replace(low=self.low - origin, high=self.high - origin)


# Every plot of one fit shows the same band, and finding it compiles a kernel.
_BANDS: weakref.WeakKeyDictionary[Fit, dict[tuple, Band]] = weakref.WeakKeyDictionary()


def check_concrete(result: object) -> None:
    if is_traced(result):
        raise DataError("A plot needs numbers, so it cannot be drawn inside a JAX transform.")


def model_and_data(fit: Fit) -> tuple[Distribution, Empirical]:
    """Raises unless this is one fit that has an estimate."""
    estimation_of(fit)
    check_concrete(fit)
    if isinstance(fit, RegressionFit):
        raise DataError(
            "A regression has a distribution for each unit, and this plot shows one. Use "
            "iwjax.plot.probability_paper, life_stress, residuals or coefficients, or "
            "return_levels with at."
        )
    if fit.batch_shape:
        raise DataError(
            f"This is a batch of fits, of shape {fit.batch_shape}. Plot one, such as fit[0], or "
            "all of them with iwjax.plot.groups."
        )
    if not fit.ok:
        raise failure(fit)
    dist = in_numpy(fit.dist)
    return dist, Empirical.of(fit.data).beside(dist)


def in_numpy(dist: Distribution) -> Distribution:
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), dist)


def is_signed(dist: Distribution) -> bool:
    """Whether to draw its values on a linear axis that may pass through 0.

    Those of maxima have an arbitrary origin. But a tail with no variance needs a logarithmic axis.
    """
    return dist.on_real_line and not np.any(np.asarray(getattr(dist, "xi", 0)) >= 0.5)


def check_lifetimes(dist: Distribution, plot: str) -> None:
    if dist.on_real_line:
        raise DataError(
            f"{plot} describes lifetimes, and the {dist.name} family is one of maxima. For its "
            "tail, use iwjax.plot.return_levels."
        )


def name_of(fit: Fit) -> str:
    fixed = [f"{name} = {written(float(value))}" for name, value in fit.fixed.items()]
    return f"{fit.family} ({', '.join([fit.method] * bool(fit.params) + fixed)})"


def longest_period(fit: Fit) -> float:
    """How far into each tail the plots go: one in this many."""
    return float(np.clip(10 * float(fit.data.n), 1e3, 1e12))


def is_large(fit: Fit) -> bool:
    return max(float(fit.data.n), fit.data.size) > _RESAMPLED_UP_TO


def _quick_method(fit: Fit) -> str:
    """The best that is quick: boot-lr would resample anew for each point of the band."""
    source = estimation_of(fit)
    if is_large(fit) or isinstance(fit.dist, ByCdf):
        return "wald"
    (chosen,) = applicable("auto", source.estimator, source.data)
    if chosen != "boot-lr":
        return chosen
    # The cubic hazard's quantiles are roots, and a path to each would take a minute or more.
    if source.method.maximises_likelihood and not isinstance(fit.dist, CubicHazard):
        return "profile"
    return "boot-p" if source.model.capabilities.moves_support else "boot-t"


def _quantile(dist: Distribution, probability: ArrayLike) -> Array:
    return dist.ppf(probability)


def quantile_band(fit: Fit, method: str | None, confidence_level: float) -> Band | None:
    if not method or not fit.params:
        return None
    level = check_probability("confidence_level", confidence_level)
    method = _quick_method(fit) if method == "auto" else method
    known = _BANDS.setdefault(fit, {})
    if (method, level) not in known:
        probability = 1 / (1 + (30 * longest_period(fit)) ** np.linspace(1, -1, _NODES))
        count = max(_RESAMPLES, min(round(20 / (1 - level)), 99_999))
        # A profile searches for each point apart, with the program of any single quantile.
        of: Quantity = methodcaller("ppf", probability)
        if method == "profile":
            of = Pointwise(_quantile, probability)
        found = confint(fit, method, level, count, of=of)
        low, high = np.array(found["value"], float)
        name = f"{100 * level:g}% pointwise band ({found.method})"
        known[method, level] = Band(probability, low, high, name)
    return known[method, level]
