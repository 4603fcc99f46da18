"""A study's progress bar on standard error, with the rate and the time left."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from iwjax.engine import progress


class _Bar:
    def __init__(self, done: int, total: int, unit: str) -> None:
        import rich.progress
        from rich.console import Console

        self._first, self._done, self._started = done, float(done), time.monotonic()
        self._lock = threading.Lock()
        self.display = rich.progress.Progress(
            rich.progress.BarColumn(bar_width=20),
            rich.progress.TextColumn("{task.completed:,.0f} of {task.total:,} " + unit),
            rich.progress.TextColumn("{task.fields[rate]}"),
            rich.progress.TimeRemainingColumn(),
            rich.progress.TextColumn("left"),
            console=Console(stderr=True),
            refresh_per_second=4,
        )
        self.display.add_task("", total=total, completed=done, rate="compiling")

    def advance(self, count: float) -> None:
        with self._lock:
            self._done += count
            task, elapsed = self.display.tasks[0], time.monotonic() - self._started
            self.display.update(task.id, completed=self._done)
            rate = task.speed or (self._done - self._first) / max(elapsed, 1e-3)
            self.display.update(task.id, rate=f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s")


@contextmanager
def progress_bar(
    shown: bool | None, done: int, total: int, unit: str
) -> Iterator[progress.Advance]:
    """Yields the function to call with each number finished.

    None shows the bar on a terminal, and a line of status in a notebook.
    """
    if shown is None and not (sys.stderr is not None and sys.stderr.isatty()):
        with progress.doing("Running the study"), progress.watching(total - done, unit):
            progress.busy(compiling=True)
            yield progress.share_of(1)
    elif shown is False:
        with progress.silent():
            yield lambda count: None
    else:
        bar = _Bar(done, total, unit)
        with progress.silent(), bar.display:
            yield bar.advance
