"""A study's folder. docs/study-folders.md is its specification, and later releases must read it."""

import hashlib
import io
import json
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

import filelock
import numpy as np

from iwjax.errors import DataError
from iwjax.estimators.methods.method import Uncertainty
from iwjax.inference.intervals.interval_methods import NEED_STDERR
from iwjax.studies.design.specification import StudyDesign
from iwjax.studies.simulation.kernel import BlockResult, Job
from iwjax.studies.simulation.measures import Layout, SeriesMoments, StoredLayout
from iwjax.studies.storage.format_versions import FORMAT_VERSION, version_for
from iwjax.studies.storage.record import DesignRecord, difference, record

FORMAT = "iwjax-study"
MANIFEST = "study.json"
OUTPUTS = ("summary.csv", "differences.csv", "tables.md", "tables.tex")

_RELEASE = version("iwjax")
_BLOCKS, _LOCK, _UNFINISHED = "blocks", "study.lock", ".unfinished"
_BLOCK_NAME = re.compile(r"([0-9]{10})-([0-9]{10})\.npz")
# By method, the standard errors of a cell that records none, where those are not the method's own.
_FORMER_ERRORS: dict[object, Uncertainty] = {"mps": "sandwich"}


class Manifest(TypedDict):
    """The content of study.json."""

    format: str
    format_version: int
    id: str
    replicates: int
    keep_estimates: bool
    versions: list[dict[str, str]]
    design: DesignRecord
    cells: list[StoredLayout]


@dataclass(frozen=True)
class Folder:
    path: Path
    manifest: Manifest

    @classmethod
    def read(cls, path: Path) -> "Folder":
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            ours, number = manifest["format"] == FORMAT, manifest["format_version"]
            if ours and number > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format version {number}, and iwjax {_RELEASE} reads up to "
                    f"{FORMAT_VERSION}. Upgrade iwjax."
                )
            intact = ours and manifest["id"] == _identity(manifest["design"], manifest["cells"])
            intact &= manifest["replicates"] > 0 and isinstance(manifest["versions"], list)
        except OSError as error:
            raise DataError(f"Cannot read {path / MANIFEST}: {error.strerror}.") from None
        except DataError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError):
            intact = False
        if not intact:
            raise DataError(
                f"{path / MANIFEST} is damaged, or is not iwjax's. Restore it, or use a new folder."
            )
        return cls(path, manifest)

    @property
    def layouts(self) -> dict[int, Layout]:
        layouts = {}
        for cell in self.manifest["cells"]:
            layout = Layout.from_json(cell)
            errors = layout.errors or _former_errors(self.manifest["design"], layout)
            layouts[cell["number"]] = replace(layout, errors=errors)
        return layouts

    @property
    def former_errors(self) -> dict[str, Uncertainty]:
        """By a method's name, the standard errors that it keeps here and not in a new folder."""
        design, cells = self.manifest["design"], self.manifest["cells"]
        unrecorded = (Layout.from_json(cell) for cell in cells if "errors" not in cell)
        return {name: x for each in unrecorded for name, x in _former_errors(design, each).items()}

    def spans(self, cell: int) -> list[tuple[int, int]]:
        """Returns the (start, stop) of each of a cell's block files, whether sound or not."""
        matches = (_BLOCK_NAME.fullmatch(each.name) for each in self._blocks(cell).glob("*.npz"))
        return [(int(match[1]), int(match[2])) for match in matches if match]

    def load(self, cell: int, start: int, stop: int) -> BlockResult | None:
        """Returns the block, or None if its file is missing, is damaged or is another block's."""
        path, identity = self._place(cell, start, stop)
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
                moments = SeriesMoments(*(arrays[name] for name in SeriesMoments._fields))
                block = BlockResult(moments, arrays.get("estimates"))
                return block if arrays["checksum"].item() == _checksum(identity, block) else None
        except Exception:  # zipfile and NumPy raise a dozen kinds, by where the damage lies
            return None

    def save(self, cell: int, start: int, stop: int, block: BlockResult) -> None:
        path, identity = self._place(cell, start, stop)
        arrays, content = block.moments._asdict(), io.BytesIO()
        if block.estimates is not None:
            arrays["estimates"] = block.estimates
        np.savez(content, **arrays, checksum=_checksum(identity, block))
        with _writing(self.path):
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_whole(path, content.getvalue())

    def write(self, name: str, text: str) -> None:
        path, content = self.path / name, text.encode()
        with _writing(self.path):
            if not path.exists() or path.read_bytes() != content:
                _write_whole(path, content)

    def _blocks(self, cell: int) -> Path:
        return self.path / _BLOCKS / str(cell)

    def _place(self, cell: int, start: int, stop: int) -> tuple[Path, str]:
        path = self._blocks(cell) / f"{start:010}-{stop:010}.npz"
        return path, f"{self.manifest['id']} {cell} {start} {stop}"


def stored_layouts(path: Path) -> dict[int, Layout]:
    """Returns a folder's layouts, or none if it has no readable study. `claimed` says why not."""
    try:
        return Folder.read(path).layouts
    except DataError:
        return {}


@contextmanager
def claimed(path: Path, design: StudyDesign, jobs: dict[int, Job]) -> Iterator[Folder]:
    """Yields this study's folder, locked until the end. The system frees a dead run's lock."""
    recorded = record(design)
    with _writing(path):
        _existing(path, recorded, jobs)  # before the lock file is made: a refusal changes nothing
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / _LOCK)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise DataError(f"{path} is in use by a run that is still going.") from None
    try:
        manifest = _existing(path, recorded, jobs) or _new_manifest(design, recorded, jobs)
        manifest.update({"replicates": design.replicates, "keep_estimates": design.keep_estimates})
        versions = {"iwjax": _RELEASE, "python": platform.python_version()}
        versions |= {name: version(name) for name in ("jax", "jaxlib", "numpy")}
        if versions not in manifest["versions"]:
            manifest["versions"].append(versions)
        folder = Folder(path, manifest)
        with _writing(path):
            for leftover in path.glob(f"{_BLOCKS}/*/*.npz{_UNFINISHED}"):
                leftover.unlink()
        folder.write(MANIFEST, json.dumps(manifest, indent=1, allow_nan=False) + "\n")
        yield folder
    finally:
        lock.release()


def _existing(path: Path, recorded: DesignRecord, jobs: dict[int, Job]) -> Manifest | None:
    """Returns the manifest if the folder holds this study, and None if it holds none."""
    if path.exists() and not path.is_dir():
        raise DataError(f"{path} is a file. Name a folder for the results.")
    if not (path / MANIFEST).exists():
        for name in (_BLOCKS, *OUTPUTS):
            if (path / name).exists():
                raise DataError(f"{path} has {name} but no {MANIFEST}. Use another folder.")
        return None
    folder = Folder.read(path)
    if key := difference(folder.manifest["design"], recorded):
        raise DataError(
            f"{path} holds a study of another design: {key!r} differs from its {MANIFEST}. Only "
            "replicates, keep_estimates and block_size may change. Use another folder."
        )
    for number, layout in folder.layouts.items():
        if number not in jobs or not jobs[number].layout.gives(layout):
            raise DataError(
                f"{path} holds figures that this design does not give in iwjax {_RELEASE}. "
                "iwjax.open_study reads them; to run the study, use another folder."
            )
    return folder.manifest


def _former_errors(recorded: DesignRecord, layout: Layout) -> dict[str, Uncertainty]:
    """Returns by method the errors in `_FORMER_ERRORS` that a cell's intervals would use."""
    methods = {str(entry["name"]): entry["method"] for entry in recorded["methods"]}
    return {
        name: _FORMER_ERRORS[method]
        for name, method in methods.items()
        if method in _FORMER_ERRORS and NEED_STDERR.intersection(layout.intervals(name))
    }


def _new_manifest(design: StudyDesign, recorded: DesignRecord, jobs: dict[int, Job]) -> Manifest:
    with_errors = any(_former_errors(recorded, job.layout) for job in jobs.values())
    cells = [job.layout.to_json(number, with_errors) for number, job in jobs.items()]
    return Manifest(
        format=FORMAT,
        format_version=version_for(recorded, cells),
        id=_identity(recorded, cells),
        replicates=design.replicates,
        keep_estimates=design.keep_estimates,
        versions=[],
        design=recorded,
        cells=cells,
    )


def _identity(recorded: DesignRecord, cells: list[StoredLayout]) -> str:
    text = json.dumps([recorded, cells], sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"Cannot write to {path}: {error.strerror or error}. Finished blocks are kept, and "
            "the same command goes on from them."
        ) from error


def _write_whole(path: Path, content: bytes) -> None:
    """Writes a file whole or not at all. The folder's lock guards the temporary name."""
    unfinished = path.with_name(path.name + _UNFINISHED)
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _checksum(identity: str, block: BlockResult) -> str:
    digest = hashlib.sha256(identity.encode())
    for array in (*block.moments, block.estimates):
        if array is not None:
            digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()
