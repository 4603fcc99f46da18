"""The complete-data MLE over sample sizes and batch sizes, to show any cliff."""

import warnings

import numpy as np

from bench import peers
from bench.complete import ours, samples
from bench.timing import Row, agree, race

MOST_VALUES = 10**8
TARGETS = {(1000, 50): 1, (10_000, 50): 3}


def row(x, label):
    # The peer's chunks are cut to stay in cache at this n, as ours are.
    rows = max(1, peers.CHUNK * 50 // x.shape[1])
    mine, theirs = race(lambda: ours(x), lambda: peers.numpy_newton(x, rows), rounds=20, budget=0.7)
    agree(mine.result, theirs.result, 1e-8)
    note = f"{1e9 * mine.best / x.size:,.1f} ns a value"
    peer, target = "NumPy Newton, one thread", TARGETS.get(x.shape)
    return Row(label, peer, mine.best, theirs.best, target, mine.first, note)


def with_hard_rows():
    clean = samples(2**17, 50)
    hard = clean.copy()
    hard[::4096, 0], hard[2048::4096, 0] = 1e-300, np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        slow, fast = race(lambda: ours(hard), lambda: ours(clean), rounds=10)
    return Row(
        "32 extreme and 32 invalid rows in 131,072", "the batch without them", slow.best, fast.best
    )


def run(quick):
    most = MOST_VALUES // 100 if quick else MOST_VALUES
    sizes = [
        (rows, n) for n in (10, 50, 1000, 100_000) for rows in (1, 100, 1000, 10**4, 10**5, 10**6)
    ]
    rows = [
        row(samples(*size), "{:,} × {:,}".format(*size)) for size in sizes if np.prod(size) <= most
    ]
    return [*rows, with_hard_rows()]
