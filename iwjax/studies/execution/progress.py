"""A progress bar on standard error, with the rate and the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(shown: bool | None, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with each number of replicates finished."""
    if not (sys.stderr.isatty() if shown is None else shown):
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(bar_width=20),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,} replicates"),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        refresh_per_second=4,
    )
    task = bar.add_task("", total=total, completed=done, rate="compiling")
    started = time.monotonic()

    def advance(count: int) -> None:
        bar.advance(task, count)
        state = bar.tasks[0]
        rate = state.speed or (state.completed - done) / max(time.monotonic() - started, 1e-3)
        bar.update(task, rate=f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s")

    with bar:
        yield advance
