"""A study's figures in each form that it gives them: CSV, tables and a frame of estimates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from iwjax.errors import DataError, warn
from iwjax.studies.design.bayes_method import sharing_a_posterior
from iwjax.studies.design.specification import StudyDesign
from iwjax.studies.results import summary_rows, tables
from iwjax.studies.results.accumulator import Accumulator
from iwjax.studies.results.divergent_moments import divergent_moments
from iwjax.studies.results.summary_rows import LEVEL, Row
from iwjax.studies.results.tables import FigureTable
from iwjax.studies.simulation.measures import kept
from iwjax.studies.storage.folder import OUTPUTS, Folder
from iwjax.studies.storage.record import rebuild

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Outputs:
    accumulators: dict[int, Accumulator]  # by the cell's number
    folder: Folder | None
    levels: Sequence[float]  # the confidence levels of any intervals
    methods: Sequence[Mapping[str, object]]  # the design's entries, as keys and values

    @cached_property
    def sources(self) -> tables.Sources:
        former_errors = self.folder.former_errors if self.folder else {}
        return tables.Sources(sharing_a_posterior(self.methods), former_errors)

    @cached_property
    def rows(self) -> list[Row]:
        return list(summary_rows.summary_rows(self.accumulators.values()))

    @cached_property
    def divergent(self) -> str | None:
        """Returns the note on Bayes estimates whose moment is infinite, if there are any."""
        return divergent_moments(self.accumulators.values(), self.methods)

    def summary_csv(self) -> str:
        return self._csv(self.rows, summary_rows.SUMMARY)

    def differences_csv(self) -> str:
        rows = summary_rows.difference_rows(self.accumulators.values())
        return self._csv(rows, summary_rows.DIFFERENCES)

    def markdown(self) -> str:
        return tables.markdown(self._tables(tables.for_papers))

    def latex(self) -> str:
        return tables.latex(self._tables(tables.for_papers))

    def plain(self) -> str:
        return tables.plain(self._tables(tables.for_terminal))

    def files(self) -> dict[str, str]:
        """Returns the text of each file that a finished run writes, by its name."""
        texts = self.summary_csv(), self.differences_csv(), self.markdown(), self.latex()
        return dict(zip(OUTPUTS, texts, strict=True))

    def design(self) -> StudyDesign:
        """Returns the design that the folder records."""
        assert self.folder
        stored = self.folder.manifest
        return rebuild(
            stored["design"],
            replicates=stored["replicates"],
            keep_estimates=stored["keep_estimates"],
        )

    def estimates(self) -> "pd.DataFrame":
        import pandas as pd

        labels = *summary_rows.CELL, *summary_rows.other_labels(self.accumulators.values())
        frames = []
        for cell, accumulator in self.accumulators.items():
            layout, numbers = accumulator.layout, range(accumulator.replicates)
            groups: dict[tuple[str, str], dict[str, np.ndarray]] = {}
            for (key, part), values in zip(kept(layout.keys), self._kept(cell).T, strict=True):
                name = f"{key.interval}_{part}" if key.interval else part
                name += f"_{key.confidence_level}" if key.confidence_level else ""
                groups.setdefault((key.method, key.target), {})[name] = values
            where = {name: layout.labels.get(name, np.nan) for name in labels}
            for (method, target), columns in groups.items():
                what = {"method": method, "target": target, "replicate": numbers}
                frames.append(pd.DataFrame(where | what | columns))
        return pd.concat(frames, ignore_index=True)

    def _tables(self, make: Callable[..., Iterable[FigureTable]]) -> list[FigureTable]:
        made = list(make(self.rows, self.levels, self.sources))
        if self.divergent:
            made[0] = made[0]._replace(notes=(*made[0].notes, self.divergent))
        return made

    def _csv(self, rows: Iterable[Row], columns: tuple[str, ...]) -> str:
        others = summary_rows.other_labels(self.accumulators.values())
        if not any(LEVEL in row for row in self.rows):
            columns = tuple(name for name in columns if name != LEVEL)
        return summary_rows.to_csv(rows, (*columns, *others))

    def _kept(self, cell: int) -> np.ndarray:
        accumulator = self.accumulators[cell]
        if accumulator.spans is None:
            raise DataError("The estimates were not kept. Run the study with keep_estimates.")
        parts = [np.empty((0, len(kept(accumulator.layout.keys)))), *accumulator.estimates]
        if self.folder:
            for span in accumulator.spans:
                block = self.folder.load(cell, *span)
                if block is None or block.estimates is None:
                    raise DataError(f"A block in {self.folder.path} is lost. Run the study again.")
                parts.append(block.estimates)
        return np.concatenate(parts)


def read_outputs(folder: str | PathLike[str]) -> Outputs:
    """Returns what a folder holds so far, with a warning if that is not the whole study."""
    stored = Folder.read(Path(folder).expanduser().absolute())
    wanted, keep = stored.manifest["replicates"], stored.manifest["keep_estimates"]
    accumulators = {
        cell: Accumulator.empty(layout, keep) for cell, layout in stored.layouts.items()
    }
    for cell, accumulator in accumulators.items():
        accumulator.restore(stored, cell, wanted)
    done = sum(accumulator.replicates for accumulator in accumulators.values())
    if done < wanted * len(accumulators):
        warn(
            f"The study in {folder} is unfinished or damaged: its figures cover {done:,} of "
            f"{wanted * len(accumulators):,} replicates. Run it again to complete it."
        )
    design = stored.manifest["design"]
    levels = np.ravel(design.get("confidence_level", [])).tolist()
    return Outputs(accumulators, stored, levels, design["methods"])
