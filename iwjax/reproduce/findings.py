"""What a paper's module yields: values beside the printed ones, and figures."""

import csv
import math
from collections.abc import Mapping
from importlib.resources import files
from typing import NamedTuple, SupportsFloat

import numpy as np
from matplotlib.axes import Axes

from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.plots import canvas
from iwjax.plots.figures import Panel

_WORDS = {"pdf": "density", "hazard": "hazard", "mrl": "mean residual life"}


class Value(NamedTuple):
    item: str
    printed: str  # as text, since its last digit sets the tolerance
    computed: SupportsFloat
    error: float | None = None  # the Monte Carlo error of the difference, if either is simulated
    remark: str = ""
    replicates: float = math.inf  # behind ours, to compare it with an independent simulation


class Figure(NamedTuple):
    title: str
    caption: str
    panel: Panel


def printed_table(name: str) -> list[dict[str, str]]:
    text = (files("iwjax.reproduce") / "printed" / f"{name}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def joint_error(mcse: float, ours: float, theirs: float) -> float:
    """Returns the error of a difference between two simulations, from the error of ours."""
    return mcse * math.sqrt(1 + ours / theirs)


def share_error(share: Array | float, *counts: int) -> float:
    """Returns the error of a difference in a proportion, simulated once for each of `counts`."""
    return math.sqrt(share * (1 - share) * sum(1 / count for count in counts))


def curves(dists: Mapping[str, Distribution], function: str, last: float, ax: Axes) -> None:
    """Draws one function of each distribution from 0 to `last`, for a figure with no data."""
    canvas.axes(ax, "value", _WORDS[function])
    grid = np.linspace(last / canvas.POINTS, last, canvas.POINTS)
    for index, (name, dist) in enumerate(dists.items()):
        ax.plot(grid, getattr(dist, function)(grid), label=name, **canvas.style(index))
    ax.set(xlim=(0, last), ylim=(0, None))
    canvas.legend(ax)
