"""What a cell measures in each replicate, and the moments to which its blocks are reduced.

A folder stores the `Layout` beside its blocks.
"""

import itertools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array
from iwjax.estimators.methods.method import Uncertainty

Kind = Literal["estimate", "coverage", "length", "lost"]


class Key(NamedTuple):
    method: str
    interval: str  # empty for an estimate
    target: str  # empty for the share of lost resamples
    kind: Kind
    confidence_level: float | None = None  # of an interval, in a study that has several

    @property
    def stored(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if value is not None}


class LayoutColumn(NamedTuple):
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
    confidence_level: NotRequired[float]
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
    columns: tuple[LayoutColumn, ...]
    pairs: tuple[tuple[int, int], ...]
    errors: Mapping[str, Uncertainty]  # by method, the source of those that its intervals use

    @property
    def series(self) -> int:
        return len(self.columns) + len(self.pairs)

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(column.key for column in self.columns)

    def intervals(self, method: str) -> tuple[str, ...]:
        """Returns the interval methods that it has for a method of estimation."""
        found = (key.interval for key in self.keys if key.method == method and key.interval)
        return tuple(dict.fromkeys(found))

    def gives(self, stored: "Layout") -> bool:
        """Returns whether it has each column of a stored cell, with the same standard errors."""
        return set(stored.keys) <= set(self.keys) and stored.errors.items() <= self.errors.items()

    def to_json(self, number: int, with_errors: bool) -> StoredLayout:
        columns = [
            cast(StoredColumn, key.stored | {"truth": truth, "unit": unit})
            for key, truth, unit in self.columns
        ]
        stored = StoredLayout(number=number, labels=self.labels, columns=columns, pairs=self.pairs)
        if with_errors:
            stored["errors"] = dict(self.errors)
        return stored

    @classmethod
    def from_json(cls, stored: StoredLayout) -> "Layout":
        named = operator.itemgetter("method", "interval", "target", "kind")
        columns = (
            LayoutColumn(Key._make([*named(c), c.get("confidence_level")]), c["truth"], c["unit"])
            for c in stored["columns"]
        )
        pairs = tuple((a, b) for a, b in stored["pairs"])
        return cls(stored["labels"], tuple(columns), pairs, stored.get("errors", {}))


def kept(keys: Sequence[Key]) -> list[tuple[Key, str]]:
    """Returns the columns of a block's `estimates`: each estimate, and each interval's ends."""
    parts = {"estimate": ("estimate",), "length": ("low", "high")}
    return [(key, part) for key in keys for part in parts.get(key.kind, ())]


def unit_near(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1])


def comparable(keys: Sequence[Key], meanings: Sequence[object]) -> Iterator[tuple[int, int]]:
    """Yields each column with each earlier one that differs in its method or interval alone."""
    for (i, baseline), (j, key) in itertools.combinations(enumerate(keys), 2):
        alike = key.kind == baseline.kind != "lost" and meanings[i] == meanings[j]
        if alike and (key.method == baseline.method or key.interval == baseline.interval):
            yield j, i


class SeriesMoments(NamedTuple):
    """Means and co-moments that merge without loss, however many replicates they describe.

    Each series is a pair (a, b) of numbers for each replicate, with b = 0 for a method on its own.
    Its three variables are a - b, a² - b² and a + b, which give the difference in mean, mean square
    and variance, and the standard error of each.
    """

    # (series,): the replicates in which neither a nor b is nan. Folders store it by this name.
    count: Array  # type: ignore[assignment]
    mean: Array  # (series, 3)
    comoment: Array  # (series, 3, 3): sums of products of deviations from `mean`

    @classmethod
    def empty(cls, series: int) -> "SeriesMoments":
        return cls(np.zeros(series, np.int64), np.zeros((series, 3)), np.zeros((series, 3, 3)))

    @classmethod
    def of(cls, a: Array, b: Array) -> "SeriesMoments":
        """Returns the moments of arrays of shape (series, replicates), inside a kernel."""
        usable = ~(jnp.isnan(a) | jnp.isnan(b))[:, None]
        count = usable.sum(-1)
        variables = jnp.where(usable, jnp.stack([a - b, (a - b) * (a + b), a + b], 1), 0)
        mean = variables.sum(-1) / jnp.maximum(count, 1)
        deviations = jnp.where(usable, variables - mean[..., None], 0)
        return cls(count[:, 0], mean, (deviations[:, :, None] * deviations[:, None]).sum(-1))

    @np.errstate(all="ignore")
    def merged(self, other: "SeriesMoments") -> "SeriesMoments":
        """Merges by Chan, Golub and LeVeque's update, which never subtracts two large sums."""
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[:, None]
        shift = other.mean - self.mean
        # An infinite mean stays so, where the update would make it nan.
        mean = np.where(np.isfinite(shift), self.mean + share * shift, self.mean + other.mean)
        between = (self.count[:, None] * share * shift)[:, :, None] * shift[:, None]
        return SeriesMoments(count, mean, self.comoment + other.comoment + between)

    @np.errstate(all="ignore")
    def figures(self, series: int) -> dict[str, tuple[float, float]]:
        """Returns a series' "mean", "square" and "variance", each with its Monte Carlo error."""
        count = np.float64(self.count[series])
        mean = np.where(count > 0, self.mean[series], np.nan)
        covariance = self.comoment[series] / (count - 1 if count > 1 else np.nan)
        # The variance's influence is (a - b - its mean)·(a + b - its mean), less a constant.
        slopes = np.array([-mean[2], 1, -mean[0]])
        spreads = covariance[0, 0], covariance[1, 1], slopes @ covariance @ slopes
        errors = np.sqrt(np.maximum(spreads, 0) / count)
        values = mean[0], mean[1], covariance[0, 2]
        figures = zip(("mean", "square", "variance"), values, errors, strict=True)
        return {name: (float(value), float(error)) for name, value, error in figures}
