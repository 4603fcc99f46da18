"""Each design as a plain simulation of its experiment, unit by unit, and SciPy's likelihood."""

import numpy as np
from scipy import stats

from iwjax import censoring

SHAPE, SCALE, N = 2.0, 3.0, 30
REMOVALS = [3, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 0, 2, 0, 0, 0, 0, 4]
TIMES, SHARES = [2.2, 3.0, 4.5, 7.0], [0.1, 0.25, 0.0]
SCHEMES = {
    "ranked-sets": censoring.RankedSets(3),
    "first-failure": censoring.FirstFailure(3, REMOVALS),
    "hybrid-ii": censoring.HybridII(16, 4.0),
    "unified-hybrid": censoring.UnifiedHybrid(16, 18, 3.9, 4.4),  # each of the four ends some tests
    "progressive-hybrid": censoring.ProgressiveHybrid(REMOVALS, 6.0),
    "inspections": censoring.Inspections(TIMES, SHARES),
}


def lives(rng, *size):
    return SCALE * rng.weibull(SHAPE, size) ** -1


def stopped(life, end):
    return [(x, x) if x <= end else (end, np.inf) for x in life]


def ranked_sets(rng):
    return [(x := np.sort(lives(rng, 3))[i % 3], x) for i in range(N)]


def hybrid_ii(rng):
    life = np.sort(lives(rng, N))
    return stopped(life, 4.0 if life[15] < 4.0 else life[15])


def unified_hybrid(rng):
    """Follows the cases of Balakrishnan et al. (2008)."""
    life = np.sort(lives(rng, N))
    fewest, most = life[15], life[17]
    if fewest < 3.9:
        return stopped(life, min(max(most, 3.9), 4.4))
    return stopped(life, min(most, 4.4) if fewest < 4.4 else fewest)


def withdrawing(rng, group_size, end):
    running, seen = list(lives(rng, N, group_size)), []
    for count in REMOVALS:
        first = int(np.argmin([group.min() for group in running]))
        if (now := running[first].min()) > end:
            break
        seen += stopped(running.pop(first), now)
        for _ in range(count):
            seen += stopped(running.pop(rng.integers(len(running))), now)
    return seen + [unit for group in running for unit in stopped(group, end)]


def inspections(rng):
    running, seen = lives(rng, N), []
    for before, now, share in zip([0, *TIMES], TIMES, [*SHARES, 1], strict=False):
        seen += [(before, now)] * (running <= now).sum()
        running = rng.permutation(running[running > now])
        removed = int(share * len(running))
        seen, running = seen + [(now, np.inf)] * removed, running[removed:]
    return seen


# Each returns the bounds that are seen of every unit's life.
EXPERIMENTS = {
    "ranked-sets": ranked_sets,
    "first-failure": lambda rng: withdrawing(rng, 3, np.inf),
    "hybrid-ii": hybrid_ii,
    "unified-hybrid": unified_hybrid,
    "progressive-hybrid": lambda rng: withdrawing(rng, 1, 6.0),
    "inspections": inspections,
}


def loglik(name, law, lower, upper):
    if name == "ranked-sets":
        rank = np.arange(len(lower)) % 3 + 1
        return np.sum(stats.beta(rank, 4 - rank).logpdf(law.cdf(lower)) + law.logpdf(lower))
    exact = lower == upper
    chances = law.cdf(upper[~exact]) - law.cdf(lower[~exact])
    return law.logpdf(lower[exact]).sum() + np.log(chances).sum()
