"""The names of other variables in a variable's attributes, as CF writes them."""

import re
from collections.abc import Hashable, Mapping

KEYS = ("coordinates", "grid_mapping", "bounds")


def names_in(attrs: Mapping[Hashable, object], key: str) -> list[str]:
    """Return all the names in the attribute `key`, each perhaps with the path of a group."""
    text = attrs.get(key)
    return text.replace(":", " ").split() if isinstance(text, str) else []


def without_paths(text: str) -> str:
    """Return such an attribute with bare names, for a file with no groups."""
    return re.sub(r"[^\s:]*/", "", text)


def kept_mappings(text: object, kept: Mapping[Hashable, object]) -> str:
    """Return a `grid_mapping`, "crs" or "crs: x y", with only the projections that are `kept`."""
    parts = re.split(r"\s+(?=[^\s:]+\s*:)", text.strip()) if isinstance(text, str) else []
    return " ".join(each for each in parts if each.partition(":")[0].strip() in kept)
