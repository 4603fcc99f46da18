"""Muhammed and Muhammed: estimates and intervals under exponential random censoring."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import iwjax
from iwjax.reproduce.findings import Figure, Value, curves, joint_error, printed_table, share_error

_REPLICATES, _PRINTED_REPLICATES = 20_000, 1000
_BOOTSTRAPPED, _RESAMPLES = 400, 199  # the paper does not give its own count of resamples
_DATA_RESAMPLES = 9999  # as in each replicate of independent/muhammed.csv
_TRUTHS = {"1": (0.9, 1.0, 0.3), "2": (1.9, 2.0, 0.3), "3": (2.5, 4.2, 0.1)}  # by table
_INTERVALS = ("wald", "boot-p", "boot-t")
_ENDS = {"low": 0.025, "high": 0.975}
_CELL = ["true_shape", "n", "target"]


def findings() -> Iterator[Value | Figure]:
    yield from _shapes()
    yield from _study()
    yield from _leukaemia()


def _shapes() -> Iterator[Figure]:
    steps, mixed = (0.5, 1.0, 2.0, 3.0), [(0.5, 1.0), (1.5, 0.5), (2.0, 1.0), (3.0, 2.0)]
    figures = [
        ("pdf", [(1.0, scale) for scale in steps]),
        ("pdf", mixed),
        ("hazard", [(shape, 1.0) for shape in steps]),
        ("hazard", mixed),
    ]
    for number, (function, pairs) in enumerate(figures, 1):
        dists = {f"shape {a:g}, scale {b:g}": iwjax.InverseWeibull(a, b) for a, b in pairs}
        caption = "The parameters that vary are our choice."
        yield Figure(f"Figure {number}", caption, partial(curves, dists, function, 5))


def _study() -> Iterator[Value]:
    truths = [
        {"shape": shape, "scale": scale, "censoring": iwjax.censoring.Exponential(rate)}
        for shape, scale, rate in _TRUTHS.values()
    ]
    design = partial(iwjax.Study, truth=truths, n=[35, 50, 80, 100, 150], transform="none")
    # A replicate with its resamples costs hundreds of fits, so the bootstraps get fewer.
    plain = design(replicates=_REPLICATES, intervals="wald", keep_estimates=True).run()
    resampled = design(replicates=_BOOTSTRAPPED, intervals=_INTERVALS[1:], n_resamples=_RESAMPLES)
    estimates = plain.estimates().groupby(_CELL)["estimate"]
    figures = {
        (row.true_shape, row.n, row.target, f"{row.interval} {row.measure}".strip()): row
        for summary in (iwjax.simulate(resampled), plain.summary)
        for row in summary.fillna({"interval": ""}).itertuples()
    }
    for row in printed_table("muhammed_study"):
        cell = (_TRUTHS[row["table"]][0], int(row["n"]), row["target"])
        where = f"Study table {row['table']}, n = {row['n']}, {row['target']}"
        for column in ("mean", "mse", "bias", *(f"{name} length" for name in _INTERVALS)):
            ours = figures[*cell, column]
            error = joint_error(ours.mcse, ours.replicates, _PRINTED_REPLICATES)
            yield Value(
                f"{where}, {column}", row[column], ours.value, error, replicates=ours.replicates
            )
        yield from _as_percentiles(where, row, estimates.get_group(cell).to_numpy())
        wald, *others = (figures[*cell, f"{method} coverage"].value for method in _INTERVALS)
        error = share_error(wald, _REPLICATES, _PRINTED_REPLICATES)
        remark = "boot-p {:.0%}, boot-t {:.0%}".format(*others)
        item = f"{where}, wald coverage"
        yield Value(item, row["coverage"], 100 * wald, 100 * error, remark, _REPLICATES)


def _as_percentiles(where: str, row: dict[str, str], estimates: np.ndarray) -> Iterator[Value]:
    """All three printed intervals behave as the middle 95% of the estimates themselves."""
    for end, share in _ENDS.items():
        below, value, above = np.quantile(estimates, share + np.array([-0.01, 0, 0.01]))
        error = (above - below) / 0.02 * share_error(share, _REPLICATES, _PRINTED_REPLICATES)
        for method in _INTERVALS:
            item = f"{where}, {method} {end}, read as the estimates' {share:.1%} point"
            yield Value(item, row[f"{method} {end}"], value, error, replicates=_REPLICATES)


def _leukaemia() -> Iterator[Value | Figure]:
    data = iwjax.datasets.load("leukaemia")
    time, event = np.asarray(data.time), np.asarray(data.event, bool)
    fit = iwjax.fit(data, censoring="exponential")
    by_equation = (~event).sum() / time[~event].sum()
    yield Value("Equation 9, rate", f"{by_equation:.4f}", fit.params["censoring_rate"])

    for family, values, statistic, pvalue in (
        ("inverse-weibull", time[event], "0.2092", "0.2907"),
        ("exponential", time[~event], "0.17377", "0.3664"),
    ):
        test = iwjax.gof(iwjax.fit(values, family=family), n_resamples=999, resolution=0)
        where, remark = f"Data table 2, {family} alone", f"calibrated: {test.pvalue['ks']:.3f}"
        yield Value(f"{where}, KS", statistic, test.statistic["ks"])
        yield Value(f"{where}, KS p-value", pvalue, test.pvalue_known["ks"], remark=remark)

    confint = partial(iwjax.confint, fit, n_resamples=_DATA_RESAMPLES, transform="none")
    found = {method: confint(method) for method in _INTERVALS}
    for row in printed_table("muhammed_fit"):
        where = f"Data table 3, {row['target']}"
        yield Value(f"{where}, estimate", row["estimate"], fit.params[row["target"]])
        for method, interval in found.items():
            low, high = interval[row["target"]]
            for part, value in (("length", high - low), ("low", low), ("high", high)):
                column = f"{method} {part}"
                yield Value(f"{where}, {column}", row[column], value, replicates=1)

    caption = (
        "The censored fit against the Kaplan-Meier curve. Its calibrated Kolmogorov-Smirnov "
        f"p-value, the test that is valid here, is {iwjax.gof(fit, resolution=0).pvalue['ks']:.3f}."
    )
    cdf = partial(iwjax.plot.cdf, fit, band=None, label="leukaemia-free months")
    yield Figure("Figure 3 of section 6", caption, cdf)
