"""The one thread pool: for the blocks of a batch or a study, and for compiling side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import ParamSpec, TypeVar

from iwjax.engine import devices

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")


class Pool(ThreadPoolExecutor):
    """Its jobs see the caller's choice of devices, and leaving it drops those not yet begun."""

    def submit(self, function: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        context = copy_context()
        return super().submit(lambda: context.run(function, *args, **kwargs))

    def __exit__(self, *error: object) -> None:
        self.shutdown(cancel_futures=True)


def side_by_side(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[function(item) for item in items]`, with a thread for each core."""
    with Pool(min(devices.cores(), len(items)) or 1) as pool:
        return list(pool.map(function, items))
