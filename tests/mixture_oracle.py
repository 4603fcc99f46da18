"""The maxima of a two-component likelihood, by SciPy's search from random starts."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

SIGNS = {"weibull": 1, "inverse-weibull": -1}
NARROWEST = 1e3  # the shape at which a search stops


class Case(NamedTuple):
    """Two components as (family, shape, scale). Without a `weight` they are competing risks."""

    first: tuple[str, float, float]
    second: tuple[str, float, float]
    weight: float | None
    mean_censoring: float = np.inf

    @property
    def family(self):
        return f"{'mixture' if self.weight else 'competing'}({self.first[0]}, {self.second[0]})"

    def draw(self, count, n, seed=0):
        """(times, event flags), with a row for each sample."""
        rng = np.random.default_rng(seed)
        first, second, limit, choice = np.moveaxis(rng.exponential(size=(count, 4, n)), 1, 0)
        a, b = (
            scale * e ** (SIGNS[name] / shape)
            for (name, shape, scale), e in zip(self[:2], (first, second), strict=True)
        )
        x = np.where(np.exp(-choice) < self.weight, a, b) if self.weight else np.minimum(a, b)
        return np.minimum(x, limit * self.mean_censoring), x <= limit * self.mean_censoring


IW = "inverse-weibull"
CASES = {
    "separated": Case((IW, 4, 1), (IW, 3, 5), 0.4),
    "overlapping": Case((IW, 3, 1), (IW, 3, 1.8), 0.5),
    "weibull": Case(("weibull", 1.5, 1), ("weibull", 4, 2), 0.4),
    "unlike": Case(("weibull", 2, 1), (IW, 3, 1.5), 0.3),
    "censored": Case((IW, 2, 1), (IW, 5, 2.5), 0.6, 6),
    "competing": Case(("weibull", 0.7, 6), ("weibull", 4, 2), None, 8),
}


def _logs(name, log_shape, log_scale, logs):
    """log f and log S, each stacked with its derivatives in log shape and log scale."""
    slope = SIGNS[name] * np.exp(log_shape)
    z = np.clip(slope * (logs - log_scale), -600, 600)
    w = np.exp(z)
    tail, rate = (-w, -w) if slope > 0 else (np.log(-np.expm1(-w)), w / np.expm1(w))
    density = [log_shape - logs + z - w, 1 + (1 - w) * z, (w - 1) * slope]
    return np.array(density), np.array([tail, rate * z, -rate * slope])


def loss(point, case, logs, event):
    """Minus the log-likelihood and its gradient, in log shapes, log scales and a weight's logit."""
    (f1, s1), (f2, s2) = (
        _logs(case.first[0], *point[:2], logs),
        _logs(case.second[0], *point[2:4], logs),
    )
    a, b = np.where(event, f1, s1), np.where(event, f2, s2)
    if case.weight:
        one, two = a[0] + special.log_expit(point[4]), b[0] + special.log_expit(-point[4])
    else:
        one, two = a[0] + s2[0], np.where(event, b[0] + s1[0], -np.inf)
    total = np.logaddexp(one, two)
    p, q = np.exp(one - total), np.exp(two - total)
    if case.weight:
        gradient = [*a[1:] @ p, *b[1:] @ q, (p - special.expit(point[4])).sum()]
    else:
        gradient = [*a[1:] @ p + s1[1:] @ q, *b[1:] @ q + s2[1:] @ p]
    return -total.sum(), -np.array(gradient)


@np.errstate(all="ignore")
def ends(case, time, event, starts=20, seed=0):
    """A row for each start: loglik, shape, scale, shape, scale, and any weight."""
    rng, logs, rows = np.random.default_rng(seed), np.log(time), []
    seen, size = np.sort(logs[event]), 5 if case.weight else 4
    bounds = [(-4, np.log(NARROWEST)), (seen[0] - 20, seen[-1] + 20)] * 2 + [(-12, 12)]
    for number in range(starts):
        share = rng.uniform(0.1, 0.9)
        if number % 2:  # the values below and above a cut
            parts = np.split(seen, [int(share * len(seen))])[:: rng.choice([1, -1])]
            start = [x for part in parts for x in (-np.log(part.std() + 1e-3), part.mean())]
            share = len(parts[0]) / len(seen)
        else:
            start = [
                x
                for _ in "ab"
                for x in (rng.uniform(-0.7, 1.5) - np.log(seen.std()), rng.choice(seen))
            ]
        found = optimize.minimize(
            loss,
            [*start, special.logit(share)][:size],
            (case, logs, event),
            "L-BFGS-B",
            jac=True,
            bounds=bounds[:size],
            options={"ftol": 1e-14, "gtol": 1e-7, "maxiter": 200},
        )
        rows.append([-found.fun, *np.exp(found.x[:4]), *special.expit(found.x[4:])])
    return np.array(rows)


def highest(found, n):
    """The best loglik among the `ends` with no shape over 100 and no component under 5 units."""
    loglik, first, _, second, _, *weight = found.T
    small = n * np.minimum(weight[0], 1 - weight[0]) < 5 if weight else False
    return np.where(small | (np.maximum(first, second) > 100), -np.inf, loglik).max()
