"""What a family declares: the range and role of each parameter, and where its values lie."""

import math
from typing import Literal, NamedTuple, TypeVar

Role = Literal["location", "scale", "shape", "probability"]
T = TypeVar("T")


class Parameter(NamedTuple):
    """A parameter that lies between `low` and `high`, either of which may be infinite."""

    name: str
    low: float = 0.0
    high: float = math.inf
    regular: bool = True  # if not, it can rest on a bound, where likelihood ratios mislead
    role: Role = "shape"

    def inside(self, value: float) -> float:
        """Returns the positive `value` if it is in the range, and else some value that is."""
        if self.low < value < self.high:
            return value
        if math.isinf(self.high - self.low):
            return self.low + value if math.isinf(self.high) else self.high - value
        return self.low + (self.high - self.low) * value / (1.5 + value)


class Explanations(NamedTuple):
    """A family's own words for how a fit of it ended. Where one is empty, general words serve."""

    on_bound: str = ""  # why an estimate rests on a bound
    absurd: str = ""  # why an optimum is no estimate
    caveat: str = ""  # what else may have made a search fail
    # If the fit improves without end as a free loc falls: what the data are like, the law that the
    # fit nears, and any family that would serve.
    short_tail: tuple[str, str, str] = ("the data have too short a tail", "family's", "")


class Support(NamedTuple):
    """Where a family's values lie, and so what its `loc` means.

    Attributes:
        values: What the values are called.
        least: The least value if `loc` is 0.
        placed_by: The role of the parameter that moves the bulk of the values.
        spread_by: The role of the parameter that their spread determines.
        known: The fields of a distribution that a fit takes as given, and are no parameters.
        days_apart: The least typical step between the dates of credible values.
    """

    values: Literal["lifetimes", "maxima"]
    least: float
    placed_by: Role
    spread_by: Role
    known: tuple[str, ...]
    days_apart: int = 0

    def floor(self, loc: T) -> T | float:
        """Returns the value above which all members with this `loc` lie."""
        return loc if self.known else self.least

    def origin(self, loc: T) -> T | float:
        """Returns the value from which the times of a member with this `loc` are measured."""
        return loc if self.known else 0.0

    def counts(self, n: float, failures: float) -> str:
        """Returns the size of a sample in words, with how much of it is censored."""
        if self.known:
            return f"n = {n:.10g}, {failures:.10g} failures"
        return f"n = {n:.10g}" + (f", {n - failures:.10g} right-censored" if failures < n else "")


# Lifetimes lie above a known `loc`. For maxima, `loc` is a centre and a parameter like the others.
HALF_LINE = Support("lifetimes", 0.0, "scale", "shape", ("loc",))
REAL_LINE = Support("maxima", -math.inf, "location", "scale", (), days_apart=27)
