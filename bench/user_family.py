"""An inverse Weibull that a user defines by its log-CDF, fitted by the generic search."""

from math import inf

import iwjax
from bench.complete import ours, samples, scipy_loop
from bench.timing import Row, agree, race


def run(quick):
    ranges = {"shape": (0, inf), "scale": (0, inf)}
    family = iwjax.define_family("own", lambda x, shape, scale: -((x / scale) ** -shape), ranges)
    x, part = samples(2**14 if quick else 2**16, 50), 100
    mine, scipy, tuned = race(
        lambda: ours(x, family=family), lambda: scipy_loop(x[:part]), lambda: ours(x), rounds=8
    )
    agree(mine.result, scipy.result, 1e-2)
    agree(mine.result, tuned.result, 1e-8)
    workload, rate = f"user-defined MLE, {len(x):,} × 50", f"{len(x) / mine.best:,.0f} fits/s"
    loop = scipy.best * len(x) / part
    return [
        Row(workload, "scipy invweibull.fit loop", mine.best, loop, 200, mine.first, rate),
        Row(workload, "the built-in family", mine.best, tuned.best),
    ]
