"""What a cell measures in each replicate. A folder stores this beside its blocks."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

from iwjax.estimators.methods.base import Uncertainty

Kind = Literal["estimate", "coverage", "length", "lost"]


class Key(NamedTuple):
    method: str
    interval: str  # empty for an estimate
    target: str  # empty for the share of lost resamples
    kind: Kind


class Column(NamedTuple):
    """One number for each replicate, reduced as (number - centre)/unit."""

    key: Key
    truth: float | None  # the target's value, if it has a finite one
    unit: float  # a power of two, so that fourth powers stay in range in any unit of time

    @property
    def centre(self) -> float:
        return (self.truth or 0.0) if self.key.kind == "estimate" else 0.0


class StoredColumn(TypedDict):
    method: str
    interval: str
    target: str
    kind: Kind
    truth: float | None
    unit: float


class StoredLayout(TypedDict):
    number: int  # the cell's
    labels: dict[str, str | float]
    columns: list[StoredColumn]
    pairs: Sequence[tuple[int, int]]
    errors: NotRequired[dict[str, Uncertainty]]


@dataclass(frozen=True)
class Layout:
    """A cell's series: each column alone, and then each pair of (column, baseline)."""

    labels: dict[str, str | float]  # the cell's entries in the tables: true_shape, n, ...
    columns: tuple[Column, ...]
    pairs: tuple[tuple[int, int], ...]
    errors: Mapping[str, Uncertainty]  # by method, the source of those that its intervals use

    @property
    def series(self) -> int:
        return len(self.columns) + len(self.pairs)

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(column.key for column in self.columns)

    def intervals(self, method: str) -> tuple[str, ...]:
        """The interval methods that it has for a method of estimation."""
        found = (key.interval for key in self.keys if key.method == method and key.interval)
        return tuple(dict.fromkeys(found))

    def gives(self, stored: "Layout") -> bool:
        """Whether it has each column of a stored cell, with the same standard errors."""
        return set(stored.keys) <= set(self.keys) and stored.errors.items() <= self.errors.items()

    def to_json(self, number: int, with_errors: bool) -> StoredLayout:
        columns = [
            cast(StoredColumn, key._asdict() | {"truth": truth, "unit": unit})
            for key, truth, unit in self.columns
        ]
        stored = StoredLayout(number=number, labels=self.labels, columns=columns, pairs=self.pairs)
        if with_errors:
            stored["errors"] = dict(self.errors)
        return stored

    @classmethod
    def from_json(cls, stored: StoredLayout) -> "Layout":
        columns = (
            Column(Key(c["method"], c["interval"], c["target"], c["kind"]), c["truth"], c["unit"])
            for c in stored["columns"]
        )
        pairs = tuple((a, b) for a, b in stored["pairs"])
        return cls(stored["labels"], tuple(columns), pairs, stored.get("errors", {}))


def kept(keys: Sequence[Key]) -> list[tuple[Key, str]]:
    """The columns of a block's `estimates`: each estimate, and both ends of each interval."""
    parts = {"estimate": ("estimate",), "length": ("low", "high")}
    return [(key, part) for key in keys for part in parts.get(key.kind, ())]


def unit_near(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1])


def comparable(keys: Sequence[Key], meanings: Sequence[object]) -> Iterator[tuple[int, int]]:
    """Each column with each earlier one that differs in its method alone, or its interval alone."""
    for (i, baseline), (j, key) in itertools.combinations(enumerate(keys), 2):
        alike = key.kind == baseline.kind != "lost" and meanings[i] == meanings[j]
        if alike and (key.method == baseline.method or key.interval == baseline.interval):
            yield j, i
