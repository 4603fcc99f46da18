"""The one thread pool: for the blocks of a batch or a study, and for compiling side by side."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeVar

from iwjax.engine import devices

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")


_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


class Pool(ThreadPoolExecutor):
    """Its jobs see the caller's choice of devices.

    Leaving it drops those not yet begun, and ends the others at their next block of work.
    """

    def __init__(self, max_workers: int) -> None:
        super().__init__(max_workers, thread_name_prefix="iwjax")
        self._abandoned = threading.Event()

    def submit(self, function: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        context = copy_context()
        context.run(_abandoned.set, (*_abandoned.get(), self._abandoned))
        return super().submit(lambda: context.run(function, *args, **kwargs))

    def __exit__(self, *error: object) -> None:
        self._abandoned.set()
        self.shutdown(cancel_futures=True)


def check_wanted() -> None:
    """Raises `CancelledError` in a job whose pool has been left, as after an error or Ctrl-C."""
    if any(left.is_set() for left in _abandoned.get()):
        raise CancelledError


# Starting a thread takes as long as fitting some hundred samples, so these wait for the next call.
_helpers = Pool(max_workers=1024)


def in_background(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> Future[R]:
    """Start `function` on a thread of its own; or run it now, if Python is exiting."""
    try:
        return _helpers.submit(function, *args, **kwargs)
    except RuntimeError:
        return finished(function(*args, **kwargs))


def finished(result: R) -> Future[R]:
    """A future that already has this result."""
    future: Future[R] = Future()
    future.set_result(result)
    return future


def with_helpers(work: Callable[[T], None], places: Sequence[T]) -> None:
    """`work(places[0])` here, and each of the others on a thread if it starts in time to help."""
    helpers = [in_background(work, place) for place in places[1:]]
    try:
        work(places[0])
    finally:
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[function(item) for item in items]`, with a thread for each core."""
    with Pool(min(devices.cores(), len(items)) or 1) as pool:
        return list(pool.map(function, items))
