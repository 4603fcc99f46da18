"""The complete-data MLE of many samples: NumPy in, NumPy out, checks included."""

import ctypes
import subprocess
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import iwjax
from bench import peers
from bench.timing import Row, agree, race


def samples(rows, n, shape=0.9):
    return np.random.default_rng(0).exponential(size=(rows, n)) ** (-1 / shape)


def ours(x, **options):
    return tuple(iwjax.fit(x, **options).params.values())


def scipy_loop(x):
    return np.array([stats.invweibull.fit(row, floc=0)[::2] for row in x]).T


def gumbel_loop(x):
    """SciPy's fastest route: the logs are Gumbel, whose fit is one root."""
    loc, scale = np.array([stats.gumbel_r.fit(np.log(row)) for row in x]).T
    return 1 / scale, np.exp(loc)


def jaxopt_lbfgs():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    def loss(point, logs):
        z = jnp.exp(point[0]) * (logs - point[1])
        return jnp.mean(z + jnp.exp(-z)) - point[0]

    def one(row):
        logs = jnp.log(row)
        start = jnp.array([jnp.log(1.2825 / logs.std()), logs.mean() - 0.45 * logs.std()])
        return jnp.exp(jaxopt.LBFGS(loss, tol=1e-6).run(start, logs).params)

    compiled = jax.jit(jax.vmap(one))

    def fit(x):
        with jax.enable_x64(True):
            return np.asarray(compiled(x)).T

    return fit


def c_newton():
    """None if it cannot be built here."""
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp -fPIC -c"
        # Linked without -ffast-math, which would change this whole process's arithmetic.
        link = "-shared -fopenmp limit.o -o limit.so -lmvec -lm"
        try:
            for arguments in ([*flags.split(), Path(__file__).with_name("limit.c")], link.split()):
                subprocess.run(["cc", *arguments], cwd=folder, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return None
        library = ctypes.CDLL(f"{folder}/limit.so")

    def fit(x):
        found = np.empty((2, len(x)))
        library.fit(x.ctypes, *map(ctypes.c_long, x.shape), found[0].ctypes, found[1].ctypes)
        return found

    return fit


def run(quick):
    x = samples(2**16 if quick else 2**18, 50)
    contestants = [
        ("NumPy Newton, one thread", peers.numpy_newton, len(x), 1e-9, 3.5),
        ("C, SIMD and OpenMP", c_newton(), len(x), 1e-9, 0.6),
        ("vmap of jaxopt's LBFGS", jaxopt_lbfgs(), 4096, 1e-4, None),
        ("scipy gumbel_r.fit of the logs, loop", gumbel_loop, 400, 1e-6, None),
        ("scipy invweibull.fit loop", scipy_loop, 100, 1e-2, 5000),
    ]
    contestants = [each for each in contestants if each[1]]
    calls = [lambda fit=fit, rows=rows: fit(x[:rows]) for _, fit, rows, *_ in contestants]
    mine, *others = race(lambda: ours(x), *calls, rounds=12)
    rows, rate = [], f"{len(x) / mine.best:,.0f} fits/s"
    for (peer, _, part, rtol, target), timing in zip(contestants, others, strict=True):
        agree(mine.result, timing.result, rtol)
        theirs = timing.best * len(x) / part
        rows.append(
            Row(f"complete MLE, {len(x):,} × 50", peer, mine.best, theirs, target, mine.first, rate)
        )
    return rows
