"""`iwjax reproduce`."""

import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from iwjax.cli import computing
from iwjax.cli.console import note, table
from iwjax.errors import DataError, check_choice
from iwjax.reproduce import PAPERS

_UNEXPLAINED = 1


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="For checks.csv, the page and its figures.")],
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help=f"One of {', '.join(PAPERS)}; by default all.")
    ] = None,
) -> None:
    """Recompute the source papers' tables and figures; exit 1 on an unexplained difference."""
    papers = list(PAPERS) if paper is None else [check_choice("PAPER", paper, PAPERS)]
    folder = _prepared(out)
    computing.prepare(None)
    from iwjax.reproduce import reproduction

    results = []
    for name in papers:
        note(f"Computing {PAPERS[name]}...")
        results.append(reproduction.reproduce(name))
    reproduction.write(results, folder)
    print(table(*reproduction.tally(results)))
    note(f"In {out}: {reproduction.CHECKS}, {reproduction.PAGE} and the figures.")
    differences = [
        f"Differs: {name}, {value.item}: printed {value.printed}, computed {value.computed:.7g}"
        for name, checks, _ in results
        for value, verdict, _ in checks
        if verdict == reproduction.DIFFERS
    ]
    if differences:
        note("\n".join(differences))
        raise typer.Exit(_UNEXPLAINED)


def _prepared(out: Path) -> Path:
    """Before minutes of work, not after."""
    folder = Path(os.path.expanduser(out))
    if folder.exists() and not folder.is_dir():
        raise DataError(f"--out {str(out)!r} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise DataError(f"--out {str(out)!r} cannot be written: permission denied.")
    return folder
