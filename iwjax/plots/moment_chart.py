"""Erto's chart of skewness against the coefficient of variation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, Distribution
from iwjax.engine.precision import Numbers
from iwjax.inference.hypotheses import diagnostics
from iwjax.plots import canvas
from iwjax.plots.docstrings import documented
from iwjax.plots.fitted import check_lifetimes

Moments = Distribution | Sample | Numbers

_MOST_POINTS = 2000
_EXCESS = np.geomspace(1e-2, 1e4, canvas.POINTS)
# Each family's shapes: from a skewness off the chart to almost no variation.
_SHAPES = {
    "inverse-weibull": 3 + _EXCESS,
    "log-logistic": 3 + _EXCESS,
    "inverse-gamma": 3 + _EXCESS,
    "log-normal": np.geomspace(2, 1e-2, canvas.POINTS),
    "inverse-gaussian": np.geomspace(1e-4, 1e4, canvas.POINTS),
}


@documented
def moment_ratios(
    data: Moments | Mapping[str, Moments] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The curve of each family with a humped hazard, and the point of `data` among them.

    Args:
        data: A complete sample, a batch of them or a distribution; or several such by name.
    """
    named = data if isinstance(data, Mapping) else {} if data is None else {"data": data}
    for each in named.values():
        if isinstance(each, Distribution):
            check_lifetimes(each, "The coefficient of variation")
    points = {name: diagnostics.moment_ratios(each) for name, each in named.items()}
    ax = canvas.axes(ax, "coefficient of variation", "skewness")
    for index, (name, shapes) in enumerate(_SHAPES.items()):
        curve = diagnostics.moment_ratios(FAMILIES[name](shape=shapes))  # type: ignore[call-arg]
        ax.plot(*curve, label=name, linewidth=1.2 if index else 2, **canvas.style(index))
    corners = [np.array([[0, 1.2], [0, 8]])]
    for index, (name, point) in enumerate(points.items()):
        pairs = np.reshape(point, (2, -1))[:, :_MOST_POINTS]
        corners.append(pairs := pairs[:, np.isfinite(pairs).all(0)])
        label = canvas.literal(name, 32) + ("" if pairs.size else " (no skewness)")
        marker, size = canvas.MARKERS[index % len(canvas.MARKERS)], 7 if pairs.size <= 2 else 3
        canvas.dots(ax, pairs[0], pairs[1], label, marker=marker, markersize=size)
    for which, values in zip("xy", np.concatenate(corners, 1), strict=True):
        canvas.fit_axis(ax, which, values, log=False)
    canvas.legend(ax, "lower right")
    return ax
