"""Measured coverage of 95% intervals, as the tables in docs/coverage.md.

Run `python -m bench.coverage`, with parts of the designs' names to run only those. It is no
benchmark, so `python -m bench` leaves it out.
"""

import sys
import warnings
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax
from iwjax import InverseWeibull, Sample
from iwjax.distributions import GEV, Distribution, Gumbel
from iwjax.sampling import Exponential, Hybrid, TypeI, TypeII

SAMPLES = 2000
OF = {"B10": lambda d: d.ppf(0.1), "99%": lambda d: d.ppf(0.99)}
LEVEL = {"100-year level": lambda d: d.return_level(100)}
TRUTH = InverseWeibull(2.0, 3.0)
PARAMETERS = ("shape", "scale")


class Design(NamedTuple):
    draw: partial  # from the truth to the samples
    truth: Distribution = TRUTH
    options: dict = {}  # noqa: RUF012
    resamples: int = 199


def quantile(share):
    return float(TRUTH.ppf(share))


def drawn(truth, n, scheme=None):
    return iwjax.draw(truth, n, SAMPLES, scheme, seed=1)


def unnamed(truth, n, scheme):
    """Times and events alone, as a spreadsheet has them."""
    sample = drawn(truth, n, scheme)
    return Sample.right_censored(sample.time, sample.event)


def lives(truth, n, after=0.0):
    law = stats.invweibull(float(truth.shape), scale=float(truth.scale))
    return law.isf(np.random.default_rng(1).uniform(size=(SAMPLES, n)) * law.sf(after))


def inspected(truth, n, first, gap, count):
    """Each unit is inspected `count` times, starting at a time within the range `first`."""
    life = lives(truth, n)[..., None]
    times = np.random.default_rng(2).uniform(*first, life.shape) + gap * np.arange(count)
    lower, upper = np.where(times < life, times, 0), np.where(times < life, np.inf, times)
    return Sample.interval(lower.max(-1), upper.min(-1))


def entered(truth, n, ages, followed=np.inf):
    entry = np.random.default_rng(2).uniform(*ages, (SAMPLES, n))
    life, end = lives(truth, n, entry), entry + followed
    return Sample.right_censored(np.minimum(life, end), life <= end, entry=entry)


def censored(n, scheme, truth=TRUTH, **options):
    return Design(partial(drawn, n=n, scheme=scheme), truth, options)


def pivotal(n, scheme):
    """All samples share one set of pivots, and so its Monte Carlo error."""
    return censored(n, scheme)._replace(resamples=9999)


def muhammed(shape, scale, rate):
    return censored(35, Exponential(rate), InverseWeibull(shape, scale), censoring="exponential")


def shifted(method, shape):
    options = {"method": method, "loc": "free"}
    return Design(partial(drawn, n=30), InverseWeibull(shape, 3.0, 10.0), options, 39)


def maxima(n, xi, method="mle"):
    truth = Gumbel(10.0, 2.0) if xi is None else GEV(10.0, 2.0, xi)
    return Design(partial(drawn, n=n), truth, {"method": method, "family": truth.name}, 39)


KNOWN_LOC = {
    "Type I, about 4 of 10": censored(10, TypeI(quantile(0.4))),
    "Type I, about 6 of 10": censored(10, TypeI(quantile(0.6))),
    "Type I, about 9 of 20": censored(20, TypeI(quantile(0.45))),
    "Type I, about 7 of 35": censored(35, TypeI(quantile(0.2))),
    "hybrid, 6 of 12 or the median": censored(12, Hybrid(6, quantile(0.5))),
    "hybrid, 5 of 30 or the median": censored(30, Hybrid(5, quantile(0.5))),
    "random, n = 35, (0.9, 1, 0.3)": muhammed(0.9, 1.0, 0.3),
    "random, n = 35, (1.9, 2, 0.3)": muhammed(1.9, 2.0, 0.3),
    "random, n = 35, (2.5, 4.2, 0.1)": muhammed(2.5, 4.2, 0.1),
    "unnamed Type I, about 6 of 10": Design(partial(unnamed, n=10, scheme=TypeI(quantile(0.6)))),
    "inspected at 2, 3, … 8, n = 15": Design(
        partial(inspected, n=15, first=(2, 2), gap=1, count=7)
    ),
    "inspected 4 times, staggered, n = 15": Design(
        partial(inspected, n=15, first=(1, 3), gap=2, count=4)
    ),
    "inspected once, n = 15": Design(partial(inspected, n=15, first=(1, 8), gap=0, count=1)),
    "Type II hybrid, 8 of 20 or the median": censored(20, f"hybrid-ii(8, {quantile(0.5)})"),
    "unified hybrid, 8 to 12 of 20": censored(20, "unified-hybrid(8, 12, 3.2, 4)"),
    "progressive hybrid, 10 of 20 or 6": censored(20, f"progressive-hybrid({[1] * 10}, 6)"),
    "first failures, 10 of 20 groups of 3": pivotal(20, f"first-failure(3, {[1] * 10})"),
    "ranked sets of 3, n = 12": pivotal(12, "ranked-sets(3)"),
    "4 inspections with removals, n = 30": censored(30, "inspections([2, 3, 5, 8], [.1, .2, .1])"),
    "entry at 0 to 3, n = 20": Design(partial(entered, n=20, ages=(0, 3))),
    "entry at 1 to 5, followed for 4, n = 20": Design(
        partial(entered, n=20, ages=(1, 5), followed=4)
    ),
    "entry at 3 to 10, n = 20": Design(partial(entered, n=20, ages=(3, 10))),
}
FREE_LOC = {
    **{f"free `{m}`, shape {k}": shifted(m, float(k)) for m in ("mle", "mps") for k in (1, 2, 4)},
    "free `lsq`, shape 2": shifted("lsq", 2.0),
}
MAXIMA = {
    **{f"GEV, n = {n}, ξ = {xi}": maxima(n, xi) for n in (30, 50) for xi in (-0.2, 0, 0.2)},
    **{
        f"GEV by `{method}`, n = 30, ξ = {xi}": maxima(30, xi, method)
        for method in ("l-moments", "gmle")
        for xi in (-0.2, 0.2)
    },
    "Gumbel, n = 30": maxima(30, None),
}
CURED = iwjax.cure(InverseWeibull)
CURES = {
    name: Design(partial(draw, n=n, scheme=scheme), CURED(2.0, 3.0, share), {"family": CURED}, 39)
    for name, draw, n, scheme, share in (
        ("cure 0.3, Type I at 15, n = 60", drawn, 60, TypeI(15.0), 0.3),
        ("cure 0.3, random with mean 20, unnamed, n = 120", unnamed, 120, Exponential(0.05), 0.3),
        ("cure 0.05, Type I at 10, n = 60", drawn, 60, TypeI(10.0), 0.05),
    )
}
COMPARED = {
    "complete, n = 8": censored(8, None),
    "Type II, 8 of 32": censored(32, TypeII(8)),
    "random, n = 35, (1.9, 2, 0.3)": KNOWN_LOC["random, n = 35, (1.9, 2, 0.3)"],
    "Type I, about 7 of 35": KNOWN_LOC["Type I, about 7 of 35"],
}
METHODS = ("exact", "boot-lr", "boot-t", "profile", "bca", "wald", "boot-p")


def fitted(design):
    return iwjax.fit(design.draw(design.truth), **design.options)


def misses(design, fit, found, name):
    """How often the interval lies above the truth, and below it, in percent.

    Samples with no estimate have no interval and are left out. A `nan` end of another misses.
    """
    truth = (OF | LEVEL).get(name, attrgetter(name))(design.truth)
    low, high = (end[fit.ok] for end in found[name])
    return 100 * np.mean(~(low <= truth)), 100 * np.mean(~(high >= truth))


def of_the_default(names, design):
    fit = fitted(design)
    of = {name: function for name, function in (OF | LEVEL).items() if name in names}
    found = iwjax.confint(fit, n_resamples=design.resamples, seed=2, of=of)
    tails = [misses(design, fit, found, name) for name in names]
    cells = [f"{100 - above - below:.1f} ({above:.1f}, {below:.1f})" for above, below in tails]
    return [f"`{found.method}`", f"{100 * np.mean(~fit.ok):.1f}", *cells]


def of_each_method(design):
    fit = fitted(design)
    for method in METHODS:
        try:
            # The samples share one set of pivots, whose own error would not average out.
            count = 99_999 if method == "exact" else design.resamples
            found = iwjax.confint(fit, method, n_resamples=count, seed=2)
        except iwjax.DataError:  # the method does not apply
            yield ""
        else:
            yield ", ".join(f"{100 - sum(misses(design, fit, found, k)):.1f}" for k in PARAMETERS)


def table(designs, columns, cells, wanted):
    chosen = [name for name in designs if not wanted or any(part in name for part in wanted)]
    if chosen:
        print("\n| Design |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    for name in chosen:
        print(f"| {name} |", " | ".join(cells(designs[name])), "|", flush=True)


def main(wanted):
    warnings.simplefilter("ignore", iwjax.IwjaxWarning)
    for designs, names in (
        (KNOWN_LOC, (*PARAMETERS, *OF)),
        (FREE_LOC, ("loc", *OF)),
        (MAXIMA, ("loc", "scale", *LEVEL)),
        (CURES, ("cure", *PARAMETERS)),
    ):
        table(designs, ("Method", "No estimate", *names), partial(of_the_default, names), wanted)
    table(COMPARED, [f"`{method}`" for method in METHODS], of_each_method, wanted)


if __name__ == "__main__":
    main(sys.argv[1:])
