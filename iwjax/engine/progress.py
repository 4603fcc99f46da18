"""The line that says what a long call is doing, on a terminal or in a notebook.

It appears after a while, and goes when the call ends. A study or a grid can have it as a bar, which
appears at once and stays.
"""

import functools
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

Advance = Callable[[float], None]
P = ParamSpec("P")
T = TypeVar("T")

_PATIENCE = 2.0  # seconds before the line appears
_REFRESH = 0.5
_BAR_WIDTH = 10


class _Screen:
    """Standard error. As a file or a pipe it cannot redraw a line, and gets only what is kept."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def show(self, line: str) -> None:
        """Puts `line` in place of the last one."""

    def keep(self, text: str) -> None:
        """Puts `text` above the line."""
        self.show("")
        self._write(f"{text}\n")

    def clear(self) -> None:
        """Takes the line away, with all that a notebook has kept."""
        self.show("")

    def _write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):  # a closed stream must not end the work
            self._stream.write(text)
            self._stream.flush()


class _Terminal(_Screen):
    _width = 0  # of the line that is shown

    def show(self, line: str) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be redrawn
        if line or self._width:
            # The cursor waits at the start, so that a warning overwrites the line.
            self._write(f"\r{line.ljust(self._width)}\r")
        self._width = len(line)


class _Notebook(_Screen):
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


def _watched_screen() -> _Screen | None:
    """Returns the screen that the user sees, or None if output goes to a file or a pipe."""
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _Notebook()
    with suppress(AttributeError, ValueError):  # there may be no stream, or a closed one
        if sys.stderr.isatty():
            return _Terminal()
    return None


class _Count:
    """The replicates or cells that are being finished, on any thread."""

    def __init__(self, total: int, unit: str, done: float = 0.0) -> None:
        self._total, self._unit, self._done = total, unit, done
        self._first: tuple[float, float] | None = None  # the rate leaves compiling out
        self._lock = threading.Lock()

    def advance(self, count: float) -> None:
        with self._lock:
            self._done += count
            self._first = self._first or (time.monotonic(), self._done)

    def text(self, as_bar: bool) -> str:
        """Returns the count and the time left, and for a bar also its picture and the rate."""
        done, total = min(self._done, self._total), self._total
        text = f"{done:,.0f} of {total:,} {self._unit}"
        if as_bar:
            text = f"[{'#' * int(_BAR_WIDTH * done / total):-<{_BAR_WIDTH}}] {text}"
        if not self._first or self._first[1] >= done:
            return text
        rate = (done - self._first[1]) / max(time.monotonic() - self._first[0], 1e-3)
        if as_bar:
            text += f", {rate:,.0f}/s" if rate >= 10 else f", {rate:.2g}/s"
        return f"{text}, about {_duration((total - done) / rate)} left" if done < total else text


class _Status:
    """The line for one call from a user. Its thread starts only with work that may take long."""

    def __init__(self, screen: _Screen, as_bar: bool = False) -> None:
        self.compiling = False
        self.tasks: list[str] = []
        self.count: _Count | None = None
        self.kept: list[str] = []  # texts that are yet to be put above the line
        self._screen, self._as_bar = screen, as_bar
        self._started, self._ended = time.monotonic(), threading.Event()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    def watch(self) -> None:
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._show, daemon=True)
                self._thread.start()

    def close(self) -> None:
        self._ended.set()
        if self._thread is not None:
            self._thread.join()

    def _show(self) -> None:
        wait = 0 if self._as_bar else self._started + _PATIENCE - time.monotonic()
        while not self._ended.wait(max(wait, 0)):
            while self.kept:
                self._screen.keep(self.kept.pop(0))
            self._screen.show(self._line())
            wait = _REFRESH
        if self._as_bar:
            self._screen.keep(self._line())
            self._screen.show("")
        else:
            self._screen.clear()

    def _line(self) -> str:
        count = counted.text(self._as_bar) if (counted := self.count) else ""
        if self._as_bar:
            return f"{count}, compiling" if self.compiling else count
        detail = ": compiling" if self.compiling else f": {count}" if count else ""
        return f"{''.join(self.tasks[-1:])}{detail} ({_duration(time.monotonic() - self._started)})"


def _duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


_status: ContextVar[_Status | None] = ContextVar("status", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)


def doing(task: str, outermost: bool = False) -> AbstractContextManager[None]:
    """Names the work done inside, should it take long; if `outermost`, only if it has no name."""
    if _silent.get():
        return nullcontext()
    if (status := _status.get()) is not None:
        return nullcontext() if outermost else _within(status, task)
    screen = _watched_screen()
    return nullcontext() if screen is None else _opened(_Status(screen), task)


@contextmanager
def _opened(status: _Status, task: str) -> Iterator[None]:
    token = _status.set(status)
    status.tasks.append(task)
    try:
        yield
    finally:
        _status.reset(token)
        status.close()


@contextmanager
def _within(status: _Status, task: str) -> Iterator[None]:
    status.tasks.append(task)
    try:
        yield
    finally:
        status.tasks.remove(task)


def announced(task: str, outermost: bool = False) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Returns `doing` as a decorator."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with doing(task, outermost):
                return function(*args, **kwargs)

        return call

    return decorate


@contextmanager
def silent() -> Iterator[None]:
    """Shows nothing inside."""
    tokens = _silent.set(True), _status.set(None)
    try:
        yield
    finally:
        _silent.reset(tokens[0])
        _status.reset(tokens[1])


def busy(compiling: bool = False) -> None:
    """Notes the start of work that may take long."""
    if (status := _status.get()) is not None:
        status.compiling = compiling
        status.watch()


def meanwhile(text: str) -> None:
    """Shows a part of the result above the line, if the rest keeps the user waiting."""
    if (status := _status.get()) is not None:
        status.kept.append(text)


@contextmanager
def watching(total: int, unit: str) -> Iterator[None]:
    """Counts the replicates that run inside, unless a caller counts them among others."""
    status = _status.get()
    if status is None or status.count or not total:
        yield
        return
    status.count = _Count(total, unit)
    try:
        yield
    finally:
        status.count = None


def share_of(replicates: int) -> Advance:
    """Returns the function to call, from any thread, with each finished share of `replicates`."""
    if (status := _status.get()) is None:
        return lambda share: None
    count = status.count

    def advance(share: float) -> None:
        status.compiling = False
        if count:
            count.advance(share * replicates)

    return advance


@contextmanager
def counting(task: str, total: int, unit: str) -> Iterator[Advance]:
    """Shows the line for `total` units of a task, and nothing of the calls inside it.

    It yields the function to call with each number of units that is finished.
    """
    with doing(task), watching(total, unit):
        busy(compiling=True)
        advance = share_of(1)
        with silent():
            yield advance


@contextmanager
def bar(task: str, total: int, unit: str, shown: bool | None, done: int = 0) -> Iterator[Advance]:
    """Counts as `counting` does, but with a bar that starts from the units `done` earlier.

    If `shown` is None, a terminal gets the bar and a notebook the plain line.
    """
    screen = _watched_screen()
    line: AbstractContextManager[None] = silent() if shown is False else nullcontext()
    if shown or (shown is None and isinstance(screen, _Terminal)):
        status = _Status(screen or _Screen(), as_bar=True)
        status.count, line = _Count(total, unit, done), _opened(status, task)
    with line, counting(task, total - done, unit) as advance:
        yield advance
