"""A path, standard input or an open file, to bytes."""

import os
import sys
from pathlib import Path
from typing import IO, Any

from iwjax.errors import DataError
from iwjax.io import limits

_BLOCK = 2**20


def is_file(source: object) -> bool:
    """Whether this is a path or stream. A frame answers to any name among its columns."""
    return isinstance(source, str | os.PathLike) or (
        not hasattr(source, "to_numpy") and hasattr(source, "read")
    )


def source_name(source: Any) -> str:
    if not is_file(source):
        return f"the {type(source).__name__}"
    if isinstance(source, str | os.PathLike):
        name = "standard input" if source == "-" else os.fsdecode(source)
    else:
        name = source.name if isinstance(getattr(source, "name", 0), str) else "the open file"
    return name if name.isprintable() else repr(name)


def read_content(source: Any) -> bytes | str:
    """Everything in the source; text only if the caller opened it as text."""
    try:
        if source == "-":
            if sys.stdin is None:
                raise DataError("it is closed.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        path = Path(os.path.expanduser(source))
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _drain(file)
    except DataError:
        raise
    except UnicodeError as error:
        raise DataError(f"cannot be decoded ({error}). Open it in binary mode.") from error
    except (OSError, ValueError) as error:
        raise DataError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from error


def _drain(file: IO[Any]) -> bytes | str:
    # A pipe has no size to check beforehand.
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        size += len(block)
        limits.check_bytes(size)
        blocks.append(block)
    return "".join(blocks) if blocks and isinstance(blocks[0], str) else b"".join(blocks)
