"""`iwjax study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from iwjax.cli import computing
from iwjax.cli.console import note
from iwjax.cli.fit_options import Device

_INTERRUPTED = 130


def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The study's design.")],
    out: Annotated[Path, Option(metavar="DIR", help="For the results; a run resumes from it.")],
    workers: Annotated[
        int | None, Option(metavar="N", help="Start a local Dask cluster of N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join this Dask cluster.")
    ] = None,
    device: Device = None,
    progress: Annotated[
        bool | None, Option(help="Show a progress bar; by default, on a terminal.")
    ] = None,
) -> None:
    """Run a simulation study, or go on with it, and write its tables."""
    from iwjax.studies.storage.folder import OUTPUTS
    from iwjax.studies.study import Study

    computing.prepare("cpu" if scheduler else device)
    design = Study.from_file(file)
    try:
        result = design.run(
            out, workers=workers, scheduler=scheduler, device=device, progress=progress
        )
    except KeyboardInterrupt:
        note(f"Interrupted. The same command goes on from the blocks in {out}.")
        raise typer.Exit(_INTERRUPTED) from None
    print(result)
    note(f"In {out}: {', '.join(OUTPUTS)}.")
