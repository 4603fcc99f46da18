"""A column of failure modes as codes: which units are running, and which cause is whose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwjax.data import mode_words
from iwjax.data.spellings import canonical
from iwjax.distributions.labels import MOST_COMPONENTS, Label, as_label
from iwjax.errors import DataError, warn

UNKNOWN_CODE = -1  # a running unit has 0


class Causes(NamedTuple):
    """What a sample's codes of causes mean. It is static in compiled code."""

    labels: tuple[Label, ...]  # of the codes from 1 on; if empty, those count a family's causes
    all_known: bool  # whether it is certain that every failure has its cause


def distinct(column: np.ndarray) -> tuple[np.ndarray, list[Label]]:
    """Returns each entry's place in a list of labels, and that list. A missing label is empty."""
    is_whole = column.dtype.kind in "iu" and column.size and not np.ma.is_masked(column)
    if is_whole and column.min() >= 0 and (most := int(column.max())) <= MOST_COMPONENTS:
        # A batch of codes is the one large input, and hashing it would take as long as its fit.
        return np.asarray(column, np.int8), list(range(most + 1))
    import pandas as pd

    if np.ma.is_masked(column):
        column = np.where(np.ma.getmaskarray(column), "", column.astype(object))
    try:
        index, values = pd.factorize(np.asarray(column).ravel(), use_na_sentinel=False)
    except TypeError:
        raise DataError("cause must hold a name or a whole number for each unit.") from None
    if len(values) > np.iinfo(np.int8).max:
        _refuse_many(len(values))
    labels = ["" if pd.isna(x) else _label(x) for x in values]
    return index.astype(np.int8).reshape(column.shape), labels


def coded(
    index: np.ndarray, labels: Sequence[Label], failed: np.ndarray | None, kept: np.ndarray | bool
) -> tuple[np.ndarray, tuple[Label, ...]]:
    """Returns each unit's code, and in order the labels of the codes from 1 on.

    Args:
        index, labels: The result of `distinct`.
        failed: Whether each unit failed, if another column says so. A failure without a mode then
            has an unknown cause, and a label that only running units have is no cause.
        kept: Whether each unit is in the sample.
    """
    texts = list(map(str, labels))

    def among(rows: np.ndarray | bool) -> list[str]:
        """Returns the labels that some of these rows have."""
        rows = rows & kept
        own = index if rows is True else np.where(rows, index, -1)
        return [*dict.fromkeys(x for i, x in enumerate(texts) if (own == i).any())]

    cautions: list[str] = []
    if failed is None:
        marks, cautions = mode_words.running_marks(seen := among(True))
        of_failures, idle = [each for each in seen if each not in marks], []
    else:
        of_failures, idle = among(failed), among(~failed)
    modes, more = mode_words.modes_named(of_failures)
    for text, is_marker in mode_words.contradictions(of_failures, idle):
        rows = np.isin(index, [i for i, each in enumerate(texts) if each == text])
        _refuse_conflict(text, rows & kept & (failed == is_marker), is_marker)
    named = {text: _label(mode) for text, mode in modes.items() if mode}
    ordered = sorted({*named.values()}, key=lambda label: (isinstance(label, str), label))
    if len(ordered) > MOST_COMPONENTS:
        _refuse_many(len(ordered))
    for caution in (*cautions, *more):
        warn(f"In cause, {caution}.")
    codes = [
        ordered.index(named[x]) + 1 if x in named else UNKNOWN_CODE * (x in modes) for x in texts
    ]
    unchanged = codes == list(range(len(codes)))
    return index if unchanged else np.array(codes, np.int8).take(index, mode="clip"), tuple(ordered)


def _label(value: object) -> Label:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, bool | np.bool_):
        raise DataError("cause holds true and false, which are no modes. Pass those as event.")
    text = " ".join(canonical(str(value)).split())
    if isinstance(whole := as_label(text.removesuffix(".0")), int):
        return whole
    if isinstance(value, float | np.floating) and value != UNKNOWN_CODE:
        raise DataError(f"cause holds {value:g}. A mode is a name, or a whole number from 1.")
    return text


def _refuse_conflict(label: Label, rows: np.ndarray, is_marker: bool) -> None:
    index = ", ".join(map(str, np.argwhere(rows)[0]))
    state = "failed" if is_marker else "was still running, though others failed of that cause"
    raise DataError(
        f"At index {index}, the cause is {label!r}, but the unit {state}. Leave a running unit's "
        "cause empty, and write 'unknown' for a failure whose cause is not known."
    )


def _refuse_many(count: int) -> None:
    raise DataError(
        f"cause has {count:,} different labels, and at most {MOST_COMPONENTS} modes can be fitted. "
        "Merge the rare ones."
    )
