"""Right-censored inverse Weibull regressions: many small ones on one design, and a large one."""

import json
import shutil
import subprocess
import sys
import tempfile
import time as clock
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import iwjax
from bench import peers
from bench.memory import high_water_mark
from bench.timing import Row, agree, race

# These packages fit the Weibull, so they get 1/time, left-censored.
SURVREG = """
library(survival)
size <- as.integer(commandArgs(TRUE)[2:4]); n <- size[1]; file <- file(commandArgs(TRUE)[1], "rb")
part <- function(columns) matrix(readBin(file, "double", n * columns), n)
x <- part(size[2]); time <- part(size[3]); event <- part(size[3])
one <- function(i) {
  f <- survreg(Surv(1 / time[, i], event[, i], type = "left") ~ x)
  c(1 / f$scale, -coef(f))
}
if (size[3] > 1) invisible(one(1))
seconds <- system.time(found <- sapply(seq_len(size[3]), one))[["elapsed"]]
cat(seconds, sprintf("%.15g", t(found)))
"""


def data(samples, n, covariates):
    """(x, time, event), with shape 2 and 30% censored at one time."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(covariates, n))
    effects = 0.6 * np.cos(np.arange(covariates)) / np.sqrt(covariates)
    life = np.exp(1 + effects @ x + rng.gumbel(size=(samples, n)) / 2)
    limit = np.quantile(life, 0.7)
    return x, np.minimum(life, limit), life <= limit


def fitted(x, time, event):
    columns = {f"x{i}": column for i, column in enumerate(x)}
    return iwjax.regress(time, columns, event=event, scale=" + ".join(columns))


def lifelines_fit(x, time, event):
    import pandas as pd
    from lifelines import WeibullAFTFitter

    frame = pd.DataFrame(x.T).add_prefix("x").assign(time=1 / time, event=event)
    found = WeibullAFTFitter().fit_left_censoring(frame, "time", "event").params_
    *slopes, intercept = -found["lambda_"]
    return np.exp(found["rho_"].item()), intercept, *slopes


def survreg(x, time, event):
    """(seconds inside R, estimates), or None without R and its survival package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.concatenate([x, time, event]).tofile(path := Path(folder, "data"))
        sizes = map(str, (x.shape[1], len(x), len(time)))
        done = subprocess.run(["Rscript", "-e", SURVREG, path, *sizes], capture_output=True)
    if done.returncode:
        return None
    seconds, *found = map(float, done.stdout.split())
    return seconds, np.reshape(found, (len(x) + 2, -1))


def many_small(quick):
    x, time, event = data(2**15 if quick else 2**17, 50, 3)
    design = np.column_stack([np.ones(50), x.T])
    mine, newton = race(
        lambda: tuple(fitted(x, time, event).params.values()),
        lambda: peers.numpy_regression_newton(design, time, event),
        rounds=8,
        budget=12,
    )
    np.testing.assert_allclose(mine.result, newton.result, rtol=1e-9, atol=1e-10)

    def row(peer, seconds, target=None):
        workload = f"regression, 3 covariates, {len(time):,} × 50"
        rate = f"{len(time) / mine.best:,.0f} fits/s"
        return Row(workload, peer, mine.best, seconds, target, mine.first, rate)

    rows = [row("NumPy Newton, one thread", newton.best, 6)]
    if find_spec("lifelines"):
        pairs = list(zip(time[:10], event[:10], strict=True))
        (loop,) = race(lambda: np.transpose([lifelines_fit(x, *pair) for pair in pairs]), rounds=2)
        np.testing.assert_allclose(np.array(mine.result)[:, :10], loop.result, atol=2e-3)
        rows.append(row("lifelines loop", loop.best * len(time) / 10))
    if found := survreg(x, time[:500], event[:500]):
        np.testing.assert_allclose(np.array(mine.result)[:, :500], found[1], atol=1e-6)
        rows.append(row("R survreg loop", found[0] * len(time) / 500))
    return rows


def alone(n, covariates):
    """One fit with its errors in a new process: the first call, a second, and the peak in MiB."""
    command = [sys.executable, "-m", "bench.regression", str(n), str(covariates)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def one_large(quick):
    n = 10**5 if quick else 10**6
    mine, rows = alone(n, 30), []
    if found := survreg(*data(1, n, 30)):
        agree([mine["shape"]], found[1][:1], 1e-6)
        note = f"again {mine['again']:.1f} s; peak {mine['peak']:,.0f} MiB"
        workload = f"one regression, 30 covariates, {n:,} rows, new process"
        rows.append(Row(workload, "R survreg", mine["first"], found[0], 1, mine["first"], note))
    few, many = (alone(1000, count)["first"] for count in (3, 30))
    return [*rows, Row("first call, 30 covariates, 1,000 rows", "ours with 3", many, few, 0.5)]


def run(quick):
    return many_small(quick) + one_large(quick)


if __name__ == "__main__":
    x, (time,), (event,) = data(1, int(sys.argv[1]), int(sys.argv[2]))
    seconds = []
    for _ in range(2):
        start = clock.perf_counter()
        fit = fitted(x, time, event)
        shape, _ = float(fit.params["shape"]), fit.stderr
        seconds.append(clock.perf_counter() - start)
        del fit
    peak = high_water_mark()
    print(json.dumps({"shape": shape, "first": seconds[0], "again": seconds[1], "peak": peak}))
