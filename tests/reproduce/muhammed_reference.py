"""Muhammed and Muhammed's study and data analysis in plain NumPy, with neither iwjax nor JAX.

    python tests/reproduce/muhammed_reference.py > iwjax/reproduce/independent/muhammed.csv

Each row is an item of `iwjax reproduce` and its value. A simulated value also has its Monte Carlo
error and the number of replicates behind it. The methods are those of the paper's sections 3 to 5.
"""

import csv
import sys
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

TRUTHS = {1: (0.9, 1.0, 0.3), 2: (1.9, 2.0, 0.3), 3: (2.5, 4.2, 0.1)}  # by table
SIZES = (35, 50, 80, 100, 150)
TARGETS = ("shape", "scale", "censoring_rate")
REPLICATES, BOOTSTRAPPED, RESAMPLES = 100_000, 1000, 199
DATA_BOOTSTRAPS, DATA_RESAMPLES = 100, 9999
DEPTH = NormalDist().inv_cdf(0.975)
# Section 6. A star marks a censored time.
LEUKAEMIA = """
0.030 0.493 0.855 1.184 1.283 1.480 1.776 2.138 2.500 2.763 2.993 3.224 3.421 4.178 4.441* 5.691
5.855* 6.941* 6.941 7.993* 8.882 8.882 9.145* 11.480 11.513 12.105* 12.796 12.993* 13.849* 16.612*
17.138* 20.066 20.329* 22.368* 26.776* 28.717* 28.717* 32.928* 33.783* 34.221* 34.770* 39.539*
41.118* 45.033* 46.053* 46.941* 48.289* 57.401* 58.322* 60.625*
"""

Pair = tuple[np.ndarray, np.ndarray]
Row = tuple[str, str, str, str]


def leukaemia() -> Pair:
    """The times, and whether each is an event."""
    cells = LEUKAEMIA.split()
    return np.array([float(c.rstrip("*")) for c in cells]), np.array(["*" not in c for c in cells])


def fit(time: np.ndarray, event: np.ndarray, start: np.ndarray) -> Pair:
    """Each row's MLE and its standard errors from the observed information; `nan` if it has none.

    Newton steps in a and b of z = a·log(time/start's scale) - b, where the likelihood is concave.
    """
    x, events = np.log(time / start[1]), event.sum(1)
    a, b = np.full(len(x), start[0]), np.zeros(len(x))
    covariance = np.full((3, len(x)), np.nan)
    todo = np.flatnonzero(events)
    for _ in range(100):
        if not todo.size:
            break
        xs, seen, slope = x[todo], event[todo], a[todo]
        u = np.exp(b[todo, None] - slope[:, None] * xs)
        w = u / np.expm1(np.minimum(u, 700))
        first, second = np.where(seen, u - 1, -w), np.where(seen, u, w * (u + w - 1))
        score_a, score_b = events[todo] / slope + (first * xs).sum(1), -first.sum(1)
        aa = events[todo] / slope**2 + (second * xs * xs).sum(1)
        ab, bb = -(second * xs).sum(1), second.sum(1)
        inverse = np.array([bb, -ab, aa]) / (aa * bb - ab**2)
        step_a = inverse[0] * score_a + inverse[1] * score_b
        step_b = inverse[1] * score_a + inverse[2] * score_b
        length = np.maximum(2 * np.abs(step_a) / slope, np.abs(step_b))
        a[todo] += step_a / np.maximum(length, 1)
        b[todo] += step_b / np.maximum(length, 1)
        done = length < 1e-9
        covariance[:, todo[done]] = inverse[:, done]
        todo = todo[~done]

    shift, censored = b / a, time.shape[1] - events
    scale, exposure = start[1] * np.exp(shift), time.sum(1)
    of_shift = (shift**2 * covariance[0] - 2 * shift * covariance[1] + covariance[2]) / a**2
    estimate = np.stack([a, scale, censored / exposure], 1)
    error = np.sqrt(np.stack([covariance[0], scale**2 * of_shift, censored / exposure**2], 1))
    failed = np.isnan(covariance[0])[:, None]
    return np.where(failed, np.nan, estimate), np.where(failed, np.nan, error)


def simulate(truth: np.ndarray, n: int, count: int, rng: np.random.Generator) -> Pair:
    """`fit` of `count` samples of size `n`, drawn at `truth`."""
    shape, scale, rate = truth
    parts = []
    for first in range(0, count, 200):  # few enough to stay in cache
        size = (min(200, count - first), n)
        life = scale * rng.standard_exponential(size) ** (-1 / shape)
        limit = rng.standard_exponential(size) / rate
        parts.append(fit(np.minimum(life, limit), life <= limit, truth))
    estimates, errors = zip(*parts, strict=True)
    return np.concatenate(estimates), np.concatenate(errors)


def bootstrap(
    estimate: np.ndarray, error: np.ndarray, n: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Section 4.2's intervals, as [boot-p or boot-t, low or high, target].

    A percentile p is the resample of rank p·(count + 1), among those that have an estimate.
    """
    estimates, errors = simulate(estimate, n, count, rng)
    kept = ~np.isnan(estimates[:, 0])
    with np.errstate(divide="ignore"):  # with nothing censored, the rate's t is -inf
        t = (estimates[kept] - estimate) / errors[kept]
    percentile = np.quantile(estimates[kept], [0.025, 0.975], axis=0, method="weibull")
    depths = np.quantile(t, [0.975, 0.025], axis=0, method="weibull")
    return np.array([percentile, estimate - depths * error])


def means(where: str, measure: str, values: np.ndarray) -> Iterator[Row]:
    """For each target, the mean of `values`, which has a row for each replicate."""
    for target, column in zip(TARGETS, values.T, strict=True):
        mean, error = column.mean(), column.std(ddof=1) / np.sqrt(len(column))
        yield f"{where}, {target}, {measure}", f"{mean:.6g}", f"{error:.3g}", str(len(column))


def study_cell(table: int, n: int) -> Iterator[Row]:
    rng, truth = np.random.default_rng([table, n]), np.array(TRUTHS[table])
    where = f"Study table {table}, n = {n}"
    estimates, errors = simulate(truth, n, REPLICATES, rng)
    yield from means(where, "mean", estimates)
    yield from means(where, "mse", (estimates - truth) ** 2)
    yield from means(where, "bias", estimates - truth)
    yield from means(where, "wald length", 2 * DEPTH * errors)
    yield from means(where, "wald coverage", 100.0 * (np.abs(estimates - truth) <= DEPTH * errors))
    fits = zip(estimates[:BOOTSTRAPPED], errors, strict=False)
    ends = np.array([bootstrap(estimate, error, n, RESAMPLES, rng) for estimate, error in fits])
    for at, method in enumerate(("boot-p", "boot-t")):
        yield from means(where, f"{method} length", ends[:, at, 1] - ends[:, at, 0])
    if (table, n) == (1, 35):  # the one printed end that is no percentile of the estimates
        shares = 0.975 + np.array([-1, 0, 1]) * 3 * np.sqrt(0.975 * 0.025 / REPLICATES)
        below, point, above = np.quantile(estimates[:, 1], shares)
        item = f"{where}, scale, boot-t high, read as the estimates' 97.5% point"
        yield item, f"{point:.6g}", f"{(above - below) / 6:.3g}", str(REPLICATES)


def data_fit() -> Pair:
    """The leukaemia data's MLE and its standard errors."""
    time, event = leukaemia()
    (estimate,), (error,) = fit(time[None], event[None], np.array([1.0, np.median(time)]))
    return estimate, error


def data_wald() -> Iterator[Row]:
    for target, estimate, error in zip(TARGETS, *data_fit(), strict=True):
        low, high = estimate - DEPTH * error, estimate + DEPTH * error
        for part, value in (("length", high - low), ("low", low), ("high", high)):
            yield f"Data table 3, {target}, wald {part}", f"{value:.9g}", "", ""


def data_bootstraps() -> Iterator[Row]:
    """A replicate here is one whole bootstrap."""
    rng, found, n = np.random.default_rng(0), data_fit(), len(leukaemia()[0])
    ends = np.array([bootstrap(*found, n, DATA_RESAMPLES, rng) for _ in range(DATA_BOOTSTRAPS)])
    for at, method in enumerate(("boot-p", "boot-t")):
        low, high = ends[:, at, 0], ends[:, at, 1]
        for part, values in (("length", high - low), ("low", low), ("high", high)):
            yield from means("Data table 3", f"{method} {part}", values)


def main() -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["item", "value", "error", "replicates"])
    for table in TRUTHS:
        for n in SIZES:
            writer.writerows(study_cell(table, n))
    writer.writerows(data_wald())
    writer.writerows(data_bootstraps())


if __name__ == "__main__":
    main()
