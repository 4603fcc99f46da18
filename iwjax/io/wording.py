"""Quoting a file's content in messages: short, and with control characters escaped."""

from collections.abc import Sequence

_LONGEST_QUOTE = 48
_LONGEST_LIST = 8


def quote(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def listing(items: Sequence[str]) -> str:
    if len(items) > _LONGEST_LIST:
        items = [
            *items[: _LONGEST_LIST - 1],
            f"{len(items) - _LONGEST_LIST + 1:,} more",
        ]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
