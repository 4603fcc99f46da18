"""A path, standard input or an open file to its bytes, and those to text.

The limits refuse a wrong file before it fills the memory.
"""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import IO, TypeGuard

from iwjax.errors import DataError
from iwjax.io.cells.table import Notes
from iwjax.io.wording import quote

MAX_BYTES = 2**30
MAX_ROWS = 50_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 16_384
MAX_SHEET_CELLS = 20_000_000
File = str | os.PathLike[str] | IO[str] | IO[bytes]
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"\xfd7zXZ": "an xz archive",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "rich text",
}
# Western text has its accented letters one or two at a time, and never these bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_SAMPLE = 2**16
_BLOCK = 2**20


def check_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_BYTES:,} bytes. "
            "Keep only the columns that the fit needs."
        )


def check_shape(rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"{rows:,} rows are more than the limit of {MAX_ROWS:,}.")
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{rows:,} rows of up to {columns:,} cells are more than the limit of "
            f"{MAX_CELLS:,} cells. Keep only the columns that the fit needs."
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{columns:,} columns are more than the limit of {MAX_COLUMNS:,}. "
            "If every cell is a value of one sample, use --pool."
        )


def is_file(source: object) -> TypeGuard[File]:
    """Returns whether this is a path or stream. A frame answers to any name among its columns."""
    return isinstance(source, str | os.PathLike) or (
        not hasattr(source, "to_numpy") and hasattr(source, "read")
    )


def source_name(source: object) -> str:
    if not is_file(source):
        return f"the {type(source).__name__}"
    if isinstance(source, str | os.PathLike):
        name = "standard input" if source == "-" else os.fsdecode(source)
    else:
        name = source.name if isinstance(getattr(source, "name", 0), str) else "the open file"
    return name if name.isprintable() else repr(name)


def read_content(source: File) -> bytes | str:
    """Returns everything in the source, as text only if the caller opened it as text."""
    try:
        if source == "-":
            if sys.stdin is None:
                raise DataError("it is closed.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        path = Path(os.path.expanduser(source))
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _drain(file)
    except DataError:
        raise
    except UnicodeError as error:
        raise DataError(f"cannot be decoded ({error}). Open it in binary mode.") from error
    except (OSError, ValueError) as error:
        raise DataError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from error


def _drain(file: IO[str] | IO[bytes]) -> bytes | str:
    # A pipe has no size to check beforehand.
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        size += len(block)
        check_bytes(size)
        blocks.append(block)
    is_text = blocks and isinstance(blocks[0], str)
    return ("" if is_text else b"").join(blocks)  # type: ignore[arg-type]  # all are of one kind


def decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Returns the text, in the encoding that is named, marked or else guessed."""
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            advice = "Unpack it" if "archive" in kind else "Save the table as CSV or xlsx"
            raise DataError(f"this is {kind}. {advice}.")
    if known := encoding or _evident_encoding(content):
        try:
            return content.decode(known)
        except LookupError:
            raise DataError(f"--encoding {quote(known)} is not a known encoding.") from None
        except ValueError as error:
            raise DataError(
                f"this is not valid {known} text ({error}). Name its encoding with --encoding."
            ) from None
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and separators are ASCII in each of these, so a wrong guess only garbles names.
        guess = _guess_code_page(content)
        notes.format.append(f"encoding taken to be {guess}")
        return content.decode(guess, errors="replace")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(content: bytes) -> str:
    lines = (line for line in content[:_SAMPLE].splitlines() if not line.isascii())
    sample = b"\n".join(lines)
    if b"\0" in sample or not _NOT_WESTERN.search(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    windows_pages = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)]
    best = from_bytes(sample, cp_isolation=[*windows_pages, "gb18030"]).best()
    return best.encoding if best else "cp1252"
