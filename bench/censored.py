"""The right-censored MLE at n = 50, shape 0.9, scale 1 and censoring rate 0.3."""

import shutil
import subprocess
from importlib.util import find_spec

import numpy as np

from bench import peers
from bench.complete import ours, samples
from bench.timing import Row, agree, race

# These packages fit the Weibull, so they get 1/time, left-censored.
SURVREG = """
library(survival)
d <- as.matrix(read.table(file("stdin")))
one <- function(r) { f <- survreg(Surv(1 / r[1:50], r[51:100], type = "left") ~ 1); c(1 / f$scale, exp(-coef(f))) }
invisible(one(d[1, ]))
seconds <- system.time(found <- apply(d, 1, one))[["elapsed"]]
cat(seconds, sprintf("%.15g", t(found)))
"""  # noqa: E501


def lifelines_fit(time, event):
    from lifelines import WeibullFitter

    found = WeibullFitter().fit_left_censoring(1 / time, event)
    return found.rho_, 1 / found.lambda_


def surpyval_fit(time, event):
    from surpyval import Weibull

    scale, shape = Weibull.fit(1 / time, c=event.astype(int) - 1).params
    return shape, 1 / scale


def survreg(time, event):
    """(seconds inside R, estimates), or None without R and its survival package."""
    if not shutil.which("Rscript"):
        return None
    table = "\n".join(" ".join(map(str, row)) for row in np.hstack([time, event]).tolist())
    done = subprocess.run(["Rscript", "-e", SURVREG], input=table, capture_output=True, text=True)
    if done.returncode:
        return None
    seconds, *found = map(float, done.stdout.split())
    return seconds, np.reshape(found, (2, -1))


def run(quick):
    x = samples(2**15 if quick else 2**17, 50)
    limit = np.random.default_rng(1).exponential(1 / 0.3, x.shape)
    time, event = np.minimum(x, limit), x <= limit
    mine, newton = race(
        lambda: ours(time, event=event), lambda: peers.numpy_censored_newton(time, event), rounds=8
    )
    agree(mine.result, newton.result, 1e-9)

    def row(peer, seconds, target=None):
        workload, rate = f"right-censored MLE, {len(x):,} × 50", f"{len(x) / mine.best:,.0f} fits/s"
        return Row(workload, peer, mine.best, seconds, target, mine.first, rate)

    rows = [row("NumPy Newton, one thread", newton.best, 5)]
    for package, fit in (("lifelines", lifelines_fit), ("surpyval", surpyval_fit)):
        if find_spec(package):
            (loop,) = race(
                lambda fit=fit: np.transpose(list(map(fit, time[:20], event[:20]))), rounds=2
            )
            agree(mine.result, loop.result, 1e-3)
            rows.append(row(f"{package} loop", loop.best * len(x) / 20))
    if found := survreg(time[:500], event[:500]):
        agree(mine.result, found[1], 1e-6)
        rows.append(row("R survreg loop", found[0] * len(x) / 500))
    return rows
