"""What a report answers first: B10 for lifetimes, and return levels for maxima or when asked."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from iwjax.cli.derived import Derived
from iwjax.cli.vocabulary import B10, MEDIAN, TAIL, Vocabulary
from iwjax.estimators.results.digits import level_name

_LIVES = {
    B10: ("B10 life", "B10 life, by which one unit in ten has failed,"),
    MEDIAN: ("median", "median"),
    TAIL: ("99% quantile", "99% quantile, which one value in a hundred exceeds,"),
}


class Questions(NamedTuple):
    """The quantities that a report's verdict is about.

    Attributes:
        stated: Those whose values open the report, in that order.
        weighed: Those by which rival families are set against the fit. The first ranks groups.
        of_maxima: Whether the family is one of maxima.
    """

    stated: tuple[Derived, ...]
    weighed: tuple[Derived, ...]
    of_maxima: bool

    @staticmethod
    def of(words: Vocabulary, asked: Iterable[Derived] = ()) -> "Questions":
        """For a kind of family, and the quantities `asked` for by the options.

        A family such as the inverse Weibull serves floods as well as lives. Only a return period
        tells which these are, so with one it leads, and without one B10 does.
        """
        if words.of_maxima:
            return Questions(words.usual_at, words.usual_at[::2], True)
        if levels := [each for each in asked if each.kind == "return_level"]:
            return Questions((*levels, MEDIAN), (levels[0], MEDIAN), False)
        return Questions(tuple(_LIVES), tuple(_LIVES), False)

    @property
    def of_levels(self) -> bool:
        """Whether return levels lead."""
        return self.stated[0].kind == "return_level"

    def name(self, quantity: Derived) -> str:
        """Returns a stated quantity's short name, such as "B10 life"."""
        if quantity in _LIVES:
            return _LIVES[quantity][0]
        return level_name(quantity.argument, "block" if self.of_maxima else "observation")

    def explained(self, quantity: Derived) -> str:
        """Returns its name with its meaning, to stand between "the" and "is"."""
        if quantity in _LIVES:
            return _LIVES[quantity][1]
        unit = "blocks" if self.of_maxima else "observations"
        period = f"{quantity.argument:,.10g} {unit} (years, for annual maxima)"
        return f"level exceeded once in {period}, on average,"

    def statement(self, values: Mapping[str, str]) -> str:
        """Returns the clauses, to follow "the", on the stated quantities among these by name."""
        first, *others = (each for each in self.stated if each.name in values)
        clauses = [f"{self.explained(first)} is {values[first.name]}"]
        for each in others:
            level = each.kind == "return_level"
            subject = (
                f"once in {each.argument:,.10g}," if level else f"the {self.explained(each)} is"
            )
            clauses.append(f"{subject} {values[each.name]}")
        *most, last = clauses
        return f"{'; '.join(most)}{';' if len(most) > 1 else ','} and {last}" if most else last


def share_below(quantity: Derived) -> float:
    """Returns the probability whose quantile is this quantile or return level."""
    return quantity.argument if quantity.kind == "quantile" else 1 - 1 / quantity.argument
