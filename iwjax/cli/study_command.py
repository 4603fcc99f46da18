"""`iwjax study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from iwjax.cli import computing
from iwjax.cli.console import INTERRUPTED, note
from iwjax.cli.fit_options import Device, ProgressBar, Scheduler, Workers, option


def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The study's design.")],
    out: Annotated[Path, option("DIR", "For the results; a run resumes from it.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Device = None,
    progress: ProgressBar = None,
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
        raise typer.Exit(INTERRUPTED) from None
    print(result)
    note(f"In {out}: {', '.join(OUTPUTS)}.")
