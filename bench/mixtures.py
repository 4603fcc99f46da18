"""Two well-separated inverse Weibulls at n = 200. The peers fit Weibulls, so they get 1/time."""

from importlib.util import find_spec

import numpy as np

import iwjax
from bench.timing import Row, agree, race
from tests.mixture_oracle import CASES

CASE, LOOPED = CASES["separated"], 8


def in_order(first, second, weight):
    """Our parameters, from two Weibulls' (scale, shape) and the weight of the first."""
    if first[0] < second[0]:
        first, second, weight = second, first, 1 - weight
    return first[1], 1 / first[0], second[1], 1 / second[0], weight


def surpyval_fit(time):
    from surpyval import MixtureModel, Weibull

    model = MixtureModel(dist=Weibull, m=2)
    model.fit(1 / time)
    return in_order(*model.params, model.w[0])


def reliability_fit(time):
    from reliability.Fitters import Fit_Weibull_Mixture

    fit = Fit_Weibull_Mixture(1 / time, show_probability_plot=False, print_results=False)
    return in_order((fit.alpha_1, fit.beta_1), (fit.alpha_2, fit.beta_2), fit.proportion_1)


def run(quick):
    x, rows = CASE.draw(2**11 if quick else 2**13, 200)[0], []
    for package, fit in (("surpyval", surpyval_fit), ("reliability", reliability_fit)):
        if not find_spec(package):
            continue
        mine, loop = race(
            lambda: list(iwjax.fit(x, family=CASE.family).params.values()),
            lambda fit=fit: np.transpose(list(map(fit, x[:LOOPED]))),
            rounds=3,
        )
        agree(mine.result, loop.result, 1e-3)
        workload, rate = f"two components, {len(x):,} × 200", f"{len(x) / mine.best:,.0f} fits/s"
        theirs, first = loop.best * len(x) / LOOPED, None if rows else mine.first
        rows.append(Row(workload, f"{package} loop", mine.best, theirs, 200, first, rate))
    return rows
