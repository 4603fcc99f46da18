"""Peak memory of a whole process, in MiB."""

import subprocess
import sys

from bench.timing import Row

# Not getrusage, whose peak a new process inherits from this one.
_PEAK = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"


def peak(code):
    command = [sys.executable, "-c", f"import numpy as np, iwjax\n{code}\n{_PEAK}"]
    return (
        int(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1])
        / 1024
    )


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
