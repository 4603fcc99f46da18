import pytest

import iwjax


@pytest.fixture(scope="session")
def small():
    """A design that many tests share, so that it compiles once."""
    truths = [{"shape": 1.0, "scale": 20.0}, {"shape": 3.0, "scale": 0.5}]
    return {"replicates": 1000, "seed": 7, "n": 12, "truth": truths, "block_size": 256}


@pytest.fixture
def run(small):
    return lambda out=None, **changes: iwjax.Study(**small | changes).run(out)


@pytest.fixture(scope="session")
def contents():
    """Every file in a folder, with when it was written."""

    def read(folder, pattern="**/*"):
        files = (path for path in folder.glob(pattern) if path.is_file())
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}

    return read
