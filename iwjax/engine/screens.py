"""Where a line of status can be shown and taken away again: a terminal, or a notebook's cell."""

import shutil
import sys
from contextlib import suppress
from typing import Protocol, TextIO


class Screen(Protocol):
    def show(self, line: str) -> None:
        """Put `line` in place of the last one."""

    def keep(self, text: str) -> None:
        """Put `text` above the line."""

    def clear(self) -> None:
        """Take the line away."""


class _Terminal:
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._width = stream, 0

    def show(self, line: str) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be redrawn
        # The cursor waits at the start, so that a warning overwrites the line.
        self._write(f"\r{line:{self._width}}\r")
        self._width = len(line)

    def keep(self, text: str) -> None:
        self.clear()
        self._write(f"{text}\n")

    def clear(self) -> None:
        if self._width:
            self.show("")

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed terminal must not end the work
            self._stream.write(text)
            self._stream.flush()


class _Notebook:
    def __init__(self) -> None:
        self._kept, self._shown = "", False
        self._handle = sys.modules["IPython.display"].DisplayHandle()

    def show(self, line: str) -> None:
        publish = self._handle.update if self._shown else self._handle.display
        publish({"text/plain": self._kept + line}, raw=True)
        self._shown = True

    def keep(self, text: str) -> None:
        self._kept += f"{text}\n"

    def clear(self) -> None:
        if self._shown:
            self._handle.update({"text/plain": ""}, raw=True)


def current_screen() -> Screen | None:
    """The screen that the user is looking at, or None if output goes to a file or a pipe."""
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _Notebook()
    with suppress(AttributeError, ValueError):  # there may be no stream, or a closed one
        if sys.stderr.isatty():
            return _Terminal(sys.stderr)
    return None
