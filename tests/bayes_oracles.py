"""Posteriors by NumPy and SciPy alone."""

import numpy as np
from scipy import optimize, special


class Conjugate:
    """Complete data, with gamma priors on the shape and on scale^shape; (0, 0) twice: reference.

    Given the shape, scale^shape is gamma, which leaves one dimension for the trapezoid rule.
    """

    def __init__(self, x, shape=(0, 0), power=None):
        logs, a, b = np.log(x), *(power or (0, 0))
        self.log_shape = np.linspace(-30, 4, 20_001) - np.log(logs.std())
        self.shape, self.order = np.exp(self.log_shape), len(x) + a
        self.log_rate = special.logsumexp(-self.shape[:, None] * logs, 1)
        self.log_rate = np.logaddexp(self.log_rate, np.log(b)) if b else self.log_rate
        log_weight = (len(x) + shape[0] - (power is None)) * self.log_shape
        log_weight -= self.shape * (logs.sum() + shape[1]) + self.order * self.log_rate
        self.weight = special.softmax(log_weight)

    def shape_cdf(self, shape):
        return np.interp(np.log(shape), self.log_shape, np.cumsum(self.weight) - self.weight / 2)

    def quantile_cdf(self, time, p=1 / np.e):
        """Of the distribution's p-quantile; by default, of the scale."""
        log_bound = self.shape * np.log(time) + self.log_rate + np.log(-np.log(p))
        return self.weight @ special.gammainc(self.order, np.exp(np.minimum(log_bound, 50)))

    def predictive_cdf(self, time):
        log_ratio = -self.shape * np.log(time) - self.log_rate
        return self.weight @ np.exp(-self.order * np.logaddexp(0, log_ratio))

    def scale_mode(self, low, high):
        def fall(time):
            return self.quantile_cdf(time * (1 - 1e-4)) - self.quantile_cdf(time * (1 + 1e-4))

        return optimize.minimize_scalar(lambda t: fall(t) / t, bounds=(low, high)).x


class Midpoints:
    """Any log-density of (shape, scale), by the midpoint rule over a box in their logs."""

    def __init__(self, log_density, shapes, scales, size=600):
        self.edges = [np.linspace(*np.log(ends), size + 1) for ends in (shapes, scales)]
        shape, scale = (np.exp(edges[1:] / 2 + edges[:-1] / 2) for edges in self.edges)
        self.shape, self.scale = shape[:, None], scale[None]
        with np.errstate(all="ignore"):
            logs = log_density(self.shape, self.scale) + np.log(self.shape * self.scale)
        self.weight = special.softmax(np.nan_to_num(logs, nan=-np.inf))

    def mean(self, values):
        return (self.weight * values).sum()

    def cdf(self, name, value):
        axis = ("shape", "scale").index(name)
        below = np.append(0, self.weight.sum(1 - axis).cumsum())
        return np.interp(np.log(value), self.edges[axis], below)


def loglik(shape, scale, lower, upper=None, counts=None):
    total, upper = 0, lower if upper is None else upper
    for low, high, count in zip(lower, upper, counts or [1] * len(lower), strict=True):
        w_low, w_high = (np.float64(low) / scale) ** -shape, (high / scale) ** -shape
        between = -w_high + np.log(-np.expm1(w_high - w_low))
        total = total + count * (np.log(shape * w_low / low) - w_low if low == high else between)
    return total
