"""Running a function once, when compiling it well would take far longer than running it badly."""

import jax
import numpy as np

from iwjax.engine.compat import accepted

_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def run_once(function, *args, x64=True):
    with jax.enable_x64(x64):
        return jax.tree.map(
            np.asarray, jax.jit(function, compiler_options=accepted(_OPTIONS))(*args)
        )
