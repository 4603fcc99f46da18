"""The options for reading a source, and what was read. This file loads neither NumPy nor JAX."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

ColumnKey = str | int
"""A column's name in any letter case, or its position counted from 1."""

_ROLES = (
    *("time", "event", "censored", "cause", "count"),
    *("lower", "upper", "entry", "start", "end", "by"),
)

CovariateKind = Literal["numbers", "levels", "either"]


class Covariate(NamedTuple):
    """A column that a regression reads, and what it must hold. For "either", its cells decide."""

    name: str
    kind: CovariateKind = "either"

    @property
    def role(self) -> str:
        return f"covariate {self.name}"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `iwjax.read`, and the columns of groups, clusters and covariates.

    Each field but `positive` and those of covariates is also a command-line flag. With
    `all_covariates`, every named column without a role is one. `maxima` is True if the values are
    maxima, or the frequency of the blocks whose maxima to take. Either way they are no lifetimes:
    a name such as `year` does not speak for a column, and a lower end of 0 is a bound.
    """

    time: ColumnKey | None = None
    event: ColumnKey | None = None
    censored: ColumnKey | None = None
    cause: ColumnKey | None = None
    count: ColumnKey | None = None
    lower: ColumnKey | None = None
    upper: ColumnKey | None = None
    entry: ColumnKey | None = None
    start: ColumnKey | None = None
    end: ColumnKey | None = None
    as_of: str | datetime.date | None = None
    date_order: str | None = None
    duration_format: str | None = None
    skip_missing: bool = False
    by: ColumnKey | None = None
    cluster: ColumnKey | None = None
    covariates: tuple[Covariate, ...] = ()
    all_covariates: bool = False
    ignore: tuple[ColumnKey, ...] = ()
    pool: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    header: int | None = None
    footer: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    positive: bool = True
    maxima: bool | str = False
    date: ColumnKey | None = None
    min_coverage: float | None = None

    @property
    def blocks(self) -> str | None:
        """The frequency of the blocks whose maxima to take, if any."""
        return self.maxima if isinstance(self.maxima, str) else None

    @property
    def columns(self) -> dict[str, ColumnKey]:
        """The columns that were asked for, by role."""
        return {role: key for role in _ROLES if (key := getattr(self, role)) is not None}

    @property
    def regressors(self) -> dict[str, ColumnKey]:
        """The covariates and the clusters' column, by role. A column may be both."""
        clusters = {} if self.cluster is None else {"cluster": self.cluster}
        return {each.role: each.name for each in self.covariates} | clusters


if TYPE_CHECKING:
    from iwjax.data.sample import Sample
    from iwjax.io.cells.table import Cells, Floats, Integers, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading:
    """The columns, a value to a row in the source's order, and an account of them.

    Attributes:
        time: The values; the intervals' lower ends where `upper` is given. An open one is 0, or
            -inf if the source holds a negative value or a -inf.
        event: False where a value is right-censored. Never given with `upper`.
        upper: The upper ends, if any value is left- or interval-censored.
        zero_is_bound: Whether a lower end of 0 is a bound though no value is negative.
        cause: Each failure's mode, as text. It is empty if unknown, and for a running unit.
        weights: How many times each row occurred.
        entry: When each row came under observation.
        groups: The groups' names in order of first appearance.
        group_index: Each row's index in `groups`.
        groups_are_modes: Whether the groups are failure modes. Each one's sample then holds every
            row, and a unit that is still running has the index -1.
        covariates: By name, each as numbers, or as objects that are text.
        clusters: Each row's cluster, numbered from 0.
        lines, row_word: With covariates, each row's place in the source: a "line" or a "row".
        label: The name of the values' column with its unit, or "value".
        unit: "hours" for durations, "days" for lifetimes between dates, or the unit written
            after every number; None for plain numbers.
        description: What was read, skipped and ignored.
        cautions: The parts of the description that rest on a judgement worth checking.
    """

    time: Floats
    event: Mask | None = None
    upper: Floats | None = None
    zero_is_bound: bool = False
    cause: Cells | None = None
    weights: Floats | None = None
    entry: Floats | None = None
    groups: tuple[str, ...] | None = None
    group_index: Integers | None = None
    groups_are_modes: bool = False
    covariates: dict[str, Cells] = field(default_factory=dict)
    clusters: Integers | None = None
    lines: Integers | None = None
    row_word: str = "line"
    label: str = "value"
    unit: str | None = None
    description: str = ""
    cautions: tuple[str, ...] = ()

    @property
    def running(self) -> Mask:
        """Whether each row is right-censored."""
        import numpy as np

        if self.upper is not None:
            return self.upper == np.inf
        return np.zeros(len(self.time), bool) if self.event is None else ~self.event

    def place(self, row: int) -> str:
        """Returns where the row at this index stands in the source, such as "line 7"."""
        return f"row {row + 1}" if self.lines is None else f"{self.row_word} {self.lines[row]}"

    def sample(self) -> Sample:
        """Puts the columns together for `iwjax.fit`.

        Returns:
            The sample, or a batch with one sample for each of `groups`.
        """
        import numpy as np

        from iwjax.data.sample import Sample
        from iwjax.data.transforms import with_0_as_bound

        time, event = self.time, self.event
        if self.groups_are_modes:
            by_mode = np.asarray(self.group_index) == np.arange(len(self.groups or ()))[:, None]
            return Sample.right_censored(time, by_mode, weights=self.weights, entry=self.entry)
        if event is None and (self.entry is not None or self.cause is not None):
            event = np.ones(len(time), bool)
        # A negative value makes 0 a bound, also in a group that has none to show it.
        signed = self.zero_is_bound or (self.group_index is not None and (time < 0).any())
        if signed and self.upper is not None:
            time = np.asarray(with_0_as_bound(time, self.upper))
        split = splitter(self.group_index)
        others = {"weights": self.weights, "entry": self.entry, "cause": self.cause}
        given: dict = {name: split(x) for name, x in others.items() if x is not None}
        if self.upper is not None:
            return Sample.interval(split(time), split(self.upper), **given)
        if event is not None:
            return Sample.right_censored(split(time), split(event), **given)
        return Sample.complete(split(time), **given)


def splitter(group_index: Integers | None) -> Callable[[Cells], Cells | list[Cells]]:
    """Returns a function that splits a column into an array for each group, if there are any."""
    import numpy as np

    if group_index is None:
        return lambda column: column
    order, ends = np.argsort(group_index, kind="stable"), np.cumsum(np.bincount(group_index))[:-1]
    return lambda column: np.split(column[order], ends)
