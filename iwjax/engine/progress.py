"""A progress bar on standard error, with the rate and the time left."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[float], None]

_PATIENCE = 2.0  # seconds before a call that did not ask for a bar gets one

_watcher: ContextVar[Advance | None] = ContextVar("watcher", default=None)


class _Bar:
    """It appears at the first advance after `patience`; if that is 0, at once and to stay."""

    def __init__(self, done: int, total: int, unit: str, patience: float) -> None:
        self._first, self._total, self._unit, self._patience = done, total, unit, patience
        self._done, self._started = float(done), time.monotonic()
        self._lock = threading.Lock()
        self._display = None if patience else self._show()

    def advance(self, count: float) -> None:
        with self._lock:
            self._done += count
            elapsed = time.monotonic() - self._started
            if self._display is None:
                if elapsed < self._patience or self._done > self._total - 0.5:
                    return
                self._display = self._show()
            task = self._display.tasks[0]
            self._display.update(task.id, completed=self._done)
            rate = task.speed or (self._done - self._first) / max(elapsed, 1e-3)
            self._display.update(task.id, rate=f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s")

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()

    def _show(self) -> "Progress":
        from rich import progress
        from rich.console import Console

        display = progress.Progress(
            progress.BarColumn(bar_width=20),
            progress.TextColumn("{task.completed:,.0f} of {task.total:,} " + self._unit),
            progress.TextColumn("{task.fields[rate]}"),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=Console(stderr=True),
            refresh_per_second=4,
            transient=bool(self._patience),
        )
        rate = "" if self._patience else "compiling"
        display.add_task("", total=self._total, completed=round(self._done), rate=rate)
        display.start()
        return display


@contextmanager
def progress_bar(
    shown: bool | None, done: int, total: int, unit: str, patience: float = 0.0
) -> Iterator[Advance]:
    """Yields the function to call with each number finished. None shows it on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda count: None
        return
    bar = _Bar(done, total, unit, patience)
    try:
        yield bar.advance
    finally:
        bar.close()


@contextmanager
def watching(total: int, unit: str) -> Iterator[None]:
    """If the replicates run inside take long, show their progress on a terminal."""
    with progress_bar(None if total else False, 0, total, unit, _PATIENCE) as advance:
        token = _watcher.set(advance)
        try:
            yield
        finally:
            _watcher.reset(token)


def share_of(replicates: int) -> Advance:
    """The function to call, from any thread, with each share of `replicates` that is finished."""
    advance = _watcher.get()
    return lambda share: advance(share * replicates) if advance else None
