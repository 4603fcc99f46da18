"""Covariates as the plots see them: places along an axis, and conditions to draw a fit at."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from iwjax.data.formulas import Covariates, column
from iwjax.data.formulas.covariates import Column, Level, is_category, to_labels, to_numbers
from iwjax.errors import DataError, check_choice
from iwjax.plots import canvas
from iwjax.plots.ticks import written

Conditions = dict[str, np.ndarray]  # numbers or levels, in columns of one length

_MOST_NAMED = 40


class Covariate(NamedTuple):
    """A value for each unit: a number, or else its place among the `levels`."""

    name: str
    places: np.ndarray
    levels: tuple[Level, ...] = ()

    @staticmethod
    def of(name: str, values: Column, kept: np.ndarray, category: bool = False) -> "Covariate":
        """Of the rows that are `kept`. A missing value is `nan`."""
        levels: tuple[Level, ...] = ()
        if category or is_category(values):
            labels = to_labels(values, name)
            levels, places = labels.values, labels.recoded(range(len(labels.values)))
        else:
            places = np.asarray(to_numbers(values, name), float)
        return Covariate(name, np.broadcast_to(places, kept.shape)[kept], levels)

    def values_at(self, places: np.ndarray) -> np.ndarray:
        return np.array(self.levels, object)[places.astype(int)] if self.levels else places

    def typical(self, weights: np.ndarray) -> np.ndarray:
        """The median or the commonest level: either way, a value that some unit has."""
        distinct, index = np.unique(self.places, return_inverse=True)
        counts = np.bincount(index, weights)
        median = np.searchsorted(counts.cumsum(), counts.sum() / 2)
        return self.values_at(distinct[[counts.argmax() if self.levels else median]])

    @property
    def skewed(self) -> bool:
        """Whether it is positive, and a linear axis would crowd half the units into a corner."""
        low, median, high = np.nanquantile(self.places, [0, 0.5, 1])
        return bool(0 < low < high / 20 and median < high / 8)

    def fit_axis(self, ax: Axes, places: np.ndarray, log: bool) -> None:
        """Make the x axis hold these places, or else name the levels."""
        if not self.levels:
            canvas.fit_axis(ax, "x", places, log)
            return
        ticks = range(0, len(self.levels), -(-len(self.levels) // _MOST_NAMED))
        names = [canvas.literal(self.levels[i], 20) for i in ticks]
        crowded = len(names) * max(map(len, names)) > 45
        ax.set_xticks(ticks, names, rotation=90 * crowded, usetex=False, parse_math=True)
        ax.set_xlim(-0.6, len(self.levels) - 0.4)


def columns_given(at: Covariates | None, names: Sequence[str]) -> Conditions:
    """Those of the covariates `names` that `at` gives, each as a list of its own length."""
    if at is None:
        return {}
    if not isinstance(at, Mapping) and not hasattr(at, "columns"):
        raise DataError(f"at must be a frame, or a dict such as {{'temp': 130}}, not {at!r}.")
    keys = [str(key) for key in (at if isinstance(at, Mapping) else at.columns)]
    if not set(names) <= set(keys):  # a misspelt name must not leave its covariate at the default
        for key in keys:
            check_choice("covariate", key, names)
    given = {name: np.atleast_1d(column(at, name)) for name in names if name in keys}
    for name, values in given.items():
        if values.ndim > 1 or not values.size:
            raise DataError(f"at must give {name!r} one value or a list of them.")
        if values.dtype != object and not np.isfinite(values).all():
            raise DataError(f"at has a value of {name!r} that is missing or infinite.")
    return given


def aligned(columns: Conditions) -> Conditions:
    """With each single value repeated for every row."""
    lengths = {name: len(values) for name, values in columns.items() if len(values) > 1}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns of at differ in length: {lengths}.")
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def described(conditions: Conditions, named: bool = True) -> list[str]:
    """Each row in words, such as "temp = 150, lot = a", ready for matplotlib."""
    columns = [
        [f"{canvas.literal(name, 24)} = " * named + _text(value) for value in values]
        for name, values in conditions.items()
    ]
    return [", ".join(row) for row in zip(*columns, strict=True)] or ["all units"]


def _text(value: Level) -> str:
    return canvas.literal(written(value, 6) if isinstance(value, float) else value, 24)
