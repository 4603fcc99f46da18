"""Writing a file whole or not at all, and the file that holds one block."""

import hashlib
import io
import os
from pathlib import Path

import numpy as np

from iwjax.studies.simulation.kernel import Block
from iwjax.studies.simulation.moments import Moments

UNFINISHED = ".unfinished"


def write_whole(path: Path, content: bytes) -> None:
    """Only the holder of the folder's lock writes, so the temporary name needs no more."""
    unfinished = path.with_name(path.name + UNFINISHED)
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def write_block(path: Path, identity: str, block: Block) -> None:
    arrays = block.moments._asdict()
    if block.estimates is not None:
        arrays["estimates"] = block.estimates
    content = io.BytesIO()
    np.savez(content, **arrays, checksum=_checksum(identity, block))
    write_whole(path, content.getvalue())


def read_block(path: Path, identity: str) -> Block | None:
    """None if the file is damaged, or is not the block that `identity` names."""
    content = io.BytesIO(path.read_bytes())
    try:
        with np.load(content, allow_pickle=False) as arrays:
            block = Block(Moments(*(arrays[k] for k in Moments._fields)), arrays.get("estimates"))
            return block if arrays["checksum"].item() == _checksum(identity, block) else None
    except Exception:  # zipfile and NumPy raise a dozen kinds, by where the damage lies
        return None


def _checksum(identity: str, block: Block) -> str:
    digest = hashlib.sha256(identity.encode())
    for array in (*block.moments, block.estimates):
        if array is not None:
            digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()
