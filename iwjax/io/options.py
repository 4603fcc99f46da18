"""The choices that settle a file which can be read in more than one way."""

import datetime
from dataclasses import dataclass
from typing import Literal, NamedTuple

ColumnKey = str | int
"""A column's name in any letter case, or its position counted from 1."""

_ROLES = ("time", "event", "censored", "count", "lower", "upper", "entry", "start", "end", "by")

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

    Each field but `positive` and `covariates` is also a command-line flag. `maxima` is True if the
    values are maxima, or the frequency of the blocks whose maxima to take. Either way they are no
    lifetimes: a name such as `year` does not speak for a column, and a lower end of 0 is a bound.
    """

    time: ColumnKey | None = None
    event: ColumnKey | None = None
    censored: ColumnKey | None = None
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
