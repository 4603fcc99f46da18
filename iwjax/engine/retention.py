"""Which compiled code a process keeps, so that one which runs for months stays bounded.

Each program holds megabytes and up to some thousand memory mappings. Linux allows a process
65,530 mappings by default, and XLA aborts at the limit.
"""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from types import MethodType

MOST_PROGRAMS = 256
_FEWEST_PROGRAMS = 32  # kept even if the mappings run short, for they may be another library's
_RECENT_FUNCTIONS = 4

_clock = itertools.count()


class UserCode:
    """Base of the wrappers around users' functions.

    They compare by identity, so each new one is traced and sees what its function closes over now.
    Most are never seen again, so only the latest few keep their compiled code. One that comes
    back after losing it is `lasting`, and is kept as the package's own kernels are.
    """

    lasting = False


class Usage:
    """A kernel's last use, number of programs and users' functions, which decide if it is kept."""

    def __init__(self, function: Hashable) -> None:
        self.transient = frozenset(code for code in _user_code(function) if not code.lasting)
        self.programs = 0  # one for each shape of its arguments
        self.touch()

    def touch(self) -> None:
        self.last_used = next(_clock)


def _user_code(value: object) -> Iterator[UserCode]:
    if isinstance(value, UserCode):
        yield value
    elif isinstance(value, MethodType):
        yield from _user_code(value.__self__)
    elif isinstance(value, tuple):
        for item in value:
            yield from _user_code(item)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            yield from _user_code(getattr(value, field.name))


def surplus(kernels: Sequence[Usage]) -> set[Usage]:
    """The kernels to let go, to make room for one more program."""
    latest_first = sorted(kernels, key=lambda usage: -usage.last_used)
    owners = dict.fromkeys(usage.transient for usage in latest_first if usage.transient)
    stale = list(owners)[_RECENT_FUNCTIONS:]
    for code in itertools.chain(*stale):
        vars(code)["lasting"] = True
    room = MOST_PROGRAMS
    if _mappings_run_short():
        room = max(sum(usage.programs for usage in kernels) * 3 // 4, _FEWEST_PROGRAMS)
    dropped = {usage for usage in kernels if usage.transient in stale}
    for usage in latest_first:
        if usage not in dropped and (room := room - max(usage.programs, 1)) < 0:
            dropped.add(usage)
    return dropped


def _mappings_run_short() -> bool:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.6 * limit
    except (OSError, ValueError):  # other systems have no such limit
        return False
