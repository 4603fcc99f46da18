"""Labels that are spelt differently and may mean the same."""

import unicodedata
from collections.abc import Callable, Hashable, Iterable


def canonical(label: str) -> str:
    """Return the label in one Unicode form, so that é is the same as e with a combining accent."""
    return unicodedata.normalize("NFC", label)


def first_spellings(labels: Iterable[str]) -> list[str]:
    """Return, for each label, the first one that is the same text in any Unicode form."""
    seen: dict[str, str] = {}
    return [seen.setdefault(canonical(label), label) for label in labels]


def skeleton(label: str) -> str:
    """Return the label without what readers overlook: widths, unseen marks and a last point."""
    if not label.isascii():
        wide = unicodedata.normalize("NFKC", label)
        label = "".join(each for each in wide if unicodedata.category(each) != "Cf")
    words = " ".join(label.split())
    return words.removesuffix(".0").rstrip(".,; ") or words


def first_alike(labels: Iterable[str], key: Callable[[str], Hashable]) -> tuple[str, str] | None:
    """Return the first two different labels that have one key, if any do."""
    seen: dict[Hashable, str] = {}
    for label in labels:
        if (first := seen.setdefault(key(label), label)) != label:
            return first, label
    return None
