"""The labels of a family's components: how they are looked up, and written in parameters' names."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

import jax

T = TypeVar("T")
Label = str | int

MOST_COMPONENTS = 32


def as_label(text: str) -> Label:
    """Returns the label that a text stands for: a whole number if it is one, and else the text."""
    return int(text) if text.isascii() and text.isdecimal() else text


def suffix(label: Label) -> str:
    """Returns the label as it ends a parameter's name: "power surge" gives "power_surge"."""
    text = unicodedata.normalize("NFKC", str(label))
    plain = "".join(each if f"_{each}".isidentifier() else " " for each in text)
    return re.sub(" +", "_", plain.strip()) or "_".join(f"u{ord(each):04x}" for each in text)


def place_of(wanted: object, labels: Iterable[Label]) -> int | None:
    """Returns the place from 0 of the label that `wanted` stands for, or None.

    That is the label itself, or else the only one that differs just in case and punctuation. Among
    labels that are all names, a number counts from 1.
    """
    labels = list(labels)
    if wanted in labels:
        return labels.index(wanted)
    for key in (suffix, lambda label: suffix(label).casefold()):
        alike = [i for i, label in enumerate(labels) if key(label) == key(str(wanted))]
        if len(alike) == 1:
            return alike[0]
    by_number = all(isinstance(label, str) for label in labels)
    return next((i for i in range(len(labels)) if by_number and wanted == i + 1), None)


class ByLabel(dict[Label, T]):
    """A dict with a value for each component. It also takes a component's number, from 1."""

    def __missing__(self, wanted: object) -> T:
        if (place := place_of(wanted, self)) is None:
            raise KeyError(f"{wanted!r} is none of the components {list(self)}")
        return list(self.values())[place]


def _flattened(node: ByLabel[T]) -> tuple[list[T], tuple[Label, ...]]:
    return list(node.values()), tuple(node)


def _unflattened(labels: tuple[Label, ...], values: Iterable[T]) -> ByLabel[T]:
    return ByLabel(zip(labels, values, strict=True))


jax.tree_util.register_pytree_node(ByLabel, _flattened, _unflattened)
