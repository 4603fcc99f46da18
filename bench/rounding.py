"""How often `gof` rejects a true model on rounded data, as in docs/coverage.md.

Run `python -m bench.rounding`. It is no benchmark, so `python -m bench` leaves it out.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

import iwjax
from iwjax import censoring
from iwjax.distributions import Distribution, LogNormal, Weibull

REPLICATES, RESAMPLES = 2000, 39  # 40 · 0.05 is whole, so an exact test rejects 5%
STEPS = (0.25, 0.5, 1)


class Design(NamedTuple):
    n: int
    truth: Distribution = iwjax.InverseWeibull(2.0, 3.0)
    scheme: censoring.Scheme | None = None
    named: bool = False  # whether the fit is told of the scheme
    method: str = "mle"
    loc: float | str = 0.0
    rounding: np.ufunc = np.rint


DESIGNS = {
    "n = 10": Design(10),
    "n = 30": Design(30),
    "n = 100": Design(100),
    "n = 1,000": Design(1000),
    "random censoring at rate 0.1": Design(100, scheme=censoring.Exponential(0.1)),
    "Type I at 5": Design(100, scheme=censoring.TypeI(5)),
    "Type II, 60 failures": Design(100, scheme=censoring.TypeII(60)),
    "the same, named with `censoring=`": Design(100, scheme=censoring.TypeII(60), named=True),
    "`lsq`": Design(100, method="lsq"),
    "free `loc`, n = 30": Design(30, loc="free"),
    "log-normal, σ = 0.6": Design(100, LogNormal(0.6, 3.0)),
    "Weibull, shape 2": Design(100, Weibull(2.0, 3.0)),
    "Weibull, shape 1": Design(100, Weibull(1.0, 3.0)),
    "shape 0.7": Design(100, iwjax.InverseWeibull(0.7, 3.0)),
    "shape 5": Design(100, iwjax.InverseWeibull(5.0, 3.0)),
    "rounded up": Design(100, rounding=np.ceil),
}


def cell(design, step):
    drawn = iwjax.draw(design.truth, design.n, REPLICATES, design.scheme, seed=1)
    time = step * np.maximum(design.rounding(drawn.time / step), 1)
    event = drawn.event if design.scheme else None
    options = {"loc": design.loc, "censoring": design.scheme if design.named else None}
    fit = iwjax.fit(time, design.method, event=event, family=design.truth.name, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvalues = iwjax.gof(fit, RESAMPLES, seed=2).pvalue.values()
    rates = ", ".join(f"{100 * np.mean(p[fit.ok] <= 0.05):.1f}" for p in pvalues)
    counts = re.findall(r"p-values in ([\d,]+) of", " ".join(str(w.message) for w in caught))
    warned = sum(int(count.replace(",", "")) for count in counts) / REPLICATES
    return rates + f" ({warned:.0%} warned)" * bool(warned > 0.005)


def main():
    warnings.simplefilter("ignore", iwjax.IwjaxWarning)
    print("| Design |", " | ".join(f"Step {step}" for step in STEPS), "|")
    print("|---" * (1 + len(STEPS)) + "|")
    for name, design in DESIGNS.items():
        print(f"| {name} |", " | ".join(cell(design, step) for step in STEPS), "|", flush=True)


if __name__ == "__main__":
    main()
