"""The lasso's path and its cross-validation, against glmnet's for the Cox model; and its memory.

The Cox model is another, but no peer has a faster path for censored data. glmnet is told the
penalty at which it has as many columns as ours. Our time includes finding that end, and pruning.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time as clock
from pathlib import Path

import numpy as np

import iwjax
from bench.memory import high_water_mark
from bench.timing import Row, race

GLMNET = """
suppressMessages({library(glmnet); library(survival)}); options(warn = -1)
size <- as.integer(commandArgs(TRUE)[2:4]); n <- size[1]
all <- matrix(readBin(commandArgs(TRUE)[1], "double", n * (size[2] + 2)), n)
y <- Surv(all[, 1], all[, 2]); x <- all[, -(1:2)]
best <- function(f, times) min(replicate(times, system.time(f())[["elapsed"]]))
scout <- glmnet(x, y, family = "cox", dfmax = size[3] + 20)
ratio <- scout$lambda[which(scout$df >= size[3])[1]] / scout$lambda[1]
path <- function(...) glmnet(x, y, family = "cox", lambda.min.ratio = ratio, ...)
lambda <- path()$lambda
cat(as.character(packageVersion("glmnet")), best(path, 9), best(function() path(thresh = 1e-16), 5),
    best(function() cv.glmnet(x, y, family = "cox", lambda = lambda), 3))
"""


def data(n, covariates):
    """(time, event, x): five columns matter, neighbours correlate by 0.5, and all have errors."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(covariates, n))
    for j in range(1, covariates):
        x[j] = 0.5 * x[j - 1] + np.sqrt(0.75) * x[j]
    life = np.exp([1, 0.75, -0.75, 0.5, -0.5] @ x[[0, 1, 4, 20, 50]] + rng.gumbel(size=n) / 2)
    limit = rng.exponential(8, n)
    for column in x:
        column += rng.normal(0, 0.5, n)
    return np.minimum(life, limit), life <= limit, x.T


def glmnet(time, event, x, columns):
    """Its version and the seconds inside R, or None without R and its packages."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([time, event, x.T]).tofile(path := Path(folder, "data"))
        sizes = map(str, (*x.shape, columns))
        done = subprocess.run(["Rscript", "-e", GLMNET, path, *sizes], capture_output=True)
    if done.returncode:
        return None
    version, *seconds = done.stdout.decode().split()
    return version, *map(float, seconds)


def against_glmnet():
    time, event, x = data(300, 1000)
    path, folds = race(
        lambda: iwjax.lasso(time, x, event=event),
        lambda: iwjax.lasso(time, x, event=event, choose="cv"),
        rounds=9,
    )
    assert path.result.selected == ["x0", "x1", "x4", "x20", "x50"]
    columns = np.count_nonzero(path.result.coefficients[-1])
    if not (found := glmnet(time, event, x, columns)):
        print("Skipped glmnet: it needs Rscript on the PATH, with glmnet and survival.")
        print(f"Our path took {path.best:.3f} s, and ten folds {folds.best:.3f} s.")
        return []
    version, loose, tight, validated = found
    one, ten = f"lasso, 300 × 1,000, 100 penalties to {columns} columns", "the same with ten folds"
    return [
        Row(one, f"glmnet {version}, Cox", path.best, loose, 1, path.first),
        Row(one, "the same, as converged as ours", path.best, tight, note="thresh = 1e-16"),
        Row(ten, "cv.glmnet, to as many columns", folds.best, validated, 2, folds.first),
    ]


def wide(quick):
    """The peak memory of a new process, in MiB."""
    covariates = 10_000 if quick else 50_000
    command = [sys.executable, "-m", "bench.lasso", str(covariates)]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    workload = f"lasso, 1,000 × {covariates:,}, peak MiB"
    return Row(workload, "3 GiB", found["peak"], 3072, 1, found["seconds"])


def run(quick):
    return [*against_glmnet(), wide(quick)]


if __name__ == "__main__":
    time, event, x = data(1000, int(sys.argv[1]))
    start = clock.perf_counter()
    path = iwjax.lasso(time, x, event=event)
    assert {"x0", "x1", "x4", "x20", "x50"} <= set(path.selected)
    print(json.dumps({"seconds": clock.perf_counter() - start, "peak": high_water_mark()}))
