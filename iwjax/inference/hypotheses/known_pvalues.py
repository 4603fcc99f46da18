"""The p-values that would be right had the parameters not been estimated. On the host, in NumPy."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special, stats

from iwjax.data.sample import Sample
from iwjax.objectives.edf import Statistics


def known_pvalues(sample: Sample, observed: Statistics) -> Statistics:
    """Returns the p-values of complete samples, and `nan` for censored ones, which have none."""
    time, weights, event = map(np.asarray, (sample.time, sample.weights, sample.event))
    ks, cvm, ad = (np.asarray(each, float) for each in observed)
    usable = (event | (weights == 0)).all(-1) & ~np.isnan(ks)
    n = np.where(usable, weights.sum(-1), 2).astype(int)
    ordered = np.sort(np.where(weights > 0, time, np.nan), -1)
    tied = (ordered[..., 1:] == ordered[..., :-1]).any(-1) | (weights > 1).any(-1)
    with np.errstate(all="ignore"):
        pvalues = (
            np.where(tied, special.kolmogorov(np.sqrt(n) * ks), stats.kstwo.sf(ks, n)),
            np.vectorize(_cramer_von_mises, otypes=[float])(cvm, n),
            _anderson_darling(ad, n),
        )
    return Statistics(*(np.where(usable, np.clip(p, 0, 1), np.nan)[()] for p in pvalues))


def _cramer_von_mises(statistic: float, n: int) -> float:
    """Returns the p-value by Csörgő and Faraway's expansion, through SciPy's test of a sample."""
    if n == 1:
        return 1 - 2 * math.sqrt(max(statistic - 1 / 12, 0))
    if not statistic < 3:  # the series loses its digits; this is the limit's leading term
        return math.sqrt(2) * math.erfc(math.pi * math.sqrt(statistic / 2))
    middles = (np.arange(n) + 0.5) / n
    shrunk = 1 - math.sqrt(max(statistic - 1 / (12 * n), 0) / (middles @ middles))
    return stats.cramervonmises(shrunk * middles, "uniform").pvalue


def _anderson_darling(z: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Returns the p-value by Marsaglia and Marsaglia's (2004) fit, with their correction for n."""
    low = polyval(z, (2.00012, 0.247105, -0.0649821, 0.0347962, -0.011672, 0.00168691))
    high = polyval(z, (1.0776, -2.30695, 0.43424, -0.082433, 0.008056, -0.0003146))
    x = np.where(z < 2, np.exp(-1.2337141 / z) / np.sqrt(z) * low, np.exp(-np.exp(high)))

    knot = 0.01265 + 0.1757 / n
    t = x / knot
    first = np.sqrt(t) * (1 - t) * (49 * t - 102) * polyval(1 / n, (6e-5, 0.00078, 0.0037))
    middle = polyval(
        (x - knot) / (0.8 - knot), (-0.00022633, 6.54034, -14.6538, 14.458, -8.259, 1.91864)
    ) * (0.04213 + 0.01365 / n)
    last = polyval(x, (-130.2137, 745.2337, -1705.091, 1950.646, -1116.360, 255.7844))
    correction = np.where(x > 0.8, last, np.where(x < knot, first, middle)) / n
    # Their fit levels off at 0.0006/n; far out, the limit's leading term does not.
    return np.where(z > 7, math.sqrt(3) * special.erfc(np.sqrt(z)), 1 - x - correction)
