"""Users' text in messages: short, and with control characters escaped."""

from collections.abc import Iterable, Sequence

_LONGEST_QUOTE = 48


def quote(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def printable(text: str) -> str:
    """Returns the text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def listing(items: Sequence[str], most: int = 8) -> str:
    """Returns the items as in "a, b and c", or as in "a, b and 5 more"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def quoted(texts: Iterable[str]) -> str:
    """Returns the `listing` of the texts, each in quotation marks."""
    return listing([quote(text) for text in texts])


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(noun: str, items: Sequence[str]) -> str:
    """Returns the items after their noun, as in "column a" or "columns a and b"."""
    return f"{noun}{'s' * (len(items) > 1)} {listing(items)}"
