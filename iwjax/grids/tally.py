"""How the cells of a grid ended, added up over its tiles."""

from collections import Counter
from dataclasses import dataclass, field

from iwjax.estimators.status import Status

SPOILT = "a value is infinite, or looks like an undeclared fill value such as -9999 or 1e20"
IRREGULAR_XI = -0.5  # up to here the likelihood is not regular (Smith 1985)


@dataclass
class Tally:
    statuses: Counter[Status] = field(default_factory=Counter)
    empty: int = 0  # cells with no value
    short: int = 0  # those with some, but fewer than min_count
    causes: Counter[tuple[Status, str]] = field(default_factory=Counter)  # of any other failures
    irregular: int = 0  # cells with an estimate of xi up to IRREGULAR_XI
    cautions: set[str] = field(default_factory=set)  # of methods and intervals, without counts

    def add(self, other: "Tally") -> None:
        self.statuses += other.statuses
        self.empty += other.empty
        self.short += other.short
        self.causes += other.causes
        self.irregular += other.irregular
        self.cautions |= other.cautions

    @property
    def fitted(self) -> int:
        return self.statuses[Status.OK] + self.statuses[Status.BOUNDARY]

    def warnings(self, counted: bool = True) -> list[str]:
        """What needs care. Unless `counted`, all tiles say it in the same words."""

        def cells(count: int) -> str:
            return f"{count:,} of {self.statuses.total():,} cells" if counted else "some cells"

        found = []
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
        return found + sorted(self.cautions)
