"""The wait for a first answer, against the first release: new processes, with empty caches."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from bench.timing import Row

RELEASE = "84e59ee"
PROJECT = Path(__file__).parents[1]

ANALYSIS = """
import sys
import iwjax

if hasattr(iwjax, "enable_cache") and "cached" in sys.argv:
    iwjax.enable_cache()
data = iwjax.datasets.load(sys.argv[1])
fit = iwjax.fit(data)
print(fit)
print(iwjax.confint(fit, of={"b10": lambda dist: dist.ppf(0.1)}))
print(iwjax.gof(fit).pvalue)
iwjax.plot.cdf(fit)
print(iwjax.posterior(data))
"""
BATCH = """
import time
import numpy as np
import iwjax

fit, times = iwjax.fit(np.random.default_rng(0).exponential(size=(1000, 50)) ** -0.5), []
for _ in range(3):
    start = time.perf_counter()
    iwjax.confint(fit)
    times.append(time.perf_counter() - start)
print(min(times[1:]), times[0])
"""


def python(source, cache, *arguments):
    """The seconds that a new process takes with the package in `source`, and what it printed."""
    environment = os.environ | {"PYTHONPATH": str(source), "IWJAX_CACHE_DIR": cache}
    environment |= {"MPLBACKEND": "Agg", "PYTHONDONTWRITEBYTECODE": ""}  # as when installed
    command, start = [sys.executable, *arguments], time.perf_counter()
    done = subprocess.run(command, env=environment, cwd=cache, check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout


def cold(source, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        return python(source, cache, *arguments)


def warm(source, *arguments):
    with tempfile.TemporaryDirectory() as cache:
        return [python(source, cache, *arguments) for _ in range(2)][1]


def row(workload, ours, theirs, target):
    ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
    note = f"{min(ratios):.1f} to {max(ratios):.1f} in {len(ratios)} runs"
    medians = map(statistics.median, (ours, theirs))
    return Row(workload, f"release {RELEASE}", *medians, target, note=note)


def against(release, rounds):
    for source in (release, PROJECT):
        cold(source, "-m", "compileall", "-q", str(source / "iwjax"))
        cold(source, "-c", "import iwjax, pandas; iwjax.plot")  # fonts, and others' bytecode
    for command in ("compare", "report"):
        call = ("-m", "iwjax", command, "leukaemia")
        turns = [[cold(each, *call)[0] for each in (PROJECT, release)] for _ in range(rounds)]
        yield row(f"`iwjax {command} leukaemia`", *zip(*turns, strict=True), 3)
    for name in ("repair", "leukaemia"):
        call = ("-c", ANALYSIS, name)
        turns = [
            (cold(PROJECT, *call)[0], cold(release, *call)[0], warm(PROJECT, *call, "cached")[0])
            for _ in range(rounds)
        ]
        ours, theirs, cached = zip(*turns, strict=True)
        yield row(f"a first analysis of `{name}`", ours, theirs, 2)
        yield row("the same with a warm `enable_cache()`", cached, theirs, 5)
    (ours, first), (theirs, _) = (
        map(float, cold(each, "-c", BATCH)[1].split()) for each in (PROJECT, release)
    )
    workload = "the default interval of 1,000 × 50, compiled"
    yield Row(workload, f"release {RELEASE}", ours, theirs, 100, first)


def run(quick):
    archive = subprocess.check_output(["git", "archive", RELEASE, "iwjax"], cwd=PROJECT)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(release, filter="data")
        return list(against(Path(release), 1 if quick else 3))
