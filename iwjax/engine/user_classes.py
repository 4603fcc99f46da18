"""Classes that the package builds around users' functions, and how they pickle."""

import copyreg
import threading
import uuid
from collections.abc import Callable

_building = threading.RLock()


class UserClass(type):
    """The type of such a class. It pickles as its recipe, and is built once in each process."""

    _recipe: tuple[Callable[..., "UserClass"], tuple, str]

    def __repr__(cls) -> str:
        return f"<class {cls.__name__!r}>"


def built(build: Callable[..., UserClass], args: tuple, token: str | None = None) -> UserClass:
    """`build(*args)`, or the class that this process already has for `token`."""
    token = token or f"_{uuid.uuid4().hex}"
    with _building:
        if token not in globals():
            cls = build(*args)
            # cloudpickle copies a class that it cannot look up, and a copy would be no pytree.
            cls.__module__, cls.__qualname__, cls._recipe = __name__, token, (build, args, token)
            globals()[token] = cls
        return globals()[token]


copyreg.pickle(UserClass, lambda cls: (built, cls._recipe))
