"""Kayid and Alshehri (2023): the modified maximum likelihood estimator."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import iwjax
from iwjax.inference.hypotheses.goodness import GoodnessOfFit
from iwjax.reproduce.findings import Figure, Value, joint_error, printed_table

_REPLICATES, _PRINTED_REPLICATES = 200_000, 5000
_TRUTHS = [(1.0, 20.0), (1.1, 2.0), (0.5, 10.0), (1.5, 0.5)]
# The table of each data set's fits, the first of its two figures, and its unit.
_DATA = {
    "repair": (4, 3, "repair time (h)"),
    "flood": (6, 5, "flood level (10⁶ ft³/s)"),
    "remission": (8, 7, "duration of remission"),
}
_MISPRINTED_ENTRIES = [
    (3, "repair", {21: "0.5", 31: "0.3", 41: "0.5"}),
    (7, "remission", {1: "0.158", 11: "0.777"}),
]


def findings() -> Iterator[Value | Figure]:
    yield from _study()
    times = {name: np.asarray(iwjax.datasets.load(name).time) for name in _DATA}
    for table, name, entries in _MISPRINTED_ENTRIES:
        for place, printed in entries.items():
            yield Value(f"Table {table}, entry {place}", printed, times[name][place - 1])
    rows = printed_table("kayid_fits")
    models = dict.fromkeys((row["family"], row["method"]) for row in rows)
    fits = {(f, m): iwjax.fit(list(times.values()), m, family=f) for f, m in models}
    tests = {model: iwjax.gof(fit, n_resamples=999, resolution=0) for model, fit in fits.items()}
    for row in rows:
        model = row["family"], row["method"]
        yield from _fitted(row, fits[model], tests[model])
    for at, (name, (_, number, label)) in enumerate(_DATA.items()):
        mle, mmle = (fits["inverse-weibull", method][at] for method in ("mle", "mmle"))
        both = partial(iwjax.plot.models, times[name], [mle, mmle], show="cdf", label=label)
        yield Figure(f"Figure {number}", f"The {name} data and both fits.", both)
        for side, plot in (("left", iwjax.plot.density), ("right", iwjax.plot.hazard)):
            caption = f"The {plot.__name__} fitted to the {name} data."
            yield Figure(f"Figure {number + 1}, {side}", caption, partial(plot, mmle, label=label))


def _study() -> Iterator[Value | Figure]:
    study = iwjax.Study(
        replicates=_REPLICATES,
        n=[25, 50, 100],
        truth=[iwjax.InverseWeibull(*truth) for truth in _TRUTHS],
        methods=["mle", "mmle"],
    )
    summary = iwjax.simulate(study)
    keys = ["method", "true_shape", "true_scale", "n", "target", "measure"]
    cells = summary.set_index(keys)
    for table, measures in ((1, ("bias", "mse")), (2, ("variance",))):
        for row in printed_table("kayid_study"):
            method, shape, scale, n, target = (row[key] for key in keys[:-1])
            for measure in measures:
                cell = cells.loc[method, float(shape), float(scale), int(n), target, measure]
                item = f"Table {table}, {method} at ({shape}, {scale}), n = {n}, {target} {measure}"
                error = joint_error(cell["mcse"], _REPLICATES, _PRINTED_REPLICATES)
                yield Value(item, row[measure], cell["value"], error)
    for number, target in enumerate(("shape", "scale"), 1):
        caption = f"The MSE of the {target}, from {_REPLICATES:,} replicates."
        yield Figure(f"Figure {number}", caption, partial(iwjax.plot.study, summary, "mse", target))


def _fitted(row: dict[str, str], fit: iwjax.Fit, test: GoodnessOfFit) -> Iterator[Value]:
    at, family = list(_DATA).index(row["data"]), row["family"]
    where = f"Table {_DATA[row['data']][0]}, {family} {row['method']}"
    shape, scale = fit.params["shape"][at], fit.params["scale"][at]
    second, name = {
        "weibull": (scale**-shape, "scale^-shape"),
        "gamma": (1 / scale, "rate"),
    }.get(family, (scale, "scale"))
    yield Value(f"{where}, shape", row["shape"], shape)
    yield Value(f"{where}, {name}", row["second parameter"], second)
    yield Value(f"{where}, AIC", row["AIC"], fit.aic[at])
    yield Value(f"{where}, BIC", row["BIC"], fit.bic[at])
    for key, statistic in test.statistic.items():
        column, remark = f"{key.upper()} p-value", f"calibrated: {test.pvalue[key][at]:.3f}"
        yield Value(f"{where}, {key.upper()}", row[key.upper()], statistic[at])
        yield Value(f"{where}, {column}", row[column], test.pvalue_known[key][at], remark=remark)
