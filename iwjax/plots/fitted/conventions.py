"""All that the plots ask about the kind of a model. The other files go by the answers."""

import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions import CubicHazard, Distribution
from iwjax.distributions.base import ONE, ZERO
from iwjax.distributions.composite.competing import Competing
from iwjax.distributions.composite.composed import Composed
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.labels import Label
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.support import REAL_LINE
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators.results.digits import format_levels, level_name
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.inference.extrapolation import extents, supported_periods
from iwjax.plots.canvas.ticks import written

CENTRED_ON_ZERO = ("xi", "loc_", "scale_")  # how a map's variables begin, if their sign matters


class Conventions:
    """How the plots present a distribution, or a batch of them. These are for lifetimes."""

    overview = ("cdf", "probability_paper", "density", "hazard")  # the panels of one fit
    unit_names = ("failed", "censored", "failed before", "failed within")
    no_events = "no failures"
    period_unit = "observations"
    origin_name = "loc"
    signed_parameters = False  # whether their axes are linear, and may pass through 0
    bars_from_zero = True  # whether a histogram that starts near 0 is carried down to it
    log_paper_for_several = True  # whether members can each count from an origin of their own
    level_band_in_view = False  # whether the axis of return levels makes room for their band
    always_profile = False  # whether a regression's bands take a profile even where it is slow
    gumbel_residuals = False  # whether residuals are on the Gumbel's scale, not on the paper's

    def __init__(self, dist: Distribution) -> None:
        self.dist = dist

    @staticmethod
    def of(dist: Distribution) -> "Conventions":
        return _ForMaxima(dist) if dist.support == REAL_LINE else Conventions(dist)

    @property
    def signed(self) -> bool:
        """Returns whether values are drawn on a linear axis that may pass through 0."""
        return False

    @property
    def origin(self) -> float:
        """Returns the value from which a logarithmic paper counts."""
        return float(self.dist.loc)

    @property
    def absorbed(self) -> dict[str, Array]:
        """Returns standard values of the parameters that only move or tilt a line on the paper."""
        sloping = isinstance(self.dist, LogLocationScale)
        return {"loc": ZERO} | ({"shape": ONE, "scale": ONE} if sloping else {})

    @property
    def slow_to_resample(self) -> bool:
        """Returns whether a default band should avoid resamples and profiles alike."""
        return self._holds(ByCdf) or self._holds(Composed)

    @property
    def slow_to_profile(self) -> bool:
        """Returns whether quantiles are roots, to which a profile's path takes a minute or more."""
        return self._holds(CubicHazard)

    def _holds(self, kind: type[Distribution]) -> bool:
        """Returns whether the family is of this kind, or is built on one that is."""
        return any(issubclass(each, kind) for each in (type(self.dist), *self.dist.special_cases))

    @property
    def composed(self) -> Composed | None:
        """Returns the distribution if it is a mixture or has competing risks, and else None."""
        return self.dist if isinstance(self.dist, Composed) else None

    @property
    def system(self) -> Competing | None:
        """Returns the distribution if it has competing risks, and else None."""
        return self.dist if isinstance(self.dist, Competing) else None

    @property
    def may_be_level(self) -> bool:
        """Returns whether the distribution function can be level, as between two components."""
        return self.dist.may_never_fail or self.composed is not None

    def part_name(self, label: Label) -> str:
        """Returns what to call a cause, or a mixture's component."""
        noun = "mode" if self.dist.causes else "component"
        return label if isinstance(label, str) else f"{noun} {label}"

    def check_lifetimes(self, plot: str) -> None:
        """Raises if the values are not ages, which this plot needs."""

    def quantile_name(self, probability: float) -> str:
        return "median" if probability == 0.5 else f"{100 * probability:g}% quantile"

    def far_beyond(self, data: Observations, highest: float, loc: Array | float) -> list[str]:
        """Returns words for the return levels, up to the `highest`, that lie far beyond `data`."""
        latest = extents(data, loc)[0].reach[1]
        return [f"levels above {written(latest)}"] * bool(highest > latest)


class _ForMaxima(Conventions):
    """Maxima have an arbitrary origin, and it is their upper tail that matters."""

    overview = ("return_levels", "probability_paper", "cdf", "density")
    unit_names = ("maxima", "above this", "below this", "within")
    no_events = "all censored"
    period_unit = "blocks: years, for annual maxima"
    origin_name = "lower bound"
    signed_parameters = True
    bars_from_zero = False
    log_paper_for_several = False
    level_band_in_view = True
    always_profile = True  # a symmetric interval understates a rare level
    gumbel_residuals = True

    @property
    def signed(self) -> bool:
        """Returns True, unless a tail with no variance needs a logarithmic axis."""
        return not np.any(np.asarray(getattr(self.dist, "xi", 0)) >= 0.5)

    @property
    def origin(self) -> float:
        return float(self.dist.ppf(0.0))

    def check_lifetimes(self, plot: str) -> None:
        raise DataError(
            f"{plot} describes lifetimes, and the {self.dist.name} family is one of maxima. For "
            "its tail, use iwjax.plot.return_levels."
        )

    def quantile_name(self, probability: float) -> str:
        if probability > 0.5 and (period := round(1 / (1 - probability), 6)).is_integer():
            return level_name(period)
        return super().quantile_name(probability)

    def far_beyond(self, data: Observations, highest: float, loc: Array | float) -> list[str]:
        extent = extents(data, -np.inf)[0]
        (latest,) = format_levels([extent.reach[1]], extent.last - extent.first)
        levels = [f"levels above {latest}"] * bool(highest > extent.reach[1])
        return [f"periods above {supported_periods(data)[0]:,.0f}", *levels]


def as_regression(fit: object) -> RegressionFit | None:
    """Returns the fit if it has a distribution for each unit, and None otherwise."""
    return fit if isinstance(fit, RegressionFit) else None
