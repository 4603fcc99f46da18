"""Every estimator on one large batch at n = 50, with NumPy peers for `lsq` and `mps`."""

import warnings

import numpy as np

import iwjax
from bench import peers
from bench.complete import samples
from bench.timing import Row, agree, race

PEERS = {"lsq": peers.numpy_least_squares, "mps": peers.numpy_spacings}
OTHERS = ("mmle", "cox-reid", "probability-plot", "cvm", "ad", "l-moments", "moments", "quantiles")


def fitting(x, method, **options):
    def call():
        fit = iwjax.fit(x, method, **options)
        assert fit.ok.all(), f"{method} failed on {np.sum(~fit.ok)} samples"
        return tuple(fit.params.values())

    return call


def run(quick):
    x = samples(2**15 if quick else 2**17, 50, shape=3.0)  # so that the moments exist
    limit = np.random.default_rng(1).exponential(1 / 0.3, x.shape)
    time, event, part = np.minimum(x, limit), x <= limit, len(x) // 8

    def row(name, timing, peer, seconds, target=None):
        rate = f"{len(x) / timing.best:,.0f} fits/s"
        return Row(
            f"{name}, {len(x):,} × 50", peer, timing.best, seconds, target, timing.first, rate
        )

    def beside(base, name, call, target=None, scale=1):
        mine, other = race(call, fitting(x, base), budget=2)
        return row(
            name, mine._replace(best=scale * mine.best), f"complete {base}", other.best, target
        )

    rows = []
    for method, peer in PEERS.items():
        mine, theirs = race(fitting(x, method), lambda peer=peer: peer(x), rounds=8)
        agree(mine.result, theirs.result, 1e-6)
        rows.append(row(method, mine, "NumPy Newton, one thread", theirs.best, 4))
        rows.append(
            beside(method, f"right-censored {method}", fitting(time, method, event=event), 0.5)
        )
    rows.append(beside("lsq", "wlsq", fitting(x, "wlsq"), 0.5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iwjax.IwjaxWarning)  # of heavy tails, and of loc
        rows += [beside("mle", method, fitting(x, method)) for method in OTHERS]
        rows.append(beside("mle", "gmle of the GEV", fitting(x, "gmle", family="gev")))
        for method in ("mle", "lsq"):
            free = fitting(x[:part] + 2, method, loc="free")
            rows.append(beside(method, f"{method} with a free loc", free, scale=len(x) / part))
    return rows
