"""How often a forecast's 90% bounds hold what then happens, in simulated fleets.

Usage: python -m bench.forecast_coverage [FLEETS [RESAMPLES [WORD ...]]]. Only the fleets whose
names have all the words are run. The lifetimes come from SciPy.
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import iwjax

UNITS, LEVEL = 400, 0.9
HORIZONS, FAILURES = (0.1, 0.5, 2.0), (1, 10)
LOAD = np.resize([-1.0, 0.0, 1.0], UNITS)
AGES = {"one age": np.ones(UNITS), "staggered": np.resize(np.arange(1, 9) / 8, UNITS)}


class Truth(NamedTuple):
    """A family, and its law at each scale. The share `cure` never fails."""

    family: str
    law: Callable
    cure: Callable[[int], float] = lambda seen: 0.0
    copies: int = 1  # of the fleet of `UNITS`
    regression: bool = False


def weibull(scale):
    return stats.weibull_min(2.0, scale=scale)


TRUTHS = {
    "weibull": Truth("weibull", weibull),
    "inverse-weibull": Truth("inverse-weibull", lambda scale: stats.invweibull(1.5, scale=scale)),
    "regression": Truth(
        "weibull", lambda scale: weibull(scale * np.exp(LOAD / 3)), regression=True
    ),
    # A fifth of the units that can fail are still running.
    "cure": Truth("cure(weibull)", weibull, lambda seen: 1 - 1.25 * seen / (10 * UNITS), 10),
}


def simulated(truth, ages, seen, fleets, seed=0):
    """Returns the fits of fleets that expect `seen` failures, and each unit's remaining life."""
    share, rng = 1 - truth.cure(seen), np.random.default_rng(seed)
    ages = np.tile(ages, truth.copies)
    scale = optimize.brentq(lambda x: share * truth.law(x).cdf(ages).sum() - seen, 1e-3, 1e3)
    life = truth.law(scale).rvs((fleets, len(ages)), rng)
    life[rng.random(life.shape) > share] = np.inf
    time, event = np.minimum(life, ages), life <= ages
    left = np.where(event, np.inf, life - ages)
    if truth.regression:
        return iwjax.regress(time, {"x": LOAD}, event=event, scale="x", family=truth.family), left
    # The running units of one age take one row, as in a file of field data.
    kinds, most = np.unique(ages), event.sum(-1).max()
    failed = np.sort(np.where(event, life, np.inf))[:, :most]
    running = np.stack([(~event[:, ages == age]).sum(-1) for age in kinds], -1)
    time = np.hstack([np.minimum(failed, 1), np.tile(kinds, (fleets, 1))])
    weights, event = np.hstack([failed < np.inf, running]), np.arange(time.shape[1]) < most
    return iwjax.fit(time, event=event, weights=weights, family=truth.family), left


def misses(found, real):
    """Returns the percentages of the forecasts that the real values lie below, and above."""
    made = ~np.isnan(found.low[:, 0])
    return 100 * (real < found.low)[made].mean(0), 100 * (real > found.high)[made].mean(0)


def coverage(truth, ages, seen, fleets, resamples):
    """Returns the fleets with a fit, and the misses of each horizon and then of each failure."""
    with warnings.catch_warnings(action="ignore", category=iwjax.IwjaxWarning):
        fit, left = simulated(truth, ages, seen, fleets)
        counts = iwjax.forecast(fit, HORIZONS, LEVEL, resamples)
        waits = iwjax.forecast(fit, None, LEVEL, resamples, failure=FAILURES)
    real_counts = (left[..., None] <= np.array(HORIZONS)).sum(1)
    real_waits = np.sort(left)[:, np.array(FAILURES) - 1]
    return fit.ok.sum(), *np.hstack([misses(counts, real_counts), misses(waits, real_waits)])


def main(fleets="2000", resamples="1999", *words):
    headings = [*(f"within {x:g}" for x in HORIZONS), *(f"failure {x}" for x in FAILURES)]
    print(f"| Fleet | Fitted | {' | '.join(headings)} |")
    for name, truth in TRUTHS.items():
        for kind, ages in AGES.items():
            for seen in (10, 50):
                row = f"{name}, {kind}, {seen}"
                if all(word in row for word in words):
                    fitted, *sides = coverage(truth, ages, seen, int(fleets), int(resamples))
                    cells = (
                        f"{100 - a - b:.1f} ({a:.1f}, {b:.1f})" for a, b in np.transpose(sides)
                    )
                    print(f"| {row} | {fitted} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
