"""The covariates of a lasso, as one matrix of numbers with a name for each column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.formulas.covariates import Labels, is_category, read, to_numbers
from iwjax.data.sample import owned
from iwjax.engine.batch.dispatch import aligned_empty
from iwjax.engine.precision import Array, Numbers, as_floats
from iwjax.errors import DataError, check_choice

_BLOCK = 2**16  # elements that are standardised at a time, so that they stay in cache
_RESOLUTION = 1e-13  # a column that varies by less than this share of its size is constant


@dataclass(frozen=True)
class CandidateColumns:
    """Columns of numbers. A category has one for each level, or with two levels one in all."""

    values: np.ndarray  # (*batch, columns, rows)
    names: list[str]
    sources: list[str]  # the covariate that each column comes from
    categories: dict[str, Labels]
    flags: frozenset[str] = frozenset()  # the columns of true and false

    @property
    def numeric(self) -> list[str]:
        """Returns the names of the covariates that are measured."""
        return [x for x in self.sources if x not in self.categories and x not in self.flags]

    @classmethod
    def read(cls, covariates: Covariates | Numbers, rows: int) -> CandidateColumns:
        """Returns the columns of a frame, a dict, or an array with a row for each unit."""
        if _is_named(covariates):
            found = cls._of_named(cast(Covariates, covariates), rows)
        else:
            if isinstance(covariates, np.ma.MaskedArray):
                covariates = np.ma.filled(covariates.astype(float), np.nan)
            matrix = np.asarray(as_floats(covariates, "covariates"), float)
            if matrix.ndim < 2:
                raise DataError(
                    "An array of covariates needs a row for each unit and a column for each "
                    f"covariate, but has the shape {matrix.shape}."
                )
            names = [f"x{i}" for i in range(matrix.shape[-1])]
            found = cls(np.asarray(owned(matrix)).swapaxes(-1, -2), names, names, {})
        width, length = found.values.shape[-2:]
        if length != rows:
            hint = " An array needs a row for each unit: transpose it." * (width == rows)
            raise DataError(f"The covariates have {length:,} rows, and the data {rows:,}.{hint}")
        if not width:
            raise DataError("The covariates have no columns to choose from.")
        return found

    @classmethod
    def _of_named(cls, covariates: Covariates, rows: int) -> CandidateColumns:
        keys = list(covariates if isinstance(covariates, Mapping) else covariates.columns)
        variables = _checked_names(map(str, keys))
        if not isinstance(covariates, Mapping) and all(map(_is_plain, covariates.dtypes)):
            return cls(np.array(covariates.to_numpy(), float).T, variables, variables, {})
        columns, categories = list[tuple[str, str, np.ndarray]](), {}
        flags = set()
        for name, key in zip(variables, keys, strict=True):
            column = read({name: covariates[key]}, name)
            if isinstance(column, Labels) and is_category(column) and not _is_flag(column):
                categories[name] = column
                columns += [(own, name, x) for own, x in _indicators(name, column).items()]
            else:
                columns.append((name, name, np.asarray(to_numbers(column, name), float)))
                flags |= {name} if is_category(column) else set()
            if column.shape[-1:] != (rows,):
                length = (1, *column.shape)[-1]
                raise DataError(f"Column {name!r} has {length:,} rows, and the data {rows:,}.")
        if not columns:
            return cls(np.zeros((0, rows)), [], [], {})
        names, sources, arrays = zip(*columns, strict=True)
        try:
            shape = np.broadcast_shapes(*(shapes := {each.shape for each in arrays}))
        except ValueError:
            raise DataError(f"The covariates' shapes do not broadcast: {sorted(shapes)}.") from None
        values = np.stack(
            [x if x.shape == shape else np.broadcast_to(x, shape) for x in arrays], -2
        )
        return cls(values, _checked_names(names), list(sources), categories, frozenset(flags))

    def places_of(self, names: str | Iterable[str]) -> np.ndarray:
        """Returns whether each column has one of these names, or comes from such a covariate."""
        listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        choices = dict.fromkeys(self.sources + self.names)
        wanted = {check_choice("column", str(name), choices) for name in listed}
        pairs = zip(self.names, self.sources, strict=True)
        return np.array([name in wanted or source in wanted for name, source in pairs])

    def of(self, batch_shape: tuple[int, ...], index: tuple) -> CandidateColumns:
        """Returns the columns of some data sets of a batch."""

        def pick(array: np.ndarray, axes: int) -> np.ndarray:
            whole = np.broadcast_to(array, batch_shape + array.shape[-axes:])
            return whole[(*index, *[slice(None)] * axes)]

        labels = {k: x._replace(codes=pick(x.codes, 1)) for k, x in self.categories.items()}
        return replace(self, values=pick(self.values, 2), categories=labels)

    def covariates(self, places: Iterable[int]) -> dict[str, object]:
        """Returns the covariates from which the columns at these places come."""
        sources = {self.sources[place]: place for place in places}
        return {k: self.categories.get(k) or self.values[..., i, :] for k, i in sources.items()}


def as_named(covariates: Covariates | Numbers, rows: int) -> Covariates:
    """Returns the covariates as a frame or a dict, if they are an array."""
    if _is_named(covariates):
        return cast(Covariates, covariates)
    columns = CandidateColumns.read(covariates, rows)
    return columns.covariates(range(len(columns.names)))


def standardise(values: np.ndarray, weights: Array) -> tuple[np.ndarray, ...]:
    """Returns the standardised columns of each data set, their means and standard deviations.

    A constant column gets zeros and a deviation of 0. One that is not finite gets `nan` for both.
    """
    count, (width, rows) = max(len(values), len(weights)), values.shape[1:]
    columns = aligned_empty((count, width, rows), values.dtype)
    means, deviations = np.empty((2, count, width))
    step = max(_BLOCK // rows, 1)
    with np.errstate(all="ignore"):
        for i, start in np.ndindex(count, -(-width // step)):
            own, part = weights[i % len(weights)], slice(start * step, (start + 1) * step)
            given, out, shares = values[i % len(values), part], columns[i, part], own / own.sum()
            # From a row of its own and in units of its range, so that no origin or unit is lost.
            origin = given[:, own.argmax()]
            np.subtract(given, origin[:, None], out=out)
            out[:, own == 0] = 0
            reach = np.maximum(out.max(1), -out.min(1))
            out /= np.where(reach <= _RESOLUTION * np.abs(origin), np.inf, reach)[:, None]
            out -= (centre := np.einsum("ij,j", out, shares))[:, None]
            spread = np.sqrt(np.einsum("ij,ij,j->i", out, out, shares))
            out /= np.where(spread > 0, spread, 1)[:, None]
            means[i, part], deviations[i, part] = origin + reach * centre, reach * spread
    return columns, means, deviations


def clear_duplicates(columns: np.ndarray, penalised: np.ndarray) -> None:
    """Sets to 0 each penalised one of these standardised columns that repeats one before it."""
    marks = np.abs(
        np.einsum("ij,j", columns, np.random.default_rng(0).normal(size=columns.shape[1]))
    )
    order = np.flatnonzero(penalised)[np.argsort(marks[penalised])]
    starts = np.flatnonzero(np.diff(marks[order], prepend=-1, append=np.inf) > 1e-9)
    for run in np.flatnonzero(np.diff(starts) > 1):
        first, *others = np.sort(order[starts[run] : starts[run + 1]])
        for other in others:
            if min(np.abs(columns[other] + s * columns[first]).max() for s in (1, -1)) < 1e-10:
                columns[other] = 0


def independent(columns: np.ndarray, places: np.ndarray, weights: Array) -> np.ndarray:
    """Returns the `places` without any whose standardised column depends on those before it."""
    rows = columns[places]
    gram, kept = rows * (weights / weights.sum()) @ rows.T, np.zeros(len(places), bool)
    for i in range(len(places)):
        if gram[i, i] > 1e-10:
            kept[i] = True
            gram[i + 1 :, i + 1 :] -= np.outer(gram[i, i + 1 :], gram[i, i + 1 :] / gram[i, i])
    return places[kept]


def _is_named(covariates: object) -> bool:
    return isinstance(covariates, Mapping) or hasattr(covariates, "columns")


def _is_plain(dtype: object) -> bool:
    """Returns whether a frame's column of this type becomes floats, with `nan` for its gaps."""
    if isinstance(dtype, np.dtype):
        return dtype.kind in "iuf"
    return type(dtype).__name__ in ("Float64", "Float32", "Int64", "Int32")  # those of polars


def _is_flag(column: Labels) -> bool:
    return not column.declared and all(isinstance(each, bool) for each in column.values)


def _indicators(name: str, column: Labels) -> dict[str, np.ndarray]:
    """Returns a column of 0 and 1 for each level, so that no selection depends on their order.

    Of two levels, the second says all.
    """
    levels, missing = column.values, np.where(column.codes < 0, np.nan, 0)
    if len(levels) > max(column.codes.size / 2, 2):
        example = next((each for each in levels[::-1] if isinstance(each, str)), levels[0])
        raise DataError(
            f"Column {name!r} has {len(levels):,} different labels, such as {example!r}: too many "
            "for a category. Leave it out, or convert it to numbers."
        )
    if len(levels) > 2:
        return {f"{name}[{x}]": missing + (column.codes == i) for i, x in enumerate(levels)}
    return {f"{name}[T.{levels[1]}]" if levels[1:] else name: missing + (column.codes == 1)}


def _checked_names(names: Iterable[str]) -> list[str]:
    """Returns names that differ, and that the formula of a refit can hold."""
    counts = Counter(names)
    for name, count in counts.items():
        if count > 1:
            raise DataError(f"More than one column is named {name!r}. Rename or drop the others.")
        if not name or "`" in name or name == "Intercept":
            raise DataError(f"A regression cannot have a column named {name!r}. Rename it.")
    return list(counts)
