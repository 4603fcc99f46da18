"""Each notebook runs to its end, and each paper's tables are reproduced."""

import shutil
from pathlib import Path

import pytest

from iwjax.reproduce import PAPERS

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(run, tmp_path, notebook):
    run("jupyter-execute", shutil.copy(notebook, tmp_path))


@pytest.mark.parametrize("paper", PAPERS)
def test_paper(run, paper):
    run("iwjax", "reproduce", paper, "--out", "papers")  # which exits with 1 if a value differs
