"""What the labels of failure modes mean, for `cause=` and for files alike. It loads no JAX."""

import re
from collections.abc import Iterable, Sequence

from iwjax.data import spellings
from iwjax.data.spellings import word_set

# What programs write for a missing value. The other words could name a group or an outcome.
NA = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"})
NOTHING = NA | {"-", "--", "\u2013", "\u2014", ".", "none"}
UNKNOWN = frozenset({"?", "missing", "unknown"})
NO = word_set("0 false no nein falsch non faux")
SOUND = word_set("ok pass passed intact good")
RUNNING = word_set(
    "suspended suspension susp censored censor cens alive right_censored living survived "
    "running still_running working in_service runout run_out withdrawn unfailed not_failed "
    "no_event no_failure still_in_service still_working rightcensored zensiert intakt"
)
MENTION = re.compile(
    r"censor|suspen[ds]|\balive\b|still (?:running|working)|not failed|no failure|run.?out"
    r"|survived|lost to follow|zensiert",
    re.IGNORECASE,
)
# These are the usual marks of a running unit, and also good names for a mode.
_DOUBTFUL = word_set("s c suspension")
_ALSO_RUNNING = word_set(
    "suspend survivor surviving operating end_of_test in_use still_in_use in_operation operational "
    "still_operating active functioning removed did_not_fail no_fail non_failure"
)
_MAY_FAIL = re.compile(r"suspension|run.?out|uncensor", re.IGNORECASE)  # as in "rear suspension"
_UNDETERMINED = re.compile(
    r"(?:(?:failure )?(?:cause|mode) )?"
    r"(?:\?+|-1|missing|unk|masked|tbd|nd|n\.d\.|unbekannt"
    r"|(?:un|not )(?:known|determined|specified|identified|recorded|classified))"
    r"(?: failure)?(?: cause| mode)?"
)
_ADVICE = "to settle it, write Censored for a running unit, or give the statuses too"


def word(label: str) -> str:
    """Returns the label in lower case, with one space between words, and 1.0 as 1."""
    spaced = re.sub(r"[-_ ]+(?=[a-z])", " ", label.casefold())
    return re.sub(r"^(-?\d+)[.,]0*(?:e\+?0+)?$", r"\1", spaced)


def says_running(label: str) -> bool:
    """Returns whether the label says that a unit had not failed, and cannot be a mode."""
    is_remark = MENTION.search(label) and not _MAY_FAIL.search(label)
    return bool(is_remark) or _word(label) in (RUNNING | _ALSO_RUNNING) - _DOUBTFUL


def says_nothing(label: str) -> bool:
    """Returns whether the label stands for no mode: its unit ran on, unless it has failed."""
    return _word(label) in NOTHING | NO | SOUND


def running_marks(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Returns those of the distinct labels that mark running units, where no status tells.

    The second list has cautions. `S`, `C` and `Suspension` are such marks only if there is no
    other, and a letter only if the modes are not letters too.
    """
    marks = [each for each in labels if says_running(each) or says_nothing(each)]
    doubtful = [each for each in labels if _word(each) in _DOUBTFUL]
    others = [_word(each) for each in labels if each not in (*marks, *doubtful)]
    has_letters = any(len(each) == 1 and each.isalpha() and each != "f" for each in others)
    is_alone = not marks and len({*map(_word, doubtful)}) == 1
    cautions = []
    for each in doubtful:
        runs = is_alone and not (has_letters and len(_word(each)) == 1)
        if runs or not any(map(says_running, marks)):
            taken = "a running unit, and not a mode" if runs else "a mode, and not a running unit"
            cautions.append(f"took {each!r} for {taken} ({_ADVICE})")
        marks += [each] * runs
    if any(map(says_running, marks)) and any(_word(each) in NA for each in marks):
        cautions.append(
            "took the units with no label for running too (write Unknown for a failure whose mode "
            "is not known)"
        )
    return marks, cautions


def modes_named(labels: Iterable[str]) -> tuple[dict[str, str | None], list[str]]:
    """Returns the mode that each distinct label of a failure names, or None if it is unknown.

    Labels that differ only in letter case or spacing are one mode, under its first spelling. The
    list has a caution for each such mode, and one for a 0, which may have been meant as a mode.
    """
    modes: dict[str, str | None] = {}
    spelt: dict[str, list[str]] = {}
    for label in labels:
        if says_nothing(label) or _UNDETERMINED.fullmatch(_word(label)):
            modes[label] = None
        else:
            # 1-2 and 12 are two codes.
            key = re.sub(r"(?<=\D)[-_ ]|(?<=\d)[-_ ](?=\D)", "", _word(label))
            spelt.setdefault(key, []).append(spellings.canonical(" ".join(label.split())))
            modes[label] = spelt[key][0]
    alike = (list(dict.fromkeys(each)) for each in spelt.values())
    cautions = [f"took {' and '.join(map(repr, x))} for one mode" for x in alike if x[1:]]
    if "0" in map(_word, modes):
        cautions.append("took a failure's 0 for an unknown mode (number the modes from 1)")
    return modes, cautions


def contradictions(failed: Sequence[str], idle: Sequence[str]) -> list[tuple[str, bool]]:
    """Returns the labels that their units' statuses belie, and whether each marks a running unit.

    `failed` are the labels of the failures, and `idle` those of the running units.
    """
    modes, _ = modes_named([*failed, *idle])
    named = {modes[each] for each in failed} - {None}
    wrong = [(each, True) for each in failed if says_running(each)]
    return wrong + [(each, False) for each in idle if modes[each] in named]


def _word(label: str) -> str:
    return word(label if label in NOTHING | {"n.d."} else spellings.skeleton(label))
