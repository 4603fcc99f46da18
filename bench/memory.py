"""Peak memory of a whole process, in MiB.

python -m bench.memory CASE [SIZE ...] runs one of `CASES` alone, at multiples of its size.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.timing import Row

NOTE = "MiB, not seconds"


def high_water_mark():
    """This process's. Not by getrusage, whose peak a new process inherits from its parent."""
    if sys.platform != "linux":
        return float("nan")
    with open("/proc/self/status") as lines:
        return int(next(line for line in lines if "VmHWM" in line).split()[1]) / 1024


class Use(NamedTuple):
    peak: float  # MiB
    seconds: float  # of all threads' CPU time, with imports and compilation


def use_of(code):
    """That of a new process, which finds no compiled code."""
    report = "from bench.memory import high_water_mark as peak; print(peak(), time.process_time())"
    command = [sys.executable, "-c", f"import time, numpy as np, iwjax\n{code}\n{report}"]
    environment = os.environ | {"IWJAX_CACHE_DIR": ""}
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment)
    return Use(*map(float, done.stdout.split()[-2:]))


def peak(code):
    return use_of(code).peak


def command(*arguments):
    """Code that runs the command line, and goes on only if that succeeds."""
    return (
        f"import sys, iwjax.cli; sys.argv[1:] = {list(map(str, arguments))}\n"
        "try: iwjax.cli.main()\n"
        "except SystemExit as end:\n"
        "    if end.code: raise"
    )


def lifetimes(rows):
    return np.exp(np.random.default_rng(0).gumbel(size=rows) / 2)


def regression(rows, folder):
    np.save(folder / "hours.npy", lifetimes(rows))
    lots = f"np.char.add('L', (np.arange({rows}) % 100).astype(str))"
    fit = f"iwjax.regress(np.load({str(folder / 'hours.npy')!r}), {{'lot': {lots}}}, scale='lot')"
    return f"iwjax.confint({fit})"


def groups(rows, folder):
    """Half the rows are one site's, and every other site has ten."""
    path, order = folder / "sites.csv", np.arange(rows)
    sites = np.where(order < rows // 2, 0, 1 + order % (rows // 20))
    columns = np.column_stack([lifetimes(rows), sites])
    np.savetxt(path, columns, "%.6f,s%d", header="hours,site", comments="")
    return command("fit", path, "--by", "site", "--ci", "wald")


def report(rows, folder):
    np.savetxt(folder / "hours.csv", lifetimes(rows), "%.7f", header="hours", comments="")
    return command("report", folder / "hours.csv", "--out", folder / "report.html")


# Each with its title, what writes its data and gives its code, its rows, and the MiB it may take.
CASES = {
    "regression": ("default interval of a regression on 100 levels", regression, 1000, 2048),
    "groups": ("fit --by --ci wald, uneven groups", groups, 10**5, 700),
    "report": ("report", report, 10**6, 1000),
}


def case(name, size):
    """Its row at a multiple of its size. Memory may grow as the rows do, and no faster."""
    title, prepare, rows, limit = CASES[name]
    rows = round(rows * size)
    with tempfile.TemporaryDirectory() as folder:
        used = use_of(prepare(rows, Path(folder)))
    note = f"{NOTE}; {used.seconds:.1f} CPU s"
    return Row(
        f"{title}, {rows:,} rows", "the limit", used.peak, limit * max(size, 1), 1, note=note
    )


def run(quick):
    if sys.platform != "linux":
        return []
    count = 10**5 if quick else 10**6
    fit = "fit = iwjax.fit(iwjax.InverseWeibull(2, 3).sample(200))"
    used = peak(f"{fit}; iwjax.confint(fit, 'boot-t', n_resamples={count})")
    rows = [Row(f"boot-t, {count:,} resamples at n = 200", "the limit", used, 1024, 1, note=NOTE)]
    for batch in (count // 10, count):
        data = f"x = np.random.default_rng(0).exponential(size=({batch}, 50))"
        used, idle = peak(f"{data}; iwjax.fit(x)"), peak(f"{data}; iwjax.fit(x[0])")
        rows.append(
            Row(
                f"complete MLE, {batch:,} × 50",
                "the same data, one row fitted",
                used,
                idle,
                note=NOTE,
            )
        )
    return rows + [case(name, size) for name in CASES for size in ((1,) if quick else (1, 10))]


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.memory")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("sizes", nargs="*", type=float, default=[1, 10], metavar="SIZE")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        row = case(arguments.case, size)
        print(f"{row.workload}: {row.ours:,.0f} of {row.theirs:,.0f} {row.note}", flush=True)


if __name__ == "__main__":
    main()
