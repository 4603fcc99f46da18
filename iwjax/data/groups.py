"""A pandas groupby as a batch with one sample for each group."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar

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


def split_groups(grouped: Grouped, columns: Mapping[str, object]) -> dict[str, list[np.ndarray]]:
    """Returns each column that is not None as an array for each group with rows, in pandas' order.

    A column is a groupby, or one of the same frame.
    """
    numbers = grouped.ngroup().to_numpy(float)
    keyed = np.flatnonzero(numbers >= 0)
    if not len(keyed):
        raise DataError("The groupby has no groups.")
    order = keyed[np.argsort(numbers[keyed], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    arrays = {name: _aligned(grouped, x, name) for name, x in columns.items() if x is not None}
    if count := len(grouped.obj) - len(keyed):
        warn(
            f"Left out {count:,} of {len(grouped.obj):,} rows, whose group is missing. "
            "groupby(..., dropna=False) makes them a group."
        )
    return {name: [array[rows] for rows in groups] for name, array in arrays.items()}


def _aligned(grouped: Grouped, values: object, name: str) -> np.ndarray:
    import pandas as pd

    index, column = grouped.obj.index, _column(values, name) if is_grouped(values) else values
    is_reordered = any(isinstance(key, pd.Grouper) for key in _keys(grouped))  # which may sort
    if isinstance(column, pd.Series):
        if column.index.is_unique and index.isin(column.index).all():
            return np.asanyarray(column.reindex(index))
        if column.index.equals(index) and (is_grouped(values) or not is_reordered):
            return np.asanyarray(column)
    elif np.shape(column) == index.shape and not is_reordered:  # type: ignore[arg-type]
        return np.asanyarray(column)
    raise DataError(
        f"The rows of {name} cannot be matched to those of the groups. Pass a column of the same "
        f"groupby, such as frame.groupby(...)[{name!r}]."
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
