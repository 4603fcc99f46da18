"""Telling one state of the package's source from another, which its version number does not."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest() -> str:
    """A SHA-256 of every module, the same for any installation of the same code."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
