"""Peak memory of a whole process, in MiB."""

import subprocess
import sys

from bench.timing import Row


def high_water_mark():
    """This process's. Not by getrusage, whose peak a new process inherits from its parent."""
    if sys.platform != "linux":
        return float("nan")
    with open("/proc/self/status") as lines:
        return int(next(line for line in lines if "VmHWM" in line).split()[1]) / 1024


def peak(code):
    report = "from bench.memory import high_water_mark; print(high_water_mark())"
    command = [sys.executable, "-c", f"import numpy as np, iwjax\n{code}\n{report}"]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def run(quick):
    if sys.platform != "linux":
        return []
    count, note = 10**5 if quick else 10**6, "MiB, not seconds"
    fit = "fit = iwjax.fit(iwjax.InverseWeibull(2, 3).sample(200))"
    used = peak(f"{fit}; iwjax.confint(fit, 'boot-t', n_resamples={count})")
    rows = [Row(f"boot-t, {count:,} resamples at n = 200", "the limit", used, 1024, 1, note=note)]
    for batch in (count // 10, count):
        data = f"x = np.random.default_rng(0).exponential(size=({batch}, 50))"
        used, idle = peak(f"{data}; iwjax.fit(x)"), peak(f"{data}; iwjax.fit(x[0])")
        rows.append(
            Row(
                f"complete MLE, {batch:,} × 50",
                "the same data, one row fitted",
                used,
                idle,
                note=note,
            )
        )
    return rows
