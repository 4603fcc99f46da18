"""Answers from NumPy and SciPy, to hold the package to."""

import numpy as np
from scipy import optimize, special

COMPLETE = ["repair", "flood", "remission", "fluid", "erto_heavy", "erto_light", "photocopier"]


def draws(seed, size, shape=1.5, scale=2.0):
    return scale * np.random.default_rng(seed).exponential(size=size) ** (-1 / shape)


def shape_and_scale(x, lost=0):
    """The root of the shape's equation with c = (n - lost)/n, by Brent's method."""
    logs = np.log(x) - np.log(x).mean()
    c = 1 - lost / len(x)

    def equation(log_shape):
        return c / np.exp(log_shape) + special.softmax(-np.exp(log_shape) * logs) @ logs

    shape = np.exp(optimize.brentq(equation, -12, 20, xtol=1e-15))
    offset = np.log(len(x)) - special.logsumexp(-shape * logs)
    return shape, np.exp(np.log(x).mean() + offset / shape)


def cdf(x, shape, scale, loc=0.0):
    with np.errstate(all="ignore"):
        return np.exp(-((np.maximum(x - loc, 0) / scale) ** -shape))


def logpdf(x, shape, scale, loc=0.0):
    z = shape * np.log((x - loc) / scale)
    return np.log(shape / (x - loc)) - z - np.exp(-z)


def logsf(x, shape, scale):
    with np.errstate(all="ignore"):
        return np.log(-np.expm1(-((x / scale) ** -shape)))


def right_censored_loglik(time, event, shape, scale):
    return logpdf(time[event], shape, scale).sum() + logsf(time[~event], shape, scale).sum()


def least(function, start):
    """The positive parameters that minimise `function`, by Nelder-Mead on their logs."""
    found = optimize.minimize(
        lambda logs: function(*np.exp(logs)),
        np.log(start),
        method="Nelder-Mead",
        options={"xatol": 1e-10, "fatol": 1e-13, "maxfev": 5000},
    )
    return np.exp(found.x)


def within_error(share, expected, count, sigmas=3.5):
    return abs(share - expected) < sigmas * np.sqrt(expected * (1 - expected) / count)


def pair(fit):
    return np.stack([fit.params["shape"], fit.params["scale"]], -1)
