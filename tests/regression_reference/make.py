"""Adds the fits that survreg cannot make to values.json, and checks those that it made.

SciPy finds each maximum, and Newton's method polishes it in mpmath. Nothing here uses iwjax.
"""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
from scipy import optimize, stats

HERE = Path(__file__).parent
mp.mp.dps = 40
STEP = mp.mpf("1e-12")  # of central differences, which then keep 16 digits

# SciPy's family, and the distribution function of time/scale.
FAMILIES = {
    "inverse-weibull": (stats.invweibull, lambda x, a: mp.exp(-(x**-a))),
    "weibull": (stats.weibull_min, lambda x, a: -mp.expm1(-(x**a))),
    "log-normal": (stats.lognorm, lambda x, a: mp.ncdf(mp.log(x) / a)),
    "log-logistic": (stats.fisk, lambda x, a: 1 / (1 + x**-a)),
    "exponential": (stats.weibull_min, lambda x, a: -mp.expm1(-x)),
    "gamma": (stats.gamma, lambda x, a: mp.gammainc(a, 0, x, regularized=True)),
}
DENSITIES = {
    "inverse-weibull": lambda x, a: a * x ** (-a - 1) * mp.exp(-(x**-a)),
    "weibull": lambda x, a: a * x ** (a - 1) * mp.exp(-(x**a)),
    "log-normal": lambda x, a: mp.npdf(mp.log(x) / a) / (a * x),
    "log-logistic": lambda x, a: a * x ** (a - 1) / (1 + x**a) ** 2,
    "exponential": lambda x, a: mp.exp(-x),
    "gamma": lambda x, a: x ** (a - 1) * mp.exp(-x) / mp.gamma(a),
}


def column(data, name):
    """The design's column for a coefficient's name, such as "scale:load:lot[T.b]"."""
    factors = {"Intercept": 1.0}
    if "temp" in data:
        factors["arrhenius(temp)"] = 1 / (8.617333262e-5 * (data.temp + 273.15))
    else:
        factors |= {"log(voltage)": np.log(data.voltage), "load": data.load}
        factors |= {f"lot[T.{level}]": data.lot == level for level in "bc"}
    return np.prod(
        [np.ones(len(data)) * factors[f] for f in name.split(":")[1:] or ["Intercept"]], 0
    )


class Likelihood:
    """A case's likelihood in its coefficients, with a constant shape on its log."""

    def __init__(self, case, names):
        data = pd.read_csv(HERE / case["file"])
        given = {role: data[name].to_numpy(float) for role, name in case["columns"].items()}
        self.family, self.names, self.cluster = case["family"], names, given.get("cluster")
        self.lower = given.get("lower", given.get("time"))
        self.upper = given.get("upper", np.where(given.get("event", 1), self.lower, np.inf))
        self.entry = given.get("entry", np.zeros(len(data)))
        self.weights = given.get("weights", np.ones(len(data)))
        # For each row, the matrix from the coefficients to (log shape, log scale).
        self.design = np.transpose(
            [[column(data, n) * n.startswith(p) for n in names] for p in ("shape", "scale")],
            (2, 0, 1),
        )

    def loss(self, theta):
        shape, scale = np.exp(self.design @ theta).T
        dist = FAMILIES[self.family][0](shape, scale=scale)
        exact = self.lower == self.upper
        mass = np.where(exact, dist.pdf(self.lower), dist.sf(self.lower) - dist.sf(self.upper))
        return -self.weights @ (np.log(mass) - dist.logsf(self.entry))

    def term(self, row, log_shape, log_scale):
        shape, scale = mp.exp(log_shape), mp.exp(log_scale)

        def cdf(x):
            return FAMILIES[self.family][1](x / scale, shape) if 0 < x < np.inf else int(x > 0)

        lower, upper, entry = (mp.mpf(x[row]) for x in (self.lower, self.upper, self.entry))
        if lower == upper:
            mass = DENSITIES[self.family](lower / scale, shape) / scale
        else:
            mass = cdf(upper) - cdf(lower)
        return self.weights[row] * mp.log(mass / (1 - cdf(entry)))

    def derivatives(self, theta):
        """The log-likelihood, each row's score, and the information."""
        loglik, scores, information = 0, [], 0
        for row, design in enumerate(self.design):
            a, b = design @ theta
            near = (0, STEP, -STEP)
            f = np.array([[self.term(row, a + i, b + j) for j in near] for i in near])
            first = np.array([f[1, 0] - f[2, 0], f[0, 1] - f[0, 2]]) / (2 * STEP)
            aa, bb = f[1, 0] + f[2, 0] - 2 * f[0, 0], f[0, 1] + f[0, 2] - 2 * f[0, 0]
            ab = (f[1, 1] + f[2, 2] - f[1, 2] - f[2, 1]) / 4
            second = np.array([[aa, ab], [ab, bb]]) / STEP**2
            loglik += f[0, 0]
            scores.append(first.astype(float) @ design)
            information -= design.T @ second.astype(float) @ design
        return float(loglik), np.array(scores), information

    def polished(self, theta):
        for _ in range(10):
            loglik, scores, information = self.derivatives(theta)
            cov = np.linalg.inv(information)
            step = cov @ scores.sum(0)
            theta = theta + step
            if np.abs(step).max() < 1e-12:
                break
        else:
            raise RuntimeError("Newton's method has not converged.")
        if self.cluster is not None:
            influence = pd.DataFrame(scores).groupby(self.cluster).sum().to_numpy() @ cov
            cov = influence.T @ influence
        constant = np.array(self.names) == "shape"
        params = np.where(constant, np.exp(theta), theta)
        stderr = np.sqrt(np.diag(cov)) * np.where(constant, params, 1)
        return {
            "params": dict(zip(self.names, params, strict=True)),
            "stderr": dict(zip(self.names, stderr, strict=True)),
            "loglik": loglik,
        }


def disagreement(case):
    """The largest relative difference between survreg's values and those found here."""
    start = [np.log(value) if name == "shape" else value for name, value in case["params"].items()]
    found = Likelihood(case, list(case["params"])).polished(np.array(start))
    ratios = [found[key][n] / case[key][n] for key in ("params", "stderr") for n in case[key]]
    return np.abs(np.array([*ratios, found["loglik"] / case["loglik"]]) - 1).max()


def fitted(family, file, shape=None, **columns):
    header = pd.read_csv(HERE / f"{file}.csv").columns
    roles = {name: name for name in ("time", "event", "lower", "upper", "entry") if name in header}
    case = {
        "source": "scipy",
        "family": family,
        "formulas": {"scale": "log(voltage) + load"} | ({"shape": shape} if shape else {}),
        "file": f"{file}.csv",
        "columns": roles | columns,
    }
    names = ["scale:Intercept", "scale:log(voltage)", "scale:load"]
    names += ["shape:Intercept", f"shape:{shape}"] if shape else ["shape"]
    likelihood = Likelihood(case, names)
    start = np.r_[9, -1.5, np.zeros(len(names) - 2)]
    with np.errstate(all="ignore"):
        return case | likelihood.polished(optimize.minimize(likelihood.loss, start).x)


def main():
    path = HERE / "values.json"
    cases = {k: v for k, v in json.loads(path.read_text()).items() if v["source"] == "survreg"}
    gaps = {name: disagreement(case) for name, case in cases.items()}
    print(f"survreg agrees to {max(gaps.values()):.1e}")
    assert max(gaps.values()) < 1e-8, {name: gap for name, gap in gaps.items() if gap >= 1e-8}

    for family in ("inverse-weibull", "weibull", "log-normal", "log-logistic", "gamma"):
        for file in ("complete", "right", "interval"):
            cases[f"{family}/{file}/shape-covariate"] = fitted(family, file, shape="load")
        cases[f"{family}/entry/numeric"] = fitted(family, "entry")
        cases[f"{family}/interval/cluster"] = fitted(family, "interval", cluster="rig")
    cases["gamma/right/numeric"] = fitted("gamma", "right")
    path.write_text(json.dumps(cases, indent=1) + "\n")


if __name__ == "__main__":
    main()
