"""The jobs that are compiled: those of `iwjax selftest`, and each other method and family."""

from functools import partial

import jax
import numpy as np
import xarray as xr

import iwjax
from iwjax.distributions import FAMILIES
from iwjax.estimators.choice import METHODS
from iwjax.selftest.workloads import UNITS, WORKLOADS, Workload, censored, complete

_BATCH = 2**20  # any batch is widened to fill a block
_ROWS, _COVARIATES = 2**20, 20


def _large_regression(inputs, _):
    random = np.random.default_rng(0)
    columns = {f"x{i}": random.normal(size=_ROWS) for i in range(_COVARIATES)}
    data = random.exponential(size=_ROWS) ** -0.5, random.random(_ROWS) < 0.75, columns
    time, event, columns = jax.device_put(data) if isinstance(inputs.life, jax.Array) else data
    return iwjax.regress(time, columns, event=event, scale=" + ".join(columns)).params


def _tile(inputs, _):
    grid = xr.DataArray(inputs.life, dims=("cell", "time"))
    return iwjax.fit_grid(grid, return_periods=100, ci="profile")


def _return_level(dist):
    return dist.return_level(100)


def _gev_profile(inputs, _):
    fits = iwjax.fit(inputs.life, family="gev")
    return iwjax.confint(fits, "profile", of={"level": _return_level})


def _study_of_intervals(_, replicates):
    truth, intervals = iwjax.InverseWeibull(3.0, 2.0), ["profile", "boot-t"]
    design = {"n": UNITS, "censoring": "type-i(3)", "intervals": intervals, "n_resamples": 199}
    return iwjax.simulate(iwjax.Study(replicates=replicates, truth=truth, **design), progress=False)


def _fits(name, run=complete, **options):
    return Workload(name, partial(run, **options), _BATCH)


MAIN = (
    *WORKLOADS,
    _fits("censored", censored),
    _fits("free loc", loc="free"),
    _fits("cure", censored, family="cure(inverse-weibull)"),
    Workload("large regression", _large_regression),
    # A grid is always fitted in float64, so its work in float32 is asked for directly.
    Workload("grid tile, profile", _tile, _BATCH, precisions=("float64",)),
    Workload("gev profile", _gev_profile, _BATCH, precisions=("float32",)),
)
_NAMED = {each.name for each in MAIN} | {"inverse-weibull"}
EVERY = (
    *MAIN,
    Workload("study of intervals", _study_of_intervals, precisions=("float64",)),
    *(
        _fits(name, method=name, family="gev" if name == "gmle" else "inverse-weibull")
        for name in METHODS
        if name not in _NAMED
    ),
    *(_fits(name, family=name) for name in FAMILIES if name not in _NAMED),
)
