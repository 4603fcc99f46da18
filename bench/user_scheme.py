"""Studies under a Type II scheme that a user defines, against the built-in one."""

import jax
import jax.numpy as jnp
import numpy as np

import iwjax
from bench.timing import Row, race

N, FAILURES = 50, 30


def type_ii(dist, n, key):
    x = jnp.sort(dist.ppf(jax.random.uniform(key, (n,))))
    return iwjax.Sample.right_censored(jnp.minimum(x, x[FAILURES - 1]), np.arange(n) < FAILURES)


def run(quick):
    own, fits = iwjax.define_scheme("own", type_ii), 2**18 if quick else 2**20

    def row(what, **keys):
        def study(scheme):
            design = iwjax.Study(n=N, truth={"shape": 2.0}, censoring=scheme, **keys)
            return lambda: iwjax.simulate(design)

        mine, theirs = race(study(own), study(f"type-ii({FAILURES})"))
        a, b = mine.result, theirs.result
        assert (abs(a.value - b.value) < 4 * np.hypot(a.mcse, b.mcse)).all()
        workload = f"own Type II, {keys['replicates']:,} × {N}, {what}"
        return Row(workload, "the built-in scheme", mine.best, theirs.best, 1 / 3, mine.first)

    return [row("mle", replicates=fits), row("boot-t", replicates=fits >> 10, intervals="boot-t")]
