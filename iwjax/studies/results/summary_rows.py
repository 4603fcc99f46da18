"""From moments to the rows of summary.csv and differences.csv."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from iwjax.studies.design.scenarios import DEFAULT_FAMILY
from iwjax.studies.results.accumulator import Accumulator
from iwjax.studies.simulation.measures import LayoutColumn

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, str | float]

CELL = ("true_shape", "true_scale", "true_loc", "censoring", "n")
LEVEL = "confidence_level"  # only in the rows of intervals, and only if the study has several
_FIGURE = ("target", "measure", "value", "mcse", "replicates", "failed")
SUMMARY = (*CELL, "method", "interval", LEVEL, *_FIGURE)
DIFFERENCES = (*CELL, "method", "interval", "baseline_method", "baseline_interval", LEVEL, *_FIGURE)
_TEXT = {*DIFFERENCES[5:9], "target", "measure", "censoring", "true_family"}


def summary_rows(accumulators: Iterable[Accumulator]) -> Iterator[Row]:
    for accumulator in accumulators:
        for series, column in enumerate(accumulator.layout.columns):
            yield from _rows(accumulator, series, column, column.centre)


def difference_rows(accumulators: Iterable[Accumulator]) -> Iterator[Row]:
    for accumulator in accumulators:
        columns = accumulator.layout.columns
        for series, (compared, baseline) in enumerate(accumulator.layout.pairs, len(columns)):
            key = columns[baseline].key
            for row in _rows(accumulator, series, columns[compared], 0.0):
                yield row | {"baseline_method": key.method, "baseline_interval": key.interval}


def _rows(
    accumulator: Accumulator, series: int, column: LayoutColumn, centre: float
) -> Iterator[Row]:
    figures, key, unit = accumulator.moments.figures(series), column.key, column.unit
    scaled = {
        name: [x * unit * (1 if name == "mean" else unit) for x in figure]
        for name, figure in figures.items()
    }
    mean, error = scaled["mean"]
    measures: dict[str, Sequence[float]] = {} if key.kind == "lost" else {key.kind: (mean, error)}
    if key.kind == "estimate":
        measures = {"mean": (centre + mean, error), "bias": (mean, error)}
        measures |= {"variance": scaled["variance"], "mse": scaled["square"]}
    total = accumulator.replicates
    failed = total - int(accumulator.moments.count[series])
    for measure, (value, mcse) in measures.items():
        if column.truth is not None or measure not in ("bias", "mse", "coverage"):
            what: Row = {"method": key.method, "interval": key.interval}
            what |= {LEVEL: key.confidence_level} if key.confidence_level else {}
            numbers: list[str | float] = [key.target, measure, value, mcse, total, failed]
            yield accumulator.layout.labels | what | dict(zip(_FIGURE, numbers, strict=True))


def other_labels(accumulators: Iterable[Accumulator]) -> list[str]:
    """Returns the further columns that a regression, or a truth of another family, needs."""
    labels = [accumulator.layout.labels for accumulator in accumulators]
    names = dict.fromkeys(["true_family", *(name for each in labels for name in each)])
    others = [name for name in names if name not in CELL]
    usual = len(others) == 1 and all(each["true_family"] == DEFAULT_FAMILY for each in labels)
    return [] if usual else others


def to_csv(rows: Iterable[Row], columns: Collection[str]) -> str:
    """Returns the rows as CSV, with numbers in full and empty fields for what does not exist."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {k: x for k, x in row.items() if not (isinstance(x, float) and math.isnan(x))}
        )
    return text.getvalue()


def to_frame(text: str) -> "pd.DataFrame":
    import pandas as pd

    header = next(csv.reader(io.StringIO(text)), [])
    return pd.read_csv(
        io.StringIO(text),
        dtype=dict.fromkeys(_TEXT, str),
        keep_default_na=False,
        na_values=[""],
        # Python's own parser gives back every digit, in each version of pandas.
        converters={name: _number for name in header if name not in _TEXT},
    )


def _number(cell: str) -> int | float:
    return int(cell) if cell.isdigit() else float(cell or "nan")
