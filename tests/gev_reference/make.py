"""Writes values.json, and checks the fits that make.R took from fgev.

SciPy finds each maximum, and Newton's method polishes it in mpmath. Nothing here uses iwjax.
"""

import json
from pathlib import Path

import lmoments3
import mpmath as mp
import numpy as np
import pandas as pd
from lmoments3 import distr
from scipy import optimize, stats

HERE = Path(__file__).parent
mp.mp.dps = 40
STEP = mp.mpf("1e-12")  # of central differences, which then keep 16 digits
PERIOD = 100


def cdf(x, loc, scale, xi):
    y = (x - loc) / scale
    if mp.isinf(y) or 1 + xi * y <= 0:
        return mp.mpf(bool(y > 0))
    return mp.exp(-((1 + xi * y) ** (-1 / xi) if xi else mp.exp(-y)))


def pdf(x, loc, scale, xi):
    value = cdf(x, loc, scale, xi)
    return value * (-mp.log(value)) ** (1 + xi) / scale


class Exactly:
    """The functions that an objective needs, in mpmath, on arrays of objects."""

    cdf, pdf = np.frompyfunc(cdf, 4, 1), np.frompyfunc(pdf, 4, 1)
    log, exp = np.frompyfunc(mp.log, 1, 1), np.frompyfunc(mp.exp, 1, 1)


class Quickly:
    """The same in SciPy, whose shape has the other sign."""

    log, exp = np.log, np.exp

    def cdf(x, loc, scale, xi):
        return stats.genextreme.cdf(x, -xi, loc, scale)

    def pdf(x, loc, scale, xi):
        return stats.genextreme.pdf(x, -xi, loc, scale)


def likelihood(lower, upper):
    exact = lower == upper

    def objective(by, *dist):
        total = by.log(by.pdf(lower[exact], *dist)).sum()
        if exact.all():
            return total
        return total + by.log(by.cdf(upper[~exact], *dist) - by.cdf(lower[~exact], *dist)).sum()

    return objective


def spacings(x):
    """A spacing of 0, between ties, is replaced by the density."""
    distinct, counts = np.unique(x, return_counts=True)

    def objective(by, *dist):
        gaps = np.diff(np.concatenate([[0], by.cdf(distinct, *dist), [1]]))
        return by.log(gaps).sum() + ((counts - 1) * by.log(by.pdf(distinct, *dist))).sum()

    return objective


def with_prior(x):
    """Beta(9, 6) in xi + 1/2, without its constant."""
    return lambda by, loc, scale, xi: (
        likelihood(x, x)(by, loc, scale, xi) + 8 * by.log(0.5 + xi) + 5 * by.log(0.5 - xi)
    )


def search(loss, start):
    def finite(point):
        with np.errstate(all="ignore"):
            return np.nan_to_num(loss(point), nan=1e300, posinf=1e300)

    start = np.asarray(start, float)
    simplex = np.vstack([start, start + 0.05 * np.eye(len(start))])
    options = {"xatol": 1e-6, "fatol": 1e-11, "maxfev": 10**4, "initial_simplex": simplex}
    return optimize.minimize(finite, start, method="Nelder-Mead", options=options)


def derivatives(function, point):
    steps = [STEP * np.array(row, object) for row in np.eye(len(point), dtype=int).tolist()]
    gradient = mp.matrix([(function(point + a) - function(point - a)) / (2 * STEP) for a in steps])
    hessian = mp.matrix(len(point))
    for i, a in enumerate(steps):
        for j, b in enumerate(steps[: i + 1]):
            corners = function(point + a + b) + function(point - a - b)
            corners -= function(point + a - b) + function(point - a + b)
            hessian[i, j] = hessian[j, i] = corners / (4 * STEP**2)
    return gradient, hessian


def maximum(objective, x, family="gev", year=None, trends=()):
    """The parameters under iwjax's names, their errors, and the objective's value."""
    loc, scale = stats.gumbel_r.fit(x)
    # Columns that take a point of order 1 about the Gumbel's fit to the parameters.
    names, origin, units = [], [], []
    for name, at, unit in ("loc", loc, scale), ("scale", scale, scale), ("xi", 0, 1):
        if name in trends:
            at, unit = (np.log(at), 1) if name == "scale" else (at, unit)
            names, origin = [*names, f"{name}:Intercept", f"{name}:year"], [*origin, at, 0]
            units += [unit, unit / 100]
        elif name != "xi" or family == "gev":
            names, origin, units = [*names, name], [*origin, at], [*units, unit]
    matrix = np.diag(np.array(units, float))
    for name in trends:
        i = names.index(f"{name}:year")
        matrix[i - 1, i] = -year.mean() * matrix[i, i]

    def value(by, point):
        p = dict(zip(names, origin + matrix @ point, strict=True))
        lines = {name: year * p[f"{name}:year"] + p[f"{name}:Intercept"] for name in trends}
        scale = by.exp(lines["scale"]) if "scale" in trends else p["scale"]
        return objective(by, lines.get("loc", p.get("loc")), scale, p.get("xi", 0))

    found = search(lambda point: -value(Quickly, point), np.zeros(len(names)))
    point = np.array(list(map(mp.mpf, found.x)))
    for _ in range(3):
        gradient, hessian = derivatives(lambda point: value(Exactly, point), point)
        point = point - np.array(list(step := mp.lu_solve(hessian, gradient)))
    information = -np.array(hessian.tolist(), float)
    assert mp.norm(step) < 1e-13
    assert np.linalg.eigvalsh(information).min() > 0
    assert abs(value(Exactly, point) + found.fun) < 1e-7  # SciPy and mpmath agree
    errors = np.sqrt(np.diag(matrix @ np.linalg.inv(information) @ matrix.T))
    return {
        "params": dict(zip(names, map(float, origin + matrix @ point), strict=True)),
        "stderr": dict(zip(names, errors.tolist(), strict=True)),
        "loglik": float(value(Exactly, point)),
    }


def return_level(x, case):
    """The level of `PERIOD`, with its 95% profile interval."""
    loc, scale, shape = case["params"].values()

    def reduced(xi):
        return stats.genextreme.isf(1 / PERIOD, -xi)

    level, objective = loc + scale * reduced(shape), likelihood(x, x)
    floor, ends = case["loglik"] - stats.chi2.ppf(0.95, 1) / 2, []

    def excess(level, start):
        """The scale follows from the level, since loc is the better determined of the two."""

        def loss(point):
            at, xi = loc + scale * point[0], point[1]
            return -objective(Quickly, at, (level - at) / reduced(xi), xi)

        found = search(loss, start)
        start[:] = found.x
        return -found.fun - floor

    for side in (-1, 1):
        start, inner, step = np.array([0.0, shape]), level, 0.02 * (level - loc)
        while excess(inner + side * step, start) > 0:
            inner, step = inner + side * step, step * (1.5 if side > 0 else 1)
        ends.append(optimize.brentq(excess, inner, inner + side * step, (start,), rtol=1e-11))
        assert abs(excess(ends[-1], start)) < 1e-7
    return {"period": PERIOD, "value": level, "low": ends[0], "high": ends[1]}


def l_moments(x):
    """lmoments3 approximates the GEV's shape, so `params` has the root of its equation."""
    first, second, skewness = map(mp.mpf, lmoments3.lmom_ratios(x, 3))
    theirs, gumbel = distr.gev.lmom_fit(x), distr.gum.lmom_fit(x)
    xi = mp.findroot(lambda xi: 2 * (3**xi - 1) / (2**xi - 1) - 3 - skewness, -theirs["c"])
    scale = second * xi / ((2**xi - 1) * mp.gamma(1 - xi))
    exact = {"loc": first - scale * (mp.gamma(1 - xi) - 1) / xi, "scale": scale, "xi": xi}
    return {
        "gev/l-moments": {
            "params": {name: float(value) for name, value in exact.items()},
            "lmoments3": {"loc": theirs["loc"], "scale": theirs["scale"], "xi": -theirs["c"]},
        },
        "gumbel/l-moments": {"params": dict(gumbel), "lmoments3": dict(gumbel)},
    }


def censored(x):
    """The (lower, upper) bounds of each kind. The last has all four kinds of observation."""
    low, high = np.round(np.quantile(x, [0.2, 0.85]), 3)
    edges = np.concatenate([[-np.inf], np.round(np.linspace(low, high, 6), 3), [np.inf]])
    place, seen = np.searchsorted(edges, x), np.arange(len(x)) % 4 == 0
    return {
        "right": (np.minimum(x, high), np.where(x > high, np.inf, x)),
        "left": (np.where(x < low, -np.inf, x), np.maximum(x, low)),
        "interval": (np.where(seen, x, edges[place - 1]), np.where(seen, x, edges[place])),
    }


def cases(x, year):
    found, dated = l_moments(x), not np.isnan(year).any()
    for family in ("gev", "gumbel"):
        found[f"{family}/mle"] = maximum(likelihood(x, x), x, family)
        if dated:
            found[f"{family}/trend"] = maximum(likelihood(x, x), x, family, year, ["loc"])
    if dated:
        found["gev/trends"] = maximum(likelihood(x, x), x, "gev", year, ["loc", "scale"])
    found["gev/mle"]["return_level"] = return_level(x, found["gev/mle"])
    for kind, objective in {"gmle": with_prior(x), "mps": spacings(x)}.items():
        found[f"gev/{kind}"] = {"params": maximum(objective, x)["params"]}
    for kind, bounds in censored(x).items():
        found[f"gev/{kind}"] = maximum(likelihood(*bounds), x)
    return found


def main():
    values, bounds = {}, []
    for name, data in pd.read_csv(HERE / "maxima.csv").groupby("series", sort=False):
        x = data.value.to_numpy()
        values[name] = cases(x, data.year.to_numpy())
        ends = {
            f"{kind}_{end}": column
            for kind, pair in censored(x).items()
            for end, column in zip(("lower", "upper"), pair, strict=True)
        }
        bounds.append(pd.DataFrame({"series": name} | ends))
    for row in pd.read_csv(HERE / "fgev.csv").itertuples():
        case = values[row.series][row.case]
        error = case["stderr"][row.parameter]
        assert abs(row.estimate - case["params"][row.parameter]) < 1e-5 * error, row
        assert abs(row.stderr / error - 1) < 1e-3, row
        assert abs(row.loglik - case["loglik"]) < 1e-9, row
    pd.concat(bounds).to_csv(HERE / "censored.csv", index=False)
    (HERE / "values.json").write_text(json.dumps(values, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
