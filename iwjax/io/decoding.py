"""Bytes to text."""

import codecs
import re

from iwjax.errors import DataError
from iwjax.io.wording import quote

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


def decode(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            advice = "Unpack it" if "archive" in kind else "Save the table as CSV or xlsx"
            raise DataError(f"this is {kind}. {advice}.")
    if known := encoding or _evident_encoding(content):
        try:
            return content.decode(known), None
        except LookupError:
            raise DataError(f"--encoding {quote(known)} is not a known encoding.") from None
        except ValueError as error:
            raise DataError(
                f"this is not valid {known} text ({error}). Name its encoding with --encoding."
            ) from None
    try:
        return content.decode("utf-8"), None
    except UnicodeDecodeError:
        # Digits and separators are ASCII in each of these, so a wrong guess only garbles names.
        guess = _guess_code_page(content)
        return content.decode(guess, errors="replace"), guess


def tidy(text: str) -> str:
    """One kind of line end, and none of the invisible marks that editors leave."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").rstrip("\x1a\0")
    for line_end in "\r\f\u2028":
        text = text.replace(line_end, "\n")
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    if "\0" in text:
        raise DataError(
            "this is neither text nor a workbook. Save the table as CSV or xlsx, "
            "or name its encoding with --encoding."
        )
    return text if text.isascii() else text.encode("utf-8", "replace").decode("utf-8")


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
