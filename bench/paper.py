"""One cell of a typical paper, from a new process with no cache, against SciPy loops.

The two peers differ only in their objectives: one calls `scipy.stats`, and one has the formulas.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import iwjax
from bench.timing import Row, agree

REPLICATES, RESAMPLES, STEPS, BURN_IN = 1000, 999, 10_000, 1000
REMOVALS = np.array([1, 0, 1, 0, 1] * 5)  # of 40 units, 25 fail
PRIOR = {"shape": [2, 1], "scale": [3, 2]}  # each gamma's shape and rate
LOSSES = {"mean": {}, "linex": {"c": 1}, "general-entropy": {"c": 1}}
DESIGN = {
    "replicates": REPLICATES,
    "n": 40,
    "truth": {"shape": 2.0, "scale": 1.5},
    "censoring": {"scheme": "progressive", "removals": REMOVALS.tolist()},
    "methods": ["mle", "mps"]
    + [
        {"method": "bayes", "name": k, "estimate": k, "prior": PRIOR} | c for k, c in LOSSES.items()
    ],
    "intervals": ["wald", "boot-t", "hpd"],
    "n_resamples": RESAMPLES,
    "keep_estimates": True,
}
_WHOLE_RUN = f"""
import sys, iwjax
result = iwjax.Study(**{DESIGN!r}).run()
result.to_latex()
result.estimates().to_csv(sys.argv[1])
"""

# The peer works in (log shape, log scale), on the logs of the failure times.


def _draw(point, random):
    """Balakrishnan and Sandhu's progressive sample, from exponential spacings."""
    at_risk = np.cumsum(REMOVALS[::-1] + 1)[::-1]
    hazard = np.cumsum(random.standard_exponential(len(at_risk)) / at_risk)
    return point[1] - np.log(-np.log(-np.expm1(-hazard))) / math.exp(point[0])


def _minus_loglik(point, logs):
    z = math.exp(point[0]) * (logs - point[1])
    tail = np.exp(-z)
    return (z + tail).sum() - len(logs) * point[0] - REMOVALS @ np.log(-np.expm1(-tail))


def _minus_log_spacings(point, logs):
    return _of_cdf(np.exp(-np.exp(-math.exp(point[0]) * (logs - point[1]))))


def _of_cdf(cdf):
    edges = np.concatenate([[0], cdf, [1]])
    return -np.log(edges[1:] - edges[:-1]).sum() - REMOVALS @ np.log1p(-cdf)


def _minus_loglik_by_stats(point, logs):
    args = np.exp(logs), math.exp(point[0]), 0, math.exp(point[1])
    return -stats.invweibull.logpdf(*args).sum() - REMOVALS @ stats.invweibull.logsf(*args)


def _minus_log_spacings_by_stats(point, logs):
    return _of_cdf(stats.invweibull.cdf(np.exp(logs), math.exp(point[0]), 0, math.exp(point[1])))


def _fit(loss, logs, start):
    """The estimate, and its standard errors from central differences."""
    # No method is much quicker here, and those that call BLAS are far slower on busy cores.
    found = optimize.minimize(loss, start, (logs,), "Nelder-Mead")
    point, centre, step = found.x, found.fun, 1e-4
    moves = step * np.array([[1, 0], [0, 1], [1, 1]])
    a, b, both = (loss(point + x, logs) + loss(point - x, logs) - 2 * centre for x in moves)
    return point, step * np.sqrt(np.array([b, a]) / (a * b - (both - a - b) ** 2 / 4))


def _wald_and_boot_t(loss, logs, random):
    start = [math.log(1.28 / logs.std()), np.median(logs)]
    point, error = _fit(loss, logs, start)
    refits = np.array([_fit(loss, _draw(point, random), point) for _ in range(RESAMPLES)])
    t = np.quantile((refits[:, 0] - point) / refits[:, 1], [0.975, 0.025], axis=0)
    z = stats.norm.ppf([[0.975], [0.025]])
    return point, error, np.exp(point - z * error), np.exp(point - t * error)


def _metropolis(minus_loglik, logs, point, error, random):
    (a, b), (c, d) = PRIOR.values()

    def log_posterior(x):
        prior = a * x[0] - b * math.exp(x[0]) + c * x[1] - d * math.exp(x[1])
        return prior - minus_loglik(x, logs)

    moves, bars = 1.7 * error * random.normal(size=(STEPS, 2)), -random.exponential(size=STEPS)
    chain, height = np.empty((STEPS, 2)), log_posterior(point)
    for i in range(STEPS):
        proposed = point + moves[i]
        if (new := log_posterior(proposed)) - height > bars[i]:
            point, height = proposed, new
        chain[i] = point
    return np.exp(chain[BURN_IN:])


def _shortest(draws):
    ordered, inside = np.sort(draws), int(0.95 * len(draws))
    first = np.argmin(ordered[inside:] - ordered[:-inside])
    return ordered[first], ordered[first + inside]


def _replicate(losses, logs, random):
    """Estimates and intervals, by method and by the column of `estimates()` that has them."""
    found = {}
    for name, loss in zip(("mps", "mle"), losses, strict=True):
        point, error, wald, boot_t = _wald_and_boot_t(loss, logs, random)
        found[name, "estimate"] = np.exp(point)
        found[name, "wald_low"], found[name, "wald_high"] = wald
        found[name, "boot-t_low"], found[name, "boot-t_high"] = boot_t
    draws = _metropolis(loss, logs, point, error, random)
    found["mean", "estimate"] = draws.mean(0)
    found["linex", "estimate"] = -np.log(np.exp(-draws).mean(0))
    found["general-entropy", "estimate"] = 1 / (1 / draws).mean(0)
    found["mean", "hpd_low"], found["mean", "hpd_high"] = np.transpose([*map(_shortest, draws.T)])
    return found


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        path, environment = Path(folder, "estimates.csv"), dict(os.environ)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _WHOLE_RUN, path], env=environment, check=True)
        ours = time.perf_counter() - start
        estimates = pd.read_csv(path).set_index(["method", "replicate", "target"]).sort_index()

    workload = f"a paper's cell: {REPLICATES:,} replicates, with start-up and compilation"
    peers = {
        "SciPy loop over scipy.stats": ((_minus_log_spacings_by_stats, _minus_loglik_by_stats), 1),
        "SciPy loop over NumPy formulas": ((_minus_log_spacings, _minus_loglik), 4),
    }
    return [
        Row(
            workload,
            peer,
            ours,
            _projected(losses, few * (1 if quick else 2), estimates),
            100,
            ours,
        )
        for peer, (losses, few) in peers.items()
    ]


def _projected(losses, few, estimates):
    """The peer's seconds for all replicates, from the first few, which must agree with ours."""
    study, random = iwjax.Study(**DESIGN), np.random.default_rng(1)
    samples = [np.log(np.sort(x.time[x.event])) for x in map(study.sample, range(few))]
    start = time.perf_counter()
    with np.errstate(all="ignore"):
        found = [_replicate(losses, logs, random) for logs in samples]
    taken = time.perf_counter() - start
    for i, each in enumerate(found):
        for (method, column), values in each.items():
            # The peer's resamples and chain are random, and its search stops early.
            searched = method in ("mle", "mps") and not column.startswith("boot")
            mine = estimates.loc[(method, i), column][["shape", "scale"]]
            agree([mine], [values], rtol=1e-3 if searched else 0.1 if "_" in column else 0.02)
    return taken * REPLICATES / few
