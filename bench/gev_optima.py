"""Whether the GEV's fit finds the best local maximum, against a search from many starts in NumPy.

Run `python -m bench.gev_optima`, with a number of samples for each size if not 10,000.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import iwjax
from bench.gev import loglik
from bench.peers import gev_derivatives, in_chunks
from iwjax.cli.console import table

SIZES = 20, 50, 200
STARTS = -0.97, -0.9, -0.8, -0.65, -0.45, -0.2, 0.1, 0.5, 1.0, 1.7, 2.6  # of xi
LARGEST = 6  # a search that gets here is on its way to the likelihood's pole
FLAT = 1e-10  # the squared distance to the gradient's zero, in standard errors


class Comparison(NamedTuple):
    """Each is a flag for every sample."""

    exists: np.ndarray  # the search has a local maximum
    ok: np.ndarray  # iwjax has an estimate
    lower: np.ndarray  # its likelihood is below the search's
    false: np.ndarray  # it is at no local maximum


def samples(count, n, seed=0):
    xi = np.linspace(-0.4, 0.6, count)[:, None]
    return stats.genextreme.rvs(-xi, size=(count, n), random_state=np.random.default_rng([seed, n]))


def loss(x, loc, scale, xi):
    """Infinite outside the support. It is several times as quick as SciPy's."""
    w = np.log1p((xi / scale)[:, None] * (x - loc[:, None])) / xi[:, None]
    total = x.shape[1] * np.log(scale) + (1 + xi) * w.sum(1) + np.exp(-w).sum(1)
    return np.where(np.isnan(total), np.inf, total)


def moved(point, step):
    return np.array([point[0] + point[1] * step[0], point[1] * np.exp(step[1]), point[2] + step[2]])


def descend(x, point, hold_xi):
    """Newton's method with the curvatures' absolute values, short steps and a line search."""
    point, rows = point.copy(), np.arange(len(x))
    value = loss(x, *point)
    for _ in range(30 if hold_xi else 200):
        gradient, hessian = gev_derivatives(x[rows], *point[:, rows])
        if hold_xi:
            gradient[:, 2], hessian[:, 2], hessian[:, :, 2], hessian[:, 2, 2] = 0, 0, 0, 1
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
        slopes = np.einsum("ijk,ij->ik", axes, gradient)
        step = -np.einsum("ijk,ik->ji", axes, slopes / np.abs(curvatures))
        going = -np.einsum("ij,ji->i", gradient, step) > (1e-3 if hold_xi else FLAT / 100)
        step /= np.maximum(1, np.abs(step / [[1], [1], [0.1]]).max(0))
        trying = np.flatnonzero(going)
        for _ in range(25):
            trial = moved(point[:, rows[trying]], step[:, trying])
            new = loss(x[rows[trying]], *trial)
            better = new <= value[rows[trying]] + 1e-12
            point[:, rows[trying[better]]] = trial[:, better]
            value[rows[trying[better]]] = new[better]
            trying, step = trying[~better], step / 2
            if not len(trying):
                break
        going[trying] = False
        rows = rows[going & (point[2, rows] > -1) & (point[2, rows] < LARGEST)]
        if not len(rows):
            break
    return point


def is_maximum(x, point):
    """xi > -1, a zero gradient and a definite Hessian; and SciPy's likelihood falls all around."""
    gradient, hessian = gev_derivatives(x, *point)
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
    distance = (np.einsum("ijk,ij->ik", axes, gradient) ** 2 / curvatures).sum(1)
    found, peak = (point[2] > -1) & (curvatures[:, 0] > 0) & (distance < FLAT), loglik(x, *point)
    for step in np.transpose(1e-4 * axes / np.sqrt(curvatures[:, None])):
        for side in (step, -step):
            found &= loglik(x, *moved(point, side)) < peak
    return found


def _search(x):
    low, middle, high = np.quantile(x, [0.25, 0.5, 0.75], axis=1)
    best, least = np.full((3, len(x)), np.nan), np.full(len(x), np.inf)
    for xi in STARTS:
        quartiles = stats.genextreme.ppf([0.25, 0.5, 0.75], -xi)
        scale = (high - low) / (quartiles[2] - quartiles[0])
        loc = middle - scale * quartiles[1]
        scale = np.maximum(scale, 1.1 * (xi * (loc[:, None] - x)).max(1))  # inside the support
        point = descend(x, descend(x, np.array([loc, scale, np.full(len(x), xi)]), True), False)
        value = loss(x, *point)
        rows = np.flatnonzero(value < least - 1e-9)
        rows = rows[is_maximum(x[rows], point[:, rows])]
        best[:, rows], least[rows] = point[:, rows], value[rows]
    return best


@np.errstate(all="ignore")
def search(x):
    """(loc, scale, xi) of each row's highest local maximum, or nan."""
    return np.array(in_chunks(_search, x))


@np.errstate(all="ignore")
def compare(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iwjax.IwjaxWarning)
        fit = iwjax.fit(x, family="gev")
    ours, theirs = np.array(list(fit.params.values())), search(x)
    lower = fit.ok & (loglik(x, *ours) < loglik(x, *theirs) - 1e-8)
    return Comparison(np.isfinite(theirs[2]), fit.ok, lower, fit.ok & ~is_maximum(x, ours))


def main(count=10_000):
    rows = []
    for n in SIZES:
        exists, ok, lower, false = compare(samples(count, n))
        counts = (f"{each.sum():,}" for each in (exists & ~ok, lower, false, ok & ~exists))
        rows.append((str(n), f"{exists.sum():,}", f"{ok[exists].mean():.2%}", *counts))
    header = "n", "have a maximum", "we have one", "missed", "lower", "no maximum", "ours alone"
    print(table(header, rows, left=()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
