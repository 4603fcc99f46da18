"""A study's tables of covariates, as plain values that a folder can store."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from iwjax.data.formulas.covariates import Covariates, Labels, Level, read, to_labels
from iwjax.errors import DataError
from iwjax.studies.design.keys import show

if TYPE_CHECKING:
    import pandas as pd

# A declared category stays one, since the order of its levels decides the coefficients.
Column: TypeAlias = Union[tuple[Level, ...], "pd.Categorical"]
Columns: TypeAlias = dict[str, Column]


def read_columns(given: Covariates, names: Iterable[str]) -> Columns:
    """Copies of these columns, all of one length. A single value serves every row."""
    found = {name: _labels(given, name) for name in names}
    rows = max(each.codes.size for each in found.values())
    columns: Columns = {}
    for name, each in found.items():
        if each.codes.size not in (1, rows):
            raise DataError(f"Column {name!r} has {each.codes.size} values, and another {rows}.")
        values = tuple(each.values[code] for code in np.broadcast_to(each.codes, rows))
        columns[name] = declared(values, each.values) if each.declared else values
    return columns


def declared(values: Iterable[Level], levels: Iterable[Level]) -> Column:
    """A category whose levels are in this order."""
    import pandas as pd

    return pd.Categorical(list(values), list(levels))


def row_labels(columns: Columns) -> Iterator[str]:
    """Such as "voltage=20, lot=a"."""
    for row in zip(*columns.values(), strict=True):
        yield ", ".join(f"{name}={show(x)}" for name, x in zip(columns, row, strict=True))


def _labels(given: Covariates, name: str) -> Labels:
    labels = to_labels(read(given, name), name)
    if labels.codes.ndim > 1 or not labels.codes.size:
        raise DataError(f"Column {name!r} must be one list of values, not of shape {labels.shape}.")
    if (missing := np.flatnonzero(labels.codes < 0)).size:
        raise DataError(f"Column {name!r} is missing or not finite at index {missing[0]}.")
    for text in (name, *map(str, labels.values)):
        if not text.isprintable():  # it goes into tables
            raise DataError(f"A column's name and levels must each be one line, unlike {text!r}.")
    return labels
