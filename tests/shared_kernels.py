"""Sharing compiled kernels between workers and between runs, through the package's own store."""

import shutil
from contextlib import contextmanager

import pytest

from iwjax.engine.compile import store
from iwjax.engine.compile.store import source_digest
from tests import compilations


@contextmanager
def kept_in(parent):
    """Turns the store on in a folder for this source, and deletes those of any other."""
    folder, load, evict = parent / source_digest()[:16], store.load, store._evict
    for stale in set(parent.iterdir()) - {folder}:
        shutil.rmtree(stale, ignore_errors=True)

    def counted_load(entry, device):
        executable = load(entry, device)
        if executable and folder in entry.parents:
            compilations.note(0.0)  # a user would have compiled it
        return executable

    def evict_elsewhere(kernels, max_bytes):
        if kernels.parent != folder:  # listing thousands of entries at each save is slow
            evict(kernels, max_bytes)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "_place", None)
        patch.setattr(store, "load", counted_load)
        patch.setattr(store, "_evict", evict_elsewhere)
        store.keep_in(folder, 0)
        yield
