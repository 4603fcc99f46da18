"""Whether a family's formulas describe a distribution, judged at its moderate surveyed members."""

import numpy as np

from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.distributions.numerical.coordinates import from_line
from iwjax.distributions.numerical.survey import GRID, LEVELS, evaluate, ranges, survey
from iwjax.engine.precision import Array
from iwjax.errors import DataError

_NARROW = "If the formula is right, narrow the parameters' ranges."


def _logsf(dist: ByCdf, y: Array) -> Array:
    return dist._logsf(y)


def _ppf(dist: ByCdf, q: Array) -> Array:
    return dist._ppf(q)


@np.errstate(all="ignore")
def check_cdf(family: type[ByCdf]) -> None:
    """Raise a `DataError` that names the first fault, and the parameters at which it shows."""
    found = survey(family)
    moderate = found.size <= max(3, np.sort(found.size)[63])

    def refuse(faulty: np.ndarray, fault: str, advice: str, share: float = 0.0) -> None:
        """Rounding alone can cause some faults at a few members, so those take a `share`."""
        if faulty[moderate].mean() > share:
            point = found.points[np.argmin(np.where(faulty, found.size, np.inf))]
            pairs = zip(ranges(family), point, strict=True)
            where = ", ".join(f"{each.name}={from_line(each, u):.4g}" for each, u in pairs)
            raise DataError(f"The {family.name} family's {fault}, at {where}. {advice}")

    logs, near = found.on_grid, np.abs(GRID) < 50
    cdf = np.exp(np.where(np.isfinite(logs), logs, np.nan))
    highest = np.fmax.accumulate(cdf[:, near], -1)
    falls = np.any(highest - cdf[:, near] > 1e-6, -1)
    rises = np.any(cdf[:, near] - np.fmin.accumulate(cdf[:, near], -1) > 1e-6, -1)
    positive = np.any(logs[:, near] > 1e-6, -1)
    probability = positive & ~((logs[:, near] < -1e-6) | (logs[:, near] > 1 + 1e-6)).any(-1)
    log_it = "Return the logarithm of the CDF."
    refuse(probability & ~rises, "logcdf looks like a survival function", log_it, 0.5)
    refuse(probability, "logcdf lies between 0 and 1, as a CDF does", log_it, 0.5)
    refuse(falls & ~rises, "logcdf decreases, as a log survival function does", log_it, 0.8)
    refuse(falls & rises, "logcdf rises and falls, as a log-density does", log_it, 0.8)
    refuse(positive, "logcdf is above 0, so its CDF exceeds 1", _NARROW)
    refuse(falls, "logcdf decreases as x grows", _NARROW)
    refuse(np.isnan(logs).all(-1), "logcdf is nan for every x", _NARROW, 0.05)

    # A tail is defective if it has stopped moving short of its limit. A slow one still moves.
    rising = np.sort(np.where(np.isnan(logs), np.nan, np.exp(logs)), -1)
    falling = np.sort(1 - rising, -1)
    for gaps, fault in ((rising, "0 as x falls to 0"), (falling, "1 as x grows")):
        stuck = (gaps[:, 0] > 1e-6) & (gaps[:, 1] - gaps[:, 0] < 1e-6 * gaps[:, 0])
        refuse(stuck, f"CDF does not reach {fault}", _NARROW, 0.02)

    times = np.exp(found.quantiles)
    inside = np.abs(found.quantiles) < 600
    at_levels = np.exp(evaluate(family, found.points, times))
    outwards = 0.1 * np.sign(LEVELS - 0.5) * np.gradient(found.quantiles, axis=-1)
    beside = evaluate(family, found.points, times * np.exp(outwards))
    undefined = (np.isnan(at_levels + beside) & inside).any(-1)
    refuse(undefined, "logcdf is nan among its likely times", _NARROW, 0.2)
    inside &= np.abs(LEVELS - 0.5) < 0.49
    jumps = ((np.abs(at_levels - LEVELS) > 1e-4) & inside).any(-1)
    refuse(jumps, "CDF has steps", "It must be continuous, to have a density.", 0.25)

    def differs(cdf: np.ndarray) -> np.ndarray:
        return found.usable & (inside & ~(np.abs(cdf - LEVELS) < 1e-6)).any(-1)

    if family._has_own_logsf():
        other = -np.expm1(evaluate(family, found.points, times, _logsf))
        refuse(differs(other), "logsf disagrees with its logcdf", "It must be log(1 - CDF).", 0.1)
    if family._ppf is not ByCdf._ppf:
        times = evaluate(family, found.points, LEVELS, _ppf)
        other = np.exp(evaluate(family, found.points, times))
        refuse(differs(other), "ppf disagrees with its logcdf", "It must invert the CDF.", 0.1)
