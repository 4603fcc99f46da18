"""The GEV's maximum likelihood for many series of 50 maxima, beside NumPy, SciPy, evd and xclim."""

import shutil
import subprocess
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import stats

import iwjax
from bench import peers
from bench.timing import Row, race

FGEV = """
library(evd)
size <- as.integer(commandArgs(TRUE)[2:3])
x <- matrix(readBin(commandArgs(TRUE)[1], "double", prod(size)), size[2])
one <- function(i) fgev(x[, i], std.err = FALSE)$estimate
invisible(one(1))
seconds <- system.time(found <- sapply(seq_len(size[1]), one))[["elapsed"]]
cat(seconds, sprintf("%.15g", t(found)))
"""


def loglik(x, loc, scale, xi):
    """Of each row, by SciPy."""
    return stats.genextreme.logpdf(x.T, -xi, loc, scale).sum(0)


def scipy_fit(x):
    shape, loc, scale = np.transpose([stats.genextreme.fit(row) for row in x])
    return loc, scale, -shape


def xclim_fit(x):
    import xarray as xr
    from xclim.indices.stats import fit

    found = fit(xr.DataArray(x, dims=("cell", "time")), "genextreme", "ML")
    shape, loc, scale = found.transpose("dparams", "cell").values
    return loc, scale, -shape


def fgev(x):
    """(seconds inside R, estimates), or None without R and its evd package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        x.tofile(path := Path(folder, "data"))
        done = subprocess.run(
            ["Rscript", "-e", FGEV, path, *map(str, x.shape)], capture_output=True
        )
    if done.returncode:
        return None
    seconds, *found = map(float, done.stdout.split())
    return seconds, np.reshape(found, (3, -1))


def missed(x, ours, theirs, tolerance):
    """The share in which a peer has another estimate. None may be a better regular one."""
    ours, theirs = np.array(ours)[:, : len(theirs[0])], np.array(theirs)
    other = ~(np.abs(ours - theirs) <= tolerance).all(0)
    rivals = np.flatnonzero(other & (np.abs(theirs[2]) < 1))
    assert (loglik(x[rivals], *ours[:, rivals]) >= loglik(x[rivals], *theirs[:, rivals])).all()
    assert other.mean() < 0.1
    return other.mean()


def run(quick):
    size = 2**15 if quick else 2**17, 50
    x = stats.genextreme.rvs(
        -0.1, loc=10, scale=2, size=size, random_state=np.random.default_rng(0)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iwjax.IwjaxWarning)  # a few have xi under -0.5
        mine, newton = race(
            lambda: tuple(iwjax.fit(x, family="gev").params.values()),
            lambda: peers.numpy_gev_newton(x),
            rounds=8,
            budget=12,
        )

    def row(peer, seconds, found, tolerance, target=None):
        rates = f"{len(x) / mine.best:,.0f} against {len(found[0]) / seconds:,.0f} fits/s"
        note = f"{rates}; it misses {missed(x, mine.result, found, tolerance):.2%}"
        whole = seconds * len(x) / len(found[0])
        return Row(f"GEV MLE, {len(x):,} × 50", peer, mine.best, whole, target, mine.first, note)

    rows = [row("NumPy Newton, one thread", newton.best, newton.result, 1e-8, 4)]
    loops = {"genextreme.fit loop": scipy_fit} | (
        {"xclim": xclim_fit} if find_spec("xclim") else {}
    )
    for peer, fit in loops.items():
        (loop,) = race(lambda fit=fit: fit(x[: 50 if quick else 200]), rounds=2)
        rows.append(row(peer, loop.best, loop.result, 0.01))
    if found := fgev(x[:1000]):
        rows.append(row("R evd::fgev loop", *found, 0.01))
    return rows
