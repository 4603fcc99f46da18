"""Columns that say which values were observed and which censored."""

import re

import numpy as np

from iwjax.errors import DataError
from iwjax.io.numerals import MISSING, plain
from iwjax.io.table import Column, Mask, Table
from iwjax.io.wording import listing, quote

_YES = frozenset({"1", "true", "t", "yes", "y", "ja", "j", "wahr", "oui", "vrai", "si", "sí"})
_NO = frozenset({"0", "false", "no", "n", "nein", "falsch", "non", "faux"})
# These mean the same under any heading.
_OBSERVED = frozenset(
    {
        "f",
        "d",
        "e",
        "fail",
        "failed",
        "failure",
        "dead",
        "death",
        "died",
        "deceased",
        "event",
    }
    | {
        "observed",
        "uncensored",
        "exact",
        "broken",
        "relapse",
        "relapsed",
        "ausfall",
        "ausgefallen",
    }
)
_CENSORED = frozenset(
    {
        "s",
        "c",
        "a",
        "suspended",
        "suspension",
        "susp",
        "censored",
        "censor",
        "cens",
        "alive",
    }
    | {
        "right censored",
        "living",
        "survived",
        "running",
        "still running",
        "working",
        "in service",
    }
    | {
        "runout",
        "run out",
        "withdrawn",
        "unfailed",
        "not failed",
        "no event",
        "zensiert",
        "intakt",
    }
)
# These could be about anything, so they count only in a column known to be a flag.
_SOUND = frozenset({"ok", "pass", "passed", "intact", "good"})
# Other letters, such as grades A, C and D, say nothing until the column is known to be a flag.
_LETTER_PAIRS = ({"f", "s"}, {"f", "c"})
_MARKS = frozenset({"*", "+", "x", "<", ">", "<=", ">=", "=", "≤", "≥"})
_MENTION = re.compile(
    r"censor|suspen[ds]|\balive\b|still (?:running|working)|not failed|no failure|run.?out"
    r"|survived|lost to follow|zensiert",
    re.IGNORECASE,
)


def _word(cell: str) -> str:
    word = re.sub(r"[-_ ]+(?=[a-z])", " ", plain(cell).casefold())
    return re.sub(r"^([012])[.,]0*(?:e\+?0+)?$", r"\1", word)


def _words(column: Column) -> set[str]:
    return set(map(_word, column.glimpse)) - MISSING


def is_binary(column: Column) -> bool:
    """Whether nearly every cell is 1/0, 2/1, yes/no or the like, whose sense needs a heading."""
    words = [word for word in map(_word, column.glimpse) if word not in MISSING]
    codes = _YES | _NO | {"2", "f"}
    if _words(column) <= {"f"}:
        return False
    if all(word.isdecimal() for word in words):  # a 3 makes it a count or a measurement
        return _words(column) <= codes
    return sum(word in codes for word in words) >= 0.8 * len(words)


def is_worded(column: Column) -> bool:
    """Whether nearly every cell is F/S, failed/suspended, dead/alive or the like."""
    words = _words(column)
    if not words or {"t", "f"} <= words:
        return False
    if all(len(word) == 1 for word in words):
        return any(words <= pair for pair in _LETTER_PAIRS) and words != {"c"}
    known = sum(len(w) > 1 and w in _OBSERVED | _CENSORED for w in map(_word, column.glimpse))
    return known >= 0.8 * len(column.glimpse) or words <= _OBSERVED | _CENSORED


def is_yes_no(column: Column) -> bool:
    return is_binary(column) and not any(word.isdecimal() for word in _words(column))


def is_all_ones(column: Column) -> bool:
    return _words(column) == {"1"} and [_word(cell) for cell in column.distinct] == ["1"]


def mentions_censoring(column: Column) -> bool:
    """Whether a column of text holds censoring marks, or remarks like `still running`."""
    if len(column.distinct) < 20 and (words := set(map(_word, column.distinct)) - MISSING):
        says_failed = any(len(word) > 1 for word in words & _OBSERVED)
        if (
            says_failed
            or words <= _MARKS
            or words in ({"a", "d"}, {"c", "e"})
            or {"f", "s"} <= words
        ):
            return True
    return bool(_MENTION.search("\n".join(column.distinct)))


def read_events(table: Table, column: Column, *, yes_is_event: bool) -> tuple[Mask, str]:
    """Which rows are events, and the coding in words."""
    words = [_word(cell) for cell in column.distinct]
    yes, no = _YES, _NO
    if "2" in words and "0" not in words:  # R's coding
        yes, no = frozenset({"2"}), frozenset({"1"})
    elif "t" in words or ("f" in words and not yes_is_event and not _CENSORED & {*words}):
        no = no | {"f"}

    def meaning(word: str) -> bool | None:
        if word in yes | no:
            return (word in yes) == yes_is_event
        return word in _OBSERVED if word in _OBSERVED | _CENSORED | _SOUND else None

    meanings = [meaning(word) for word in words]
    codes = column.codes()
    if None in meanings:
        row = int(np.argmax(codes == meanings.index(None)))
        cell = column.text(row)
        raise DataError(
            f"{table.place(row, column)}: {quote(cell) if cell else 'an empty cell'} does not say "
            "whether the event was observed. Write 1/0, 2/1, true/false, yes/no, F/S, "
            "failed/suspended or dead/alive; if the column is not about censoring, use --ignore."
        )
    observed = [
        quote(cell) for cell, is_event in zip(column.distinct, meanings, strict=True) if is_event
    ]
    coding = f"{listing(observed)} = observed" if observed else "none observed"
    return np.array(meanings, bool)[codes], coding
