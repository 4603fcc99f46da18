"""Studies: draw and fit, a long run's memory, and Muhammed and Muhammed's whole study."""

import dataclasses
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import iwjax
from bench import peers
from bench.timing import Row, agree, race

EXAMPLES = Path(__file__).parents[1] / "examples"

_LONG_RUN = """
import resource, sys, tempfile, time, iwjax
with tempfile.TemporaryDirectory() as out:
    start = time.perf_counter()
    study = iwjax.Study(replicates=int(sys.argv[1]), n=25, truth={"shape": 1})
    bias = iwjax.simulate(study, out).query("target == 'shape' and measure == 'bias'").iloc[0]
    taken = time.perf_counter() - start
try:  # on Linux, getrusage would count the parent's memory too
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(taken, peak, bias.value, bias.mcse)
"""


def run(quick: bool) -> list[Row]:
    return [_draw_and_fit(quick), _four_methods(quick), _long_run(quick), _muhammed(quick)]


def _numpy_study(n, replicates):
    """The bias of the shape at shape = scale = 1 and its error, drawing in logs, chunk by chunk."""
    random, sums = np.random.default_rng(1), np.zeros((2, 2))
    for _ in range(replicates // peers.CHUNK):
        logs = -np.log(random.standard_exponential((peers.CHUNK, n)))
        errors = np.array(peers.newton_on_logs(logs)) - 1
        sums += errors.sum(1), (errors * errors).sum(1)
    bias, mse = sums[:, 0] / replicates
    return bias, np.sqrt((mse - bias**2) / replicates)


def _agree_in_law(ours, theirs):
    """Of two (value, standard error) from different random numbers."""
    np.testing.assert_allclose(ours[0], theirs[0], rtol=0, atol=5 * np.hypot(ours[1], theirs[1]))


def _draw_and_fit(quick):
    replicates = 2**20 if quick else 2**22
    study = iwjax.Study(replicates=replicates, n=50, truth={"shape": 1})
    ours, theirs = race(
        lambda: iwjax.simulate(study, progress=False), lambda: _numpy_study(50, replicates // 4)
    )
    bias = ours.result.query("target == 'shape' and measure == 'bias'").iloc[0]
    _agree_in_law((bias.value, bias.mcse), theirs.result)
    workload = f"study: {replicates:,} draws and fits, n = 50"
    return Row(workload, "NumPy draw and Newton", ours.best, 4 * theirs.best, 2, ours.first)


def _numpy_four_methods(replicates):
    """The shapes by mle, mmle, lsq and mps, with one draw for all four."""
    random, shapes = np.random.default_rng(1), []
    for _ in range(replicates // peers.CHUNK):
        x = 1 / random.standard_exponential((peers.CHUNK, 50))
        logs = np.log(x)
        found = [peers.newton_on_logs(logs), peers.newton_on_logs(logs, 49 / 50)]
        found += [peers.numpy_least_squares(x), peers.numpy_spacings(x)]
        shapes.append([shape for shape, _ in found])
    return np.concatenate(shapes, 1)


def _four_methods(quick):
    replicates, methods = 2**18 if quick else 2**19, ["mle", "mmle", "lsq", "mps"]
    study = iwjax.Study(replicates=replicates, n=50, truth={"shape": 1}, methods=methods)
    ours, theirs = race(
        lambda: iwjax.simulate(study, progress=False), lambda: _numpy_four_methods(replicates // 4)
    )
    biases = ours.result.query("target == 'shape' and measure == 'bias'").set_index("method")
    for method, shapes in zip(methods, theirs.result, strict=True):
        bias = shapes.mean() - 1, shapes.std() / len(shapes) ** 0.5
        _agree_in_law((biases.value[method], biases.mcse[method]), bias)
    workload = f"study: {replicates:,} replicates of {', '.join(methods)}, n = 50"
    return Row(workload, "NumPy draw and Newtons", ours.best, 4 * theirs.best, 3, ours.first)


def _long_run(quick):
    """In a process of its own, so that the peak memory is the study's; compilation is included."""
    replicates, part = 10**7 if quick else 10**8, 2**19
    command = [sys.executable, "-c", _LONG_RUN, str(replicates)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    taken, peak, *bias = map(float, output.split())
    (theirs,) = race(lambda: _numpy_study(25, part), rounds=2)
    _agree_in_law(bias, theirs.result)
    note = f"peak {peak / 2**20:.0f} MiB: 1 GiB {'met' if peak < 2**30 else 'MISSED'}"
    workload = f"study: {replicates:,} replicates, n = 25"
    projected = theirs.best * replicates / part
    return Row(workload, "NumPy, projected", taken, projected, first_call=taken, note=note)


def _numpy_censored_fits(truth, n, count):
    """One replicate's resamples, drawn and fitted. Standard errors and sorting are left free."""
    random, dist = np.random.default_rng(1), truth.dist
    life = dist.scale * random.standard_exponential((count, n)) ** (-1 / dist.shape)
    limit = random.standard_exponential((count, n)) / truth.censoring[0].rate
    return peers.numpy_censored_newton(np.minimum(life, limit), life <= limit)


def _muhammed(quick):
    study = iwjax.Study.from_file(EXAMPLES / "muhammed-muhammed.toml")
    study = dataclasses.replace(study, keep_estimates=True)
    if quick:
        study = dataclasses.replace(study, n=35, replicates=100)
    times = []
    for replicates in (1, study.replicates):  # the first only compiles
        start = time.perf_counter()
        result = dataclasses.replace(study, replicates=replicates).run(progress=False)
        times.append(time.perf_counter() - start)

    projected = 0.0
    for truth in study.truth:
        for n in study.n:
            (one,) = race(lambda t=truth, n=n: _numpy_censored_fits(t, n, study.n_resamples + 1))
            projected += one.best * study.replicates
    samples = iwjax.draw(study.truth[0].dist, 35, 100, study.truth[0].censoring[0], study.seed)
    ours = result.estimates().query("true_shape == 0.9 and n == 35")
    agree(
        [ours.estimate[ours.target == name] for name in ("shape", "scale")],
        peers.numpy_censored_newton(samples.time, samples.event),
        rtol=1e-7,
    )
    cells = len(study.truth) * len(study.n)
    workload = f"Muhammed: {cells} cells × {study.replicates:,} × {study.n_resamples} resamples"
    note = "the peer only draws and fits; ours gives three intervals"
    return Row(workload, "NumPy Newton, projected", times[1], projected, None, sum(times), note)
