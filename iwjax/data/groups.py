"""A pandas groupby as a batch with one sample for each group."""

import sys
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard, TypeVar

import numpy as np

from iwjax.errors import DataError, warn

if TYPE_CHECKING:
    import pandas as pd
    from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

Grouped: TypeAlias = "SeriesGroupBy | DataFrameGroupBy"

T = TypeVar("T")


def is_grouped(data: object) -> TypeGuard[Grouped]:
    if type(data) is np.ndarray or "pandas" not in sys.modules:
        return False
    from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

    return isinstance(data, SeriesGroupBy | DataFrameGroupBy)


class Groups(NamedTuple):
    """The groups that have any rows, in pandas' order."""

    rows: list[np.ndarray]  # each one's positions in the column
    index: "pd.Index"  # of the column
    is_reordered: bool  # whether pandas may have sorted the column, as it does for a `Grouper`

    @classmethod
    def of(cls, grouped: Grouped) -> "Groups":
        numbers = grouped.ngroup().to_numpy(float)
        keyed = np.flatnonzero(numbers >= 0)
        if not len(keyed):
            raise DataError("The groupby has no groups.")
        order = keyed[np.argsort(numbers[keyed], kind="stable")]
        rows = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        is_reordered = any(isinstance(key, sys.modules["pandas"].Grouper) for key in _keys(grouped))
        return cls(rows, grouped.obj.index, is_reordered)

    def split(self, values: object, name: str) -> list[np.ndarray] | None:
        """Returns one array for each group, from a groupby or a column of the same frame."""
        if values is None:
            return None
        array = np.asanyarray(self._aligned(values, name))
        return [array[rows] for rows in self.rows]

    def _aligned(self, values: object, name: str) -> object:
        column = _column(values, name) if is_grouped(values) else values
        if isinstance(column, sys.modules["pandas"].Series):
            index = column.index
            if index.is_unique and self.index.isin(index).all():
                return column.reindex(self.index)
            if index.equals(self.index) and (is_grouped(values) or not self.is_reordered):
                return column
        elif np.shape(column) == self.index.shape and not self.is_reordered:  # type: ignore[arg-type]
            return column
        raise DataError(
            f"The rows of {name} cannot be matched to those of the groups. Pass a column of the "
            f"same groupby, such as frame.groupby(...)[{name!r}]."
        )

    def warn_of_ungrouped(self) -> None:
        if count := len(self.index) - sum(map(len, self.rows)):
            warn(
                f"Left out {count:,} of {len(self.index):,} rows, whose group is missing. "
                "groupby(..., dropna=False) makes them a group."
            )


def labels_of(data: object) -> "pd.Index | None":
    """Returns the groups' names in the order of the batch, or None unless `data` is a groupby."""
    if not is_grouped(data):
        return None
    sizes = data.size()
    if sizes.ndim == 2:  # as_index=False
        sizes = sizes.set_index(list(sizes.columns[:-1])).iloc[:, 0]
    return sizes.index[sizes > 0]


def in_order_of(labels: "pd.Index", values: T, what: str) -> T:
    """Returns a Series of the groups' values in the order of `labels`, and all else unchanged."""
    import pandas as pd

    if not isinstance(values, pd.Series):
        return values
    wanted, own = set(labels), set(values.index)
    if values.index.is_unique and wanted <= own:
        return values.reindex(labels)
    if isinstance(values.index, pd.RangeIndex) or not wanted & own:  # its labels are not groups
        return values
    raise DataError(f"{what} is a Series, but does not have one value for each group's label.")


def _keys(grouped: Grouped) -> list[object]:
    return grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]


def _column(grouped: Grouped, name: str) -> "pd.Series":
    values = grouped.obj
    if values.ndim == 1:
        return values
    named = {key for key in _keys(grouped) if isinstance(key, str | int)}
    columns = [column for column in grouped.head(0).columns if column not in named]
    if len(columns) != 1:
        raise DataError(
            f"Choose one column of the groupby for {name}, as in "
            f"frame.groupby(...)[{(columns or ['hours'])[-1]!r}]. It has: "
            f"{', '.join(map(repr, columns)) or 'none'}."
        )
    return values[columns[0]]
