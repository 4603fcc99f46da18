"""The papers' figures of distributions that have no data, which `iwjax.plot` does not draw."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from iwjax.distributions import Distribution
from iwjax.plots import canvas

_WORDS = {"pdf": "density", "hazard": "hazard", "mrl": "mean residual life"}


def curves(dists: Mapping[str, Distribution], function: str, last: float, ax: Axes) -> None:
    """One function of each distribution, from 0 to `last`."""
    canvas.axes(ax, "value", _WORDS[function])
    grid = np.linspace(last / canvas.POINTS, last, canvas.POINTS)
    for index, (name, dist) in enumerate(dists.items()):
        ax.plot(grid, getattr(dist, function)(grid), label=name, **canvas.style(index))
    ax.set(xlim=(0, last), ylim=(0, None))
    canvas.legend(ax)
