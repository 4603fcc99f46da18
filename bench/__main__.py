"""python -m bench [--quick] [--runs N] [--json FILE] [SUITE ...]"""

import argparse
import json
import platform
from importlib import import_module
from pathlib import Path

import jax

from iwjax.cli.console import table
from iwjax.engine import devices
from iwjax.engine.compile import kernels

SUITES = (
    "complete",
    "censored",
    "causes",
    "estimators",
    "regression",
    "measurement_error",
    "lasso",
    "gev",
    "mixtures",
    "user_family",
    "user_scheme",
    "least_squares",
    "bayes",
    "gof",
    "intervals",
    "grid",
    "study",
    "paper",
    "latency",
    "first_answer",
    "scaling",
    "memory",
)


def shown(ratio):
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}"


def cells(row):
    ratio = row.theirs / row.ours
    met = (
        "" if row.target is None else f"{row.target:g} {'met' if ratio >= row.target else 'MISSED'}"
    )
    first = "" if row.first_call is None else f"{row.first_call:.2f}"
    return (
        row.workload,
        row.peer,
        f"{row.ours:.4g}",
        f"{row.theirs:.4g}",
        shown(ratio),
        met,
        first,
        row.note,
    )


def run(suite, quick):
    kernels.forget()  # so that each first call compiles
    return import_module(f"bench.{suite}").run(quick)


def median_of(runs):
    """Of one row's runs, that with the median ratio; its note gains their range."""
    ordered = sorted(runs, key=lambda row: row.theirs / row.ours)
    if len(ordered) == 1:
        return ordered[0]
    low, high = (shown(row.theirs / row.ours) for row in (ordered[0], ordered[-1]))
    middle = ordered[(len(ordered) - 1) // 2]
    return middle._replace(note=f"{middle.note} ({low} to {high})".strip())


def main():
    parser = argparse.ArgumentParser(prog="python -m bench")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of: {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="smaller workloads")
    parser.add_argument("--runs", type=int, default=1, help="give the median of so many")
    parser.add_argument("--json", type=Path, help="also write the rows to this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite: {', '.join(unknown)}")
    print(f"JAX {jax.__version__}, {platform.machine()}, {devices.cores()} cores, {jax.devices()}")
    header = ("workload", "peer", "ours", "peer's", "ratio", "target", "first call", "")
    everything = []
    for suite in arguments.suites or SUITES:
        runs = [run(suite, arguments.quick) for _ in range(arguments.runs)]
        rows = list(map(median_of, zip(*runs, strict=True)))
        print(f"\n{table(header, list(map(cells, rows)), left=(0, 1, 5, 7))}", flush=True)
        everything += rows
        if arguments.json:
            arguments.json.write_text(json.dumps([row._asdict() for row in everything], indent=1))


if __name__ == "__main__":
    main()
