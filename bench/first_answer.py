"""The wait for a first answer, in a new process: with an empty cache, and then with a warm one."""

import os
import subprocess
import sys
import tempfile
import time

from bench.timing import Row

ANALYSIS = """
import sys
import iwjax

iwjax.enable_cache()
data = iwjax.datasets.load(sys.argv[1])
fit = iwjax.fit(data)
print(fit)
print(iwjax.confint(fit, of={"b10": lambda dist: dist.ppf(0.1)}))
print(iwjax.gof(fit).pvalue)
iwjax.plot.cdf(fit)
print(iwjax.posterior(data))
"""
CALLS = {
    "`iwjax compare leukaemia`": ("-m", "iwjax", "compare", "leukaemia"),
    "`iwjax report leukaemia`": ("-m", "iwjax", "report", "leukaemia"),
    "a first analysis of `repair`": ("-c", ANALYSIS, "repair"),
    "a first analysis of `leukaemia`": ("-c", ANALYSIS, "leukaemia"),
}


def seconds(cache, *arguments):
    """The time that a new Python process takes, with its own cache and folder."""
    environment = os.environ | {"IWJAX_CACHE_DIR": cache, "MPLBACKEND": "Agg"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode
    command, start = [sys.executable, *arguments], time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def run(quick):
    seconds("", "-c", "import iwjax, pandas; iwjax.plot")  # fonts, and bytecode
    rows = []
    for workload, call in CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds(cache, *call) for _ in range(2))
        rows.append(Row(workload, "the same with an empty cache", warm, cold, first_call=cold))
    return rows
