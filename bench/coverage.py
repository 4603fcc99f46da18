"""Measured coverage of each interval method, as the table in docs/intervals.md.

Run `python -m bench.coverage`. It is no benchmark, so `python -m bench` leaves it out.
"""

import warnings

import numpy as np

import iwjax
from iwjax import censoring

REPLICATES, RESAMPLES = 10_000, 199
METHODS = ("exact", "boot-t", "profile", "bca", "wald", "boot-p")
DESIGNS = {
    "complete, n = 8": ((1.5, 2), 8, None),
    "Type II, 8 of 32": ((1.5, 2), 32, censoring.TypeII(8)),
    "random, n = 35, (0.9, 1, 0.3)": ((0.9, 1), 35, censoring.Exponential(0.3)),
    "random, n = 35, (1.9, 2, 0.3)": ((1.9, 2), 35, censoring.Exponential(0.3)),
    "random, n = 35, (2.5, 4.2, 0.1)": ((2.5, 4.2), 35, censoring.Exponential(0.1)),
    "Type I, about 7 of 35": ((1.5, 2), 35, censoring.TypeI(1.45)),
}


def coverage(fit, method, truth):
    try:
        found = iwjax.confint(fit, method, n_resamples=RESAMPLES, seed=2)
    except iwjax.DataError:  # the method does not apply
        return ""
    inside = [
        (found[k].low <= v) & (v <= found[k].high)
        for k, v in zip(("shape", "scale"), truth, strict=True)
    ]
    return ", ".join(f"{100 * np.mean(each[fit.ok]):.1f}" for each in inside)


def main():
    warnings.simplefilter("ignore", iwjax.IwjaxWarning)
    print("| Design |", " | ".join(f"`{method}`" for method in METHODS), "|")
    print("|---" * (1 + len(METHODS)) + "|")
    for name, (truth, n, scheme) in DESIGNS.items():
        data = iwjax.draw(iwjax.InverseWeibull(*truth), n, REPLICATES, scheme, seed=1)
        fit = iwjax.fit(data, censoring="exponential" if name.startswith("random") else None)
        print(
            f"| {name} |",
            " | ".join(coverage(fit, method, truth) for method in METHODS),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
