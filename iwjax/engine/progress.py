"""A line that says what a long call is doing, on a terminal or in a notebook, and then goes."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from iwjax.engine.screens import Screen, current_screen

Advance = Callable[[float], None]
P = ParamSpec("P")
T = TypeVar("T")

_PATIENCE = 2.0  # seconds before the line appears
_REFRESH = 0.5


class _Count:
    """Replicates that are being finished, on any thread."""

    def __init__(self, total: int, unit: str) -> None:
        self._total, self._unit, self._done = total, unit, 0.0
        self._first: tuple[float, float] | None = None  # the rate leaves compiling out
        self._lock = threading.Lock()

    def advance(self, count: float) -> None:
        with self._lock:
            self._done += count
            self._first = self._first or (time.monotonic(), self._done)

    def __str__(self) -> str:
        text = f"{min(self._done, self._total):,.0f} of {self._total:,} {self._unit}"
        if self._first and self._first[1] < self._done < self._total:
            pace = (time.monotonic() - self._first[0]) / (self._done - self._first[1])
            text += f", about {_duration(pace * (self._total - self._done))} left"
        return text


class _Status:
    """That of one call from a user. Its thread starts only with work that may take long."""

    def __init__(self, screen: Screen) -> None:
        self.screen, self.compiling = screen, False
        self.tasks: list[str] = []
        self.count: _Count | None = None
        self._started, self._ended = time.monotonic(), threading.Event()
        self._thread: threading.Thread | None = None
        self._kept: list[str] = []
        self._lock = threading.Lock()

    def watch(self) -> None:
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._show, daemon=True)
                self._thread.start()

    def keep(self, text: str) -> None:
        self._kept.append(text)

    def close(self) -> None:
        self._ended.set()
        if self._thread is not None:
            self._thread.join()

    def _show(self) -> None:
        wait = self._started + _PATIENCE - time.monotonic()
        while not self._ended.wait(max(wait, 0)):
            while self._kept:
                self.screen.keep(self._kept.pop(0))
            task = "".join(self.tasks[-1:])
            detail = ": compiling" if self.compiling else f": {self.count}" if self.count else ""
            self.screen.show(f"{task}{detail} ({_duration(time.monotonic() - self._started)})")
            wait = _REFRESH
        self.screen.clear()


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


_status: ContextVar[_Status | None] = ContextVar("status", default=None)
_silent: ContextVar[bool] = ContextVar("silent", default=False)


def doing(task: str, outermost: bool = False) -> AbstractContextManager[None]:
    """Name the work done inside, should it take long; if `outermost`, only if it has no name."""
    if _silent.get():
        return nullcontext()
    if (status := _status.get()) is not None:
        return nullcontext() if outermost else _within(status, task)
    screen = current_screen()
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
    """`doing`, as a decorator."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with doing(task, outermost):
                return function(*args, **kwargs)

        return call

    return decorate


@contextmanager
def silent() -> Iterator[None]:
    """Show nothing inside."""
    tokens = _silent.set(True), _status.set(None)
    try:
        yield
    finally:
        _silent.reset(tokens[0])
        _status.reset(tokens[1])


def busy(compiling: bool = False) -> None:
    """Note the start of work that may take long."""
    if (status := _status.get()) is not None:
        status.compiling = compiling
        status.watch()


def meanwhile(text: str) -> None:
    """Show a part of the result above the line, if the rest keeps the user waiting."""
    if (status := _status.get()) is not None:
        status.keep(text)


@contextmanager
def watching(total: int, unit: str) -> Iterator[None]:
    """Count the replicates that run inside, unless a caller counts them among others."""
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
    """The function to call, from any thread, with each share of `replicates` that is finished."""
    if (status := _status.get()) is None:
        return lambda share: None
    count = status.count

    def advance(share: float) -> None:
        status.compiling = False
        if count:
            count.advance(share * replicates)

    return advance
