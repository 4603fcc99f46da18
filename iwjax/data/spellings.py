"""Labels and names of columns that are spelt differently and may mean the same."""

import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np  # the command line reads its options without it


class HeadedColumns(dict[str, "np.ndarray"]):
    """Columns by the names that formulas use. Their `headings` in the source may add a unit."""

    headings: dict[str, str]


def word_set(text: str) -> frozenset[str]:
    """Returns the words of a text, in which `_` joins the words of a phrase."""
    return frozenset(word.replace("_", " ") for word in text.split())


def in_formula(name: str) -> str:
    """Returns a column's name as a formula must write it."""
    return name if name.isidentifier() else f"`{name}`"


def canonical(label: str) -> str:
    """Returns the label in one Unicode form, so that é is the same as e with a combining accent."""
    return unicodedata.normalize("NFC", label)


def first_spellings(labels: Iterable[str]) -> list[str]:
    """Returns, for each label, the first one that is the same text in any Unicode form."""
    seen: dict[str, str] = {}
    return [seen.setdefault(canonical(label), label) for label in labels]


def skeleton(label: str) -> str:
    """Returns the label without what readers overlook: widths, unseen marks and a last point."""
    if not label.isascii():
        wide = unicodedata.normalize("NFKC", label)
        label = "".join(each for each in wide if unicodedata.category(each) != "Cf")
    words = " ".join(label.split())
    return words.removesuffix(".0").rstrip(".,; ") or words


def alike_cautions(
    keys: Mapping[str, Hashable], column: str, taken_for: str, quote: Callable[[str], str] = repr
) -> list[str]:
    """Returns a caution about the first two labels that have the same key, if any do.

    The reader and `regress` both give it, and the command line shows equal warnings only once.
    """
    seen: dict[Hashable, str] = {}
    for label, key in keys.items():
        if (first := seen.setdefault(key, label)) != label:
            return [f"took {quote(first)} and {quote(label)} in column {column} for {taken_for}"]
    return []
