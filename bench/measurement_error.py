"""SIMEX against a loop over R's survreg; and with `-m`, the table in docs/measurement-error.md."""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import iwjax
from bench.timing import Row, race

ERROR, TRUTH = 0.5, {"shape": 2, "scale:a": 1, "scale:b": -0.5}

# survreg fits the Weibull, so it gets 1/time, left-censored.
SIMEX = """
library(survival)
data <- matrix(readBin(commandArgs(TRUE)[1], "double", 1200), 300)
y <- Surv(1 / data[, 1], data[, 2], type = "left")
one <- function(added) -coef(survreg(y ~ I(data[, 3:4] + 0.5 * sqrt(added) * rnorm(600))))[-1]
added <- c(0.5, 1, 1.5, 2); naive <- one(0)
seconds <- system.time(means <- sapply(added, function(k) rowMeans(replicate(256, one(k)))))
k <- c(0, added)
cat(seconds[["elapsed"]], c(1, -1, 1) %*% coef(lm(t(cbind(naive, means)) ~ k + I(k^2))))
"""


def simulated(samples, n, skewed=False):
    """Returns data with a fifth censored, and readings of two covariates of correlation 0.5."""
    rng, shape = np.random.default_rng(0), (2, samples, n)
    a, other = rng.exponential(size=shape) - 1 if skewed else rng.normal(size=shape)
    b = 0.5 * a + np.sqrt(0.75) * other
    life, limit = np.exp(a - 0.5 * b + rng.gumbel(size=a.shape) / 2), rng.exponential(8, a.shape)
    seen = dict(zip("ab", [a, b] + ERROR * rng.normal(size=shape), strict=True))
    return iwjax.Sample.right_censored(np.minimum(life, limit), life <= limit), seen


def fitted(data, seen, correction):
    given = {"measurement_error": ERROR, "correction": correction} if correction else {}
    return iwjax.regress(data, seen, scale="a + b", **given)


def run(quick):
    data, seen = simulated(1, 300)
    data, seen = data[0], {name: x[0] for name, x in seen.items()}
    mine, other = race(*(lambda c=c: fitted(data, seen, c).params for c in ("simex", "likelihood")))
    workload, note = "SIMEX, 1,024 refits of 300 units", f"the likelihood takes {other.best:.3f} s"
    if not shutil.which("Rscript"):
        return [Row(workload, "no Rscript here", mine.best, np.nan, None, mine.first, note)]
    with tempfile.TemporaryDirectory() as folder:
        np.stack([data.time, data.event, *seen.values()]).tofile(path := Path(folder, "data"))
        done = subprocess.run(["Rscript", "-e", SIMEX, path], capture_output=True, check=True)
    seconds, *slopes = map(float, done.stdout.split())
    np.testing.assert_allclose([mine.result[f"scale:{x}"] for x in "ab"], slopes, atol=0.03)
    return [Row(workload, "R survreg loop", mine.best, seconds, 100, mine.first, note)]


def table():
    print("| Covariates | n | Correction | No estimate | Shape, 2 | Slope, 1 | Slope, -0.5 |")
    print("|---" * 7 + "|")
    every = None, "simex", "likelihood"
    for skewed, n, corrections in (False, 300, every), (True, 300, every), (False, 60, every[2:]):
        for correction in corrections:
            fit = fitted(*simulated(200 if correction == "simex" else 1000, n, skewed), correction)
            found, ok = iwjax.confint(fit, "wald"), fit.ok
            cells = [
                f"{fit.params[k][ok].mean():.2f} "
                f"({100 * ((found[k].low < x) & (x < found[k].high))[ok].mean():.0f})"
                for k, x in TRUTH.items()
            ]
            design = (
                "skewed" if skewed else "normal",
                n,
                f"`{correction}`" if correction else "none",
            )
            print(
                "|", " | ".join(map(str, (*design, f"{(~ok).mean():.0%}", *cells))), "|", flush=True
            )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        table()
