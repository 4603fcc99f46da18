"""One small fit: in a warm process, and as a whole command on its second run."""

import os
import subprocess
import sys
import tempfile
import time

import jax
from scipy import stats

import iwjax
from bench.complete import ours, samples
from bench.timing import Row, agree, race
from iwjax.engine.compile import kernels

CALLS = 100  # in a row, as in a user's loop


def compilations_for_200_sizes():
    seen = []

    def listen(event, *_, **__):
        seen.append(event.endswith("backend_compile_duration"))

    kernels.forget()
    jax.monitoring.register_event_duration_secs_listener(listen)
    start = time.perf_counter()
    for n in range(5, 1005, 5):
        iwjax.fit(samples(1, n)[0])
    jax.monitoring.unregister_event_duration_listener(listen)
    return sum(seen), time.perf_counter() - start


def run(quick):
    x, peer = iwjax.datasets.load("repair").time, "scipy invweibull.fit"

    def repeated(fit):
        return lambda: [fit() for _ in range(CALLS)][-1]

    (first,) = race(lambda: ours(x), rounds=1)
    mine, theirs = race(
        repeated(lambda: ours(x)), repeated(lambda: stats.invweibull.fit(x, floc=0)[::2]), rounds=20
    )
    agree(mine.result, theirs.result, 1e-3)
    rows = [
        Row("one fit of 46 values", peer, mine.best / CALLS, theirs.best / CALLS, 10, first.first)
    ]

    script = f"from scipy import stats; print(stats.invweibull.fit({x.tolist()}, floc=0))"
    with tempfile.TemporaryDirectory() as cache:

        def process(*arguments):
            command, environment = (
                [sys.executable, *arguments],
                os.environ | {"IWJAX_CACHE_DIR": cache},
            )
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has bytecode
            return lambda: subprocess.run(command, env=environment, check=True, capture_output=True)

        commands = (process("-m", "iwjax", name, "repair") for name in ("fit", "compare"))
        peer_script, fit, compare = race(process("-c", script), *commands, rounds=2 if quick else 5)
    for name, timing, target in (("fit", fit, 1 / 2), ("compare", compare, 1 / 6)):
        workload = f"`iwjax {name} repair`, second run"
        rows.append(
            Row(
                workload,
                "a script with one SciPy fit",
                timing.best,
                peer_script.best,
                target,
                timing.first,
            )
        )

    count, seconds = compilations_for_200_sizes()
    note = f"compilations, not seconds; {seconds:.1f} s in all"
    return [*rows, Row("200 samples of sizes 5 to 1,000", "the limit", count, 16, 1, note=note)]
