"""What a cell measures in each replicate. A folder stores this beside its blocks."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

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


@dataclass(frozen=True)
class Layout:
    """Its series are each column alone, and then each pair of (column, baseline)."""

    labels: dict[str, Any]  # the cell's entries in the tables: true_shape, censoring, n, ...
    columns: tuple[Column, ...]
    pairs: tuple[tuple[int, int], ...]

    @property
    def series(self) -> int:
        return len(self.columns) + len(self.pairs)

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(column.key for column in self.columns)

    def to_json(self) -> dict[str, Any]:
        columns = [key._asdict() | {"truth": t, "unit": unit} for key, t, unit in self.columns]
        return {"labels": self.labels, "columns": columns, "pairs": self.pairs}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Layout":
        columns = (
            Column(Key(*(each[name] for name in Key._fields)), each["truth"], each["unit"])
            for each in stored["columns"]
        )
        return cls(stored["labels"], tuple(columns), tuple(map(tuple, stored["pairs"])))


def kept(keys: Sequence[Key]) -> list[tuple[Key, str]]:
    """The columns of a block's `estimates`: each estimate, and both ends of each interval."""
    parts = {"estimate": ("estimate",), "length": ("low", "high")}
    return [(key, part) for key in keys for part in parts.get(key.kind, ())]


def unit_near(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1])


def comparable(keys: Sequence[Key], meanings: Sequence[Any]) -> Iterator[tuple[int, int]]:
    """Each column with each earlier one that differs in its method alone, or its interval alone."""
    for (i, baseline), (j, key) in itertools.combinations(enumerate(keys), 2):
        alike = key.kind == baseline.kind != "lost" and meanings[i] == meanings[j]
        if alike and (key.method == baseline.method or key.interval == baseline.interval):
            yield j, i
