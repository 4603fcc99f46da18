"""How the cells of a grid ended, added up over its tiles."""

from collections import Counter
from dataclasses import dataclass, field

from iwjax.estimators.status import Status
from iwjax.grids.gaps import warnings_of
from iwjax.grids.recipe import Intervals

SPOILT = "a value is infinite, or looks like an undeclared fill value such as -9999 or 1e20"
IRREGULAR_XI = -0.5  # up to here the likelihood is not regular (Smith 1985)


def impossible_ends(cells: str, intervals: Intervals) -> str:
    """Return the sentence that says of so many `cells` that their intervals reach too far."""
    advice = " It is symmetric, which a level's error is not: use profile."
    return (
        f"In {cells} an end of the {intervals.method} interval has a sign that none of the cell's "
        "values has, or lies outside their valid range."
    ) + (advice if intervals.method == "wald" else "")


@dataclass
class Tally:
    statuses: Counter[Status] = field(default_factory=Counter)
    empty: int = 0  # cells with no value
    short: int = 0  # those with some, but fewer than min_count
    causes: Counter[tuple[Status, str]] = field(default_factory=Counter)  # of any other failures
    irregular: int = 0  # cells with an estimate of xi up to IRREGULAR_XI
    impossible: int = 0  # cells with an interval's end outside what their data can be
    left_out: Counter[str] = field(default_factory=Counter)  # values, as `Gaps.masked` counts them
    cautions: set[str] = field(default_factory=set)  # of methods and intervals, without counts

    def add(self, other: "Tally") -> None:
        self.statuses += other.statuses
        self.empty += other.empty
        self.short += other.short
        self.causes += other.causes
        self.irregular += other.irregular
        self.impossible += other.impossible
        self.left_out += other.left_out
        self.cautions |= other.cautions

    @property
    def fitted(self) -> int:
        return self.statuses[Status.OK] + self.statuses[Status.BOUNDARY]

    def warnings(self, intervals: Intervals | None, counted: bool = True) -> list[str]:
        """What needs care. Unless `counted`, all tiles say it in the same words."""

        def cells(count: int) -> str:
            return f"{count:,} of {self.statuses.total():,} cells" if counted else "some cells"

        found = warnings_of(self.left_out, counted)
        if self.causes:
            why = "; ".join(f"{n:,} because {x}" for (_, x), n in sorted(self.causes.items()))
            found.append(
                f"There is no estimate in {cells(self.causes.total())}, though they have enough "
                + (f"values: {why}." if counted else "values. See status.")
            )
        if self.irregular:
            found.append(
                f"In {cells(self.irregular)} xi is {IRREGULAR_XI} or less, where standard errors "
                "and intervals are unreliable."
            )
        if intervals and self.impossible:
            found.append(impossible_ends(cells(self.impossible), intervals))
        return found + sorted(self.cautions)
