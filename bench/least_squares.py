"""Three-parameter least squares, beside a loop over SciPy's `least_squares`."""

import warnings

import numpy as np
from scipy import optimize

import iwjax
from bench.timing import Row, race


def three_parameter_samples(count, seed, sizes=(6, 30)):
    """Sorted samples with loc = 2·scale, the setting in which one start often misses."""
    rng = np.random.default_rng(seed)
    settings = zip(
        rng.integers(sizes[0], sizes[1] + 1, count), rng.uniform(0.7, 4, count), strict=True
    )
    return [np.sort(2 + rng.exponential(size=n) ** (-1 / shape)) for n, shape in settings]


def sum_of_squares(t, loc):
    """From the straight line of the probability plot at this `loc`, with an exact Jacobian."""
    y, used = (np.arange(1, len(t) + 1) - 0.3) / (len(t) + 0.4), t > loc
    slope, intercept = np.polyfit(np.log(t[used] - loc), -np.log(-np.log(y[used])), 1)

    def parts(point):
        gap = np.maximum(t - point[2], 1e-100)
        z = np.maximum(np.exp(point[0]) * (np.log(gap) - point[1]), -50)
        return gap, z, np.exp(-np.exp(-z))

    def jacobian(point):
        (gap, z, cdf), shape = parts(point), np.exp(point[0])
        return (cdf * np.exp(-z) * np.array([z, np.full_like(z, -shape), -shape / gap])).T

    start, bounds = [np.log(slope), -intercept / slope, loc], ([-9, -np.inf, 0], [9, np.inf, t[-1]])
    found = optimize.least_squares(lambda point: parts(point)[2] - y, start, jacobian, bounds)
    return 2 * found.cost


def lowest_sum_of_squares(t):
    starts = [*(t[0] * np.array([0.01, 0.5, 0.9, 0.99])), *((t[:3] + t[1:4]) / 2)]
    return min(sum_of_squares(t, loc) for loc in starts)


def run(quick):
    x, part = np.array(three_parameter_samples(2048 if quick else 16_384, 0, (20, 20))), 200
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iwjax.IwjaxWarning)  # a few put loc past the first value
        ours, theirs = race(
            lambda: iwjax.fit(x, "lsq", loc="free"),
            lambda: [sum_of_squares(t, t[0] / 2) for t in x[:part]],
        )
    assert np.mean(ours.result.objective[:part] <= np.array(theirs.result) * (1 + 1e-7)) >= 0.99
    workload, peer = f"3-parameter lsq, {len(x):,} × 20", "least_squares loop, one start"
    return [Row(workload, peer, ours.best, theirs.best * len(x) / part, 50, ours.first)]
