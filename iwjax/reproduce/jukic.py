"""Jukić and Marković (2010): least squares with three parameters."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

import iwjax
from iwjax.plots import canvas
from iwjax.reproduce.findings import Figure, Value, curves

# Table 2: each plotting position's constant, then the shape, scale and sum of squares.
_TABLE = {
    "mean rank": (0.0, "1.11430", "68.7775", "0.0223877"),
    "median rank": (0.5, "1.22757", "71.0390", "0.0249334"),
    "Benard": (0.3, "1.17909", "70.1115", "0.0238659"),
}
_MURTHY = iwjax.InverseWeibull(1.23, 61.8)


def findings() -> Iterator[Value | Figure]:
    days = np.sort(iwjax.datasets.load("photocopier").time)
    rank = np.arange(1, len(days) + 1)
    # The paper has 14 values, but its figures come from positions for 15.
    cases = [(n, name) for n in (14, 15) for name in _TABLE]
    heights = np.array([(rank - (c := _TABLE[name][0])) / (n + 1 - 2 * c) for n, name in cases])
    fits = iwjax.fit_curve(np.tile(days, (len(cases), 1)), heights, loc="free")
    for at, (n, name) in enumerate(cases):
        where, (_, shape, scale, squares) = f"Table 2, {name}, positions for n = {n}", _TABLE[name]
        # Printed as a bare 0, which would let anything below 1 agree.
        yield Value(f"{where}, loc", "0.0000", fits.params["loc"][at])
        yield Value(f"{where}, shape", shape, fits.params["shape"][at])
        yield Value(f"{where}, scale", scale, fits.params["scale"][at])
        yield Value(f"{where}, sum of squares", squares, fits.objective[at])

    line = iwjax.fit(days, "probability-plot", positions="mean")
    yield Value("Section 3, Murthy's fit, shape", "1.23", line.params["shape"])
    yield Value("Section 3, Murthy's fit, scale", "61.8", line.params["scale"])
    at = cases.index((15, "mean rank"))
    residuals = _MURTHY.cdf(days) - heights[at]
    item = "Section 3, Murthy's fit, positions for n = 15, sum of squares"
    yield Value(item, "0.0528198", residuals @ residuals)

    shapes = {f"shape {shape:g}": iwjax.InverseWeibull(shape, 1.2) for shape in (0.5, 1, 2, 3)}
    caption = "Densities at scale 1.2. The shapes are our choice."
    yield Figure("Figure 1", caption, partial(curves, shapes, "pdf", 4))
    caption = "The mean ranks, for n = 15 as in the paper, with its fit and that of Murthy et al."
    yield Figure("Figure 2", caption, partial(_both_fits, fits[at]))


def _both_fits(fit: iwjax.Fit, ax: Axes) -> None:
    iwjax.plot.cdf(fit, band=None, label="days to failure", ax=ax)
    grid = np.linspace(*ax.get_xlim(), canvas.POINTS)
    ax.plot(grid, _MURTHY.cdf(grid), label="Murthy et al.", **canvas.style(1))
    canvas.legend(ax)
