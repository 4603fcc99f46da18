"""`iwjax selftest`."""

import math
from dataclasses import asdict
from typing import Annotated

import typer
from typer import Option

from iwjax.cli import computing
from iwjax.cli.console import note, print_blocks, print_json, table

_DISAGREEMENT = 1
_HEADER = (
    *("job", "precision", "result", "difference", "fits"),
    *("first call, s", "fits/s", "peak MiB", "CPU's fits/s", "CPU's precision"),
)


def selftest(
    device: Annotated[
        str | None,
        Option(metavar="NAME", help="gpu, gpu:1 or cpu. By default the first accelerator, if any."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with every digit.")] = False,
) -> None:
    """Run the main jobs on a device and on the CPU; exit 1 if they disagree."""
    computing.prepare(device)
    from iwjax.engine.devices import is_accelerator
    from iwjax.selftest import agreement, workloads

    tested = agreement.device_to_test(device)
    rows: list[agreement.Agreement] = []
    for workload in workloads.WORKLOADS:
        note(f"Running {workload.name}...")
        rows += agreement.agreements(workload, tested)
    setting, failed = agreement.setting(tested), [row for row in rows if not row.passed]
    if as_json:
        whole = {"passed": not failed, "accelerator": is_accelerator(tested), "setting": setting}
        print_json(whole | {"tolerances": agreement.TOLERANCES, "jobs": list(map(asdict, rows))})
    else:
        cells = [
            (
                *(row.job, row.precision, row.result, _shown(row.difference, ".1e")),
                *(_shown(row.fits), _shown(row.first_seconds, ".1f"), _shown(row.fits_per_second)),
                *(_shown(row.peak_bytes / 2**20), _shown(row.cpu_fits_per_second)),
                row.cpu_precision,
            )
            for row in rows
        ]
        first, *others = setting.items()
        limits = " and ".join(f"{x:.1e} in {name}" for name, x in agreement.TOLERANCES.items())
        alone = f"No accelerator was {'chosen' if device else 'found'}, so only the CPU was tested."
        print_blocks(
            table(first, others, left=(0, 1)),
            table(_HEADER, cells, left=(0, 1, 2, 9)),
            f"A difference from the CPU may reach {limits}.",
            "" if is_accelerator(tested) else alone,
            (f"{row.job}, {row.precision}: {row.message}" for row in failed),
            f"FAILED: {len(failed)} of {len(rows)} runs." if failed else "Passed.",
        )
    if failed:
        raise typer.Exit(_DISAGREEMENT)


def _shown(number: float, style: str = ",.0f") -> str:
    return "-" if math.isnan(number) else format(number, style)
