"""Whether a mixture's fit finds SciPy's best maximum, and the size of the test for a component.

Run `python -m bench.mixture_checks`, with a number of samples if not 2,000.
"""

import sys
import warnings

import numpy as np

import iwjax
from iwjax.cli.console import table
from tests.mixture_oracle import CASES, ends, highest

N, RESAMPLES = 200, 19


def as_high(case, count):
    """The share of samples whose likelihood is no lower than SciPy's from 20 starts."""
    time, event = case.draw(count, N)
    fit = iwjax.fit(time, family=case.family, event=None if event.all() else event)
    theirs = [highest(ends(case, time[i], event[i], seed=i), N) for i in range(count)]
    return np.mean(fit.loglik > np.array(theirs) - 1e-6)


def size(count):
    """How often the test at 5% finds two inverse Weibulls in one."""
    x = np.random.default_rng(0).exponential(size=(count, N)) ** -0.5
    two = iwjax.fit(x, family=CASES["separated"].family)
    return np.mean(iwjax.lr_test(iwjax.fit(x), two, RESAMPLES).pvalue <= 0.05)


def main(count=2000):
    warnings.simplefilter("ignore", iwjax.IwjaxWarning)
    rows = [(name, f"{as_high(case, count):.2%}") for name, case in CASES.items()]
    print(table(("samples", "as high as SciPy"), rows))
    print(f"One component is rejected at 5% in {size(count):.2%}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
