"""Coverage of a regression's default interval and the size of `lr_test`, as in docs/coverage.md.

Run `python -m bench.regression_coverage`, with parts of the designs' names to run only those.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax
from bench.coverage import table

SAMPLES, TESTED = 2000, 4000
STRESS, LOT = np.repeat([0.0, 1, 2, 3], 5), np.array(list("ab") * 10)
SHAPE, SLOPE, USE = 2.0, -0.5, -2.0
B10 = stats.invweibull(SHAPE, scale=np.exp(SLOPE * USE)).ppf(0.1)


class Design(NamedTuple):
    end: float | np.ndarray = np.inf  # of the test, for all units or for each
    named: bool = False  # whether the fit is told the scheme


DESIGNS = {
    "complete": Design(),
    "Type I, about 14 of 20": Design(1.0, named=True),
    "Type I, about 10 of 20": Design(0.6, named=True),
    "unnamed Type I, about 14 of 20": Design(1.0),
    "an end for each level, about 13 of 20": Design(1.5 * np.exp(SLOPE * STRESS)),
}


def fitted(design, samples, **formulas):
    noise = np.random.default_rng(1).gumbel(size=(samples, len(STRESS)))
    life = np.exp(SLOPE * STRESS + noise / SHAPE)
    return iwjax.regress(
        np.minimum(life, design.end),
        {"stress": STRESS, "lot": LOT},
        event=life <= design.end,
        censoring=iwjax.censoring.TypeI(design.end) if design.named else None,
        **formulas,
    )


def coverage(design):
    fit = fitted(design, SAMPLES, scale="stress")
    count = 9999 if np.all(design.end == np.inf) else 199  # samples share their pivots' error
    of = {"b10": lambda dist: dist.ppf(0.1)[0]}
    found = iwjax.confint(fit, n_resamples=count, seed=2, of=of, at={"stress": USE})
    yield from (f"`{found.method}`", f"{100 * np.mean(~fit.ok):.1f}")
    for name, truth in {"shape": SHAPE, "scale:stress": SLOPE, "b10": B10}.items():
        low, high = (end[fit.ok] for end in found[name])
        above, below = 100 * np.mean(~(low <= truth)), 100 * np.mean(~(high >= truth))
        yield f"{100 - above - below:.1f} ({above:.1f}, {below:.1f})"


def size(design):
    smaller = fitted(design, TESTED, scale="stress")
    for more in ({"scale": "stress + lot"}, {"scale": "stress", "shape": "lot"}):
        test = iwjax.lr_test(smaller, fitted(design, TESTED, **more), 99, seed=2)
        made = ~np.isnan(test.statistic)
        rates = (100 * np.mean(p[made] <= 0.05) for p in (test.pvalue, test.pvalue_asymptotic))
        yield "{:.1f} ({:.1f})".format(*rates)


if __name__ == "__main__":
    warnings.simplefilter("ignore", iwjax.IwjaxWarning)
    table(DESIGNS, ("Default", "No estimate", "Shape", "Slope", "B10"), coverage, sys.argv[1:])
    table(DESIGNS, ("Lots differ in scale", "In shape"), size, sys.argv[1:])
