"""A pandas groupby as a batch with one sample for each group."""

import sys
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.errors import DataError, warn

if TYPE_CHECKING:
    import pandas as pd
    from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy


def is_grouped(data: object) -> bool:
    if type(data) is np.ndarray or "pandas" not in sys.modules:
        return False
    from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

    return isinstance(data, SeriesGroupBy | DataFrameGroupBy)


class Groups(NamedTuple):
    """The groups that have any rows, in pandas' order."""

    rows: list[np.ndarray]  # each one's positions in the column
    index: "pd.Index"  # of the column

    @classmethod
    def of(cls, grouped: "SeriesGroupBy | DataFrameGroupBy") -> "Groups":
        numbers = grouped.ngroup().to_numpy(float)
        keyed = np.flatnonzero(numbers >= 0)
        if not len(keyed):
            raise DataError("The groupby has no groups.")
        order = keyed[np.argsort(numbers[keyed], kind="stable")]
        rows = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        return cls(rows, grouped.obj.index)

    def split(self, values: object, name: str) -> list[np.ndarray] | None:
        """One array for each group, from a groupby or a column of the same frame."""
        if values is None:
            return None
        column = _column(values, name) if is_grouped(values) else values
        index = getattr(column, "index", None)
        aligned = not hasattr(index, "equals") or self.index.equals(index)
        if np.shape(column) != self.index.shape or not aligned:  # type: ignore[arg-type]
            raise DataError(
                f"With grouped data, {name} must be a column of the same frame, such as "
                f"frame[{name!r}]."
            )
        array = np.asanyarray(column)
        return [array[rows] for rows in self.rows]

    def warn_of_ungrouped(self) -> None:
        if count := len(self.index) - sum(map(len, self.rows)):
            warn(
                f"Left out {count:,} of {len(self.index):,} rows, whose group is missing. "
                "groupby(..., dropna=False) makes them a group."
            )


def labels_of(data: object) -> "pd.Index | None":
    """The groups' names if `data` is a groupby, in the order of its batch."""
    if not is_grouped(data):
        return None
    sizes = data.size()  # type: ignore[attr-defined]
    if sizes.ndim == 2:  # as_index=False
        sizes = sizes.set_index(list(sizes.columns[:-1])).iloc[:, 0]
    return sizes.index[sizes > 0]


def _column(grouped: "SeriesGroupBy | DataFrameGroupBy", name: str) -> "pd.Series":
    values = grouped.obj
    if values.ndim == 1:
        return values
    keys = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
    named = {key for key in keys if isinstance(key, str | int)}
    columns = [column for column in grouped.head(0).columns if column not in named]
    if len(columns) != 1:
        raise DataError(
            f"Choose one column of the groupby for {name}, as in "
            f"frame.groupby(...)[{(columns or ['hours'])[-1]!r}]. It has: "
            f"{', '.join(map(repr, columns)) or 'none'}."
        )
    return values[columns[0]]
