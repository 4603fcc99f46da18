"""Columns that say which values were observed and which censored."""

from collections.abc import Iterable

import numpy as np

from iwjax.data import mode_words
from iwjax.data.mode_words import MENTION, NO, RUNNING, SOUND
from iwjax.data.spellings import word_set
from iwjax.io.cells.names import hints_at_status, is_mode
from iwjax.io.cells.numerals import BLANK, is_na, plain
from iwjax.io.cells.table import Column, Mask, Notes, Roles, Table
from iwjax.io.cells.values import SKIP_ADVICE, refuse
from iwjax.io.wording import quoted

_YES = word_set("1 true t yes y ja j wahr oui vrai si sí")
_NO = NO | {"n"}
# These mean the same under any heading.
_LEFT = word_set("left_censored leftcensored")
_INTERVAL = word_set("interval interval_censored intervalcensored")
_INSPECTED = _LEFT | _INTERVAL
_OBSERVED = _INSPECTED | word_set(
    "f d e fail failed failure dead death died deceased event observed uncensored exact broken "
    "relapse relapsed ausfall ausgefallen"
)
_CENSORED = RUNNING | word_set("s c a right")
_CENSORED_ANY_WAY = word_set("c censored censor cens zensiert")
_STATUSES = {
    "left": _LEFT,
    "interval": _INTERVAL,
    "running": _CENSORED - _CENSORED_ANY_WAY,
    "censored": _CENSORED_ANY_WAY,
}
_INITIALS = {"l": "left", "r": "right", "i": "interval"}
_ALSO_MODES = word_set("suspension running working in_service")
# Other letters, such as grades A, C and D, say nothing until the column is known to be a flag.
_LETTER_PAIRS = ({"f", "s"}, {"f", "c"})
_MARKS = frozenset({"*", "+", "x", "<", ">", "<=", ">=", "=", "≤", "≥"})


def _word(cell: str) -> str:
    return mode_words.word(plain(cell))


def _words(column: Column) -> set[str]:
    return set(_in_context(column.glimpse)) - BLANK


def _in_context(cells: list[str]) -> list[str]:
    """Returns each cell's word. `left` means left-censored only beside `right` or `interval`."""
    words = list(map(_word, cells))
    if _are_initials(words):
        words = [_INITIALS.get(word, word) for word in words]
    has_sides = any(word.startswith(("right", "interval")) for word in words)
    return ["left censored" if has_sides and word == "left" else word for word in words]


def is_binary(column: Column) -> bool:
    """Returns whether nearly every cell is 1/0, 2/1, yes/no or a like pair of codes."""
    words = [word for word in map(_word, column.glimpse) if word not in BLANK]
    codes = _YES | _NO | {"2", "f"}
    if _words(column) <= {"f"}:
        return False
    if all(word.isdecimal() for word in words):  # a 3 makes it a count or a measurement
        return _words(column) <= codes
    return sum(word in codes for word in words) >= 0.8 * len(words)


def spells_statuses(column: Column) -> bool:
    """Returns whether nearly every cell is F/S, failed/suspended, dead/alive or the like."""
    words = _words(column)
    if not words or {"t", "f"} <= words or holds_initials(column):
        return False
    if holds_sides(column):
        return hints_at_status(column.name)
    if all(len(word) == 1 for word in words):
        return any(words <= pair for pair in _LETTER_PAIRS) and words != {"c"}
    known = sum(len(w) > 1 and w in _OBSERVED | _CENSORED for w in _in_context(column.glimpse))
    return known >= 0.8 * len(column.glimpse) or words <= _OBSERVED | _CENSORED


def holds_sides(column: Column) -> bool:
    """Returns whether the column holds just `left` and `right`, which need not be statuses."""
    words = set(map(_word, column.glimpse)) - BLANK
    return "right" in words and words <= {"left", "right"}


def holds_initials(column: Column) -> bool:
    """Returns whether the column's letters could stand for left, right, interval and exact."""
    return _are_initials(map(_word, column.glimpse))


def _are_initials(words: Iterable[str]) -> bool:
    letters = set(words) - BLANK
    return "r" in letters and bool(letters & {"l", "i"}) and letters <= {*_INITIALS, "e", "f"}


def holds_modes(column: Column) -> bool:
    """Returns whether the column is named for failure modes and has a word for running units."""
    return is_mode(column.name) and any(map(says_running, column.distinct)) and bool(modes(column))


def plainly_holds_modes(column: Column) -> bool:
    """Returns whether the column `holds_modes`, by a word that cannot be a mode itself.

    `Suspension` will not do, since a car's suspension can fail.
    """
    words = {_word(cell) for cell in column.distinct if says_running(cell)}
    return holds_modes(column) and bool(words - _ALSO_MODES)


def modes(column: Column) -> list[str]:
    """Returns the cells that can only name a way to fail."""
    return [c for c in column.distinct if not (says_no_mode(c) or MENTION.search(c))]


def says_running(cell: str) -> bool:
    """Returns whether the cell is a word, not just a letter, for a unit that had not failed."""
    return _word(cell) in RUNNING


def says_no_mode(cell: str) -> bool:
    """Returns whether the cell, among failure modes, stands for none."""
    return says_running(cell) or _word(cell) in BLANK | SOUND | NO


def has_inspections(column: Column) -> bool:
    """Returns whether the column calls any unit left- or interval-censored."""
    return bool(_words(column) & _INSPECTED)


def is_yes_no(column: Column) -> bool:
    return is_binary(column) and not any(word.isdecimal() for word in _words(column))


def is_all_ones(column: Column) -> bool:
    return _words(column) == {"1"} and [_word(cell) for cell in column.distinct] == ["1"]


def mentions_censoring(column: Column) -> bool:
    """Returns whether a column of text holds censoring marks, or remarks like `still running`."""
    if len(column.distinct) < 20 and (words := set(map(_word, column.distinct)) - BLANK):
        says_failed = any(len(word) > 1 for word in words & _OBSERVED)
        has_letters = words in ({"a", "d"}, {"c", "e"}) or {"f", "s"} <= words
        if says_failed or has_letters or words <= _MARKS:
            return True
    return bool(MENTION.search("\n".join(column.distinct)))


def flag_role(roles: Roles) -> str | None:
    """Returns the role, "event" or "censored", of the column of statuses, if there is one."""
    return next((role for role in ("event", "censored") if role in roles), None)


def is_readable(column: Column) -> bool:
    """Returns whether the column has statuses, and no other cells but NA."""
    meanings = _meanings(column, "event")
    known = [meaning is not None for cell, meaning in meanings.items() if not is_na(cell)]
    return bool(known) and all(known)


def rows_saying(column: Column, role: str, *, observed: bool) -> Mask:
    """Returns the rows whose cell says that the event was observed, or that it was not."""
    meanings = _meanings(column, role)
    return column.where(lambda cell: meanings[cell] is observed)


def rows_called(column: Column, status: str) -> Mask:
    """Returns the rows whose word is "left", "interval", "running", or only "censored" somehow."""
    words = dict(zip(column.distinct, _in_context(column.distinct), strict=True))
    if not _STATUSES[status] & {*words.values()}:
        return np.zeros(len(column.cells), bool)
    return column.where(lambda cell: words[cell] in _STATUSES[status])


def read_events(table: Table, column: Column, role: str, marked: Mask, notes: Notes) -> Mask:
    """Returns the rows whose unit had failed. The cell of a `marked` value may be empty."""
    meanings = _meanings(column, role)
    if None in meanings.values():
        unclear = column.where(lambda cell: meanings[cell] is None)
        unclear &= ~(marked & column.where(is_na))
        refuse(table, column, unclear, _unclear(column, column.text(int(unclear.argmax())), role))
    failed = quoted(cell for cell, is_event in meanings.items() if is_event)
    sense = "failed" if has_inspections(column) else "observed"
    notes.coding = f"{failed} = {sense}" if failed else "none observed"
    return column.map(meanings.get, bool)


def _unclear(column: Column, cell: str, role: str) -> str:
    if is_na(cell):
        advice = (
            "If it stands for censored or for observed, write that in: a fit without those rows "
            f"is biased. If it is unknown, {SKIP_ADVICE}."
        )
    else:
        advice = (
            "Write 1/0, 2/1, true/false, yes/no, F/S, failed/suspended or dead/alive; or "
            "left-censored, right-censored and interval."
        )
    return (
        f"does not say whether the event was observed. {advice} If the column is not about "
        f"censoring, use --ignore {column.argument} and not --{role}."
    )


def _meanings(column: Column, role: str) -> dict[str, bool | None]:
    """Returns whether each distinct cell says observed, or None if it says neither."""
    yes_is_event = role == "event"
    words = _in_context(column.distinct)
    failures = modes(column) if holds_modes(column) else []
    yes, no = _YES, _NO
    if "2" in words and "0" not in words:  # R's coding
        yes, no = frozenset({"2"}), frozenset({"1"})
    elif "t" in words or ("f" in words and not yes_is_event and not _CENSORED & {*words}):
        no = no | {"f"}

    def meaning(word: str) -> bool | None:
        if word in yes | no:
            return (word in yes) == yes_is_event
        return word in _OBSERVED if word in _OBSERVED | _CENSORED | SOUND else None

    meanings = dict(zip(column.distinct, map(meaning, words), strict=True))
    return meanings | dict.fromkeys(failures, True)
