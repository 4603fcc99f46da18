"""A study's results, from a run or from its folder."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from iwjax.errors import DataError, warn
from iwjax.studies.design.specification import Study
from iwjax.studies.results import markup, summary, tables
from iwjax.studies.results.accumulator import Tally
from iwjax.studies.results.summary import Row
from iwjax.studies.simulation.layout import kept
from iwjax.studies.storage.folder import OUTPUTS, Folder
from iwjax.studies.storage.record import rebuild


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What `Study.run` and `open_study` return. Printing it shows its tables."""

    _tallies: dict[int, Tally]
    _folder: Folder | None
    _study: Study | None

    @cached_property
    def summary(self) -> Any:
        """summary.csv as a DataFrame: a row for each figure."""
        return summary.to_frame(self._summary_csv())

    @cached_property
    def differences(self) -> Any:
        """differences.csv as a DataFrame: each figure less a baseline's, on the same replicates."""
        return summary.to_frame(self._differences_csv())

    @property
    def study(self) -> Study:
        """The design. A folder gives it back unless it has functions of the user's own."""
        if self._study or not self._folder:
            return self._study  # type: ignore[return-value]
        stored = self._folder.manifest
        return rebuild(stored["design"], **{k: stored[k] for k in ("replicates", "keep_estimates")})

    def estimates(self) -> Any:
        """A DataFrame with a row for each cell, method, target and replicate.

        Beside `estimate` it has `<interval>_low` and `<interval>_high` for each interval method.
        """
        import pandas as pd

        labels, frames = summary.cell_labels(self._tallies.values()), []
        for cell, tally in self._tallies.items():
            groups: dict[tuple[str, str], dict[str, Any]] = {}
            for (key, part), values in zip(
                kept(tally.layout.keys), self._kept(cell).T, strict=True
            ):
                name = f"{key.interval}_{part}" if key.interval else part
                groups.setdefault((key.method, key.target), {})[name] = values
            where = {name: tally.layout.labels.get(name, np.nan) for name in labels}
            for (method, target), columns in groups.items():
                what = {"method": method, "target": target, "replicate": range(tally.replicates)}
                frames.append(pd.DataFrame(where | what | columns))
        return pd.concat(frames, ignore_index=True)

    def to_markdown(self) -> str:
        return markup.markdown(tables.for_papers(self._rows, self._level))

    def to_latex(self) -> str:
        """Tables that need the booktabs package."""
        return markup.latex(tables.for_papers(self._rows, self._level))

    def __str__(self) -> str:
        return markup.plain(tables.for_terminal(self._rows, self._level))

    def __repr__(self) -> str:
        return f"StudyResult(cells={len(self._tallies)}, figures={len(self._rows):,})"

    @cached_property
    def _rows(self) -> list[Row]:
        return list(summary.summary_rows(self._tallies.values()))

    @property
    def _level(self) -> float:
        if self._folder:
            return self._folder.manifest["design"].get("confidence_level")
        return self.study.confidence_level

    def _summary_csv(self) -> str:
        others = summary.other_labels(self._tallies.values())
        return summary.to_csv(self._rows, (*summary.SUMMARY, *others))

    def _differences_csv(self) -> str:
        tallies = self._tallies.values()
        columns = (*summary.DIFFERENCES, *summary.other_labels(tallies))
        return summary.to_csv(summary.difference_rows(tallies), columns)

    def _files(self) -> dict[str, str]:
        texts = self._summary_csv(), self._differences_csv(), self.to_markdown(), self.to_latex()
        return dict(zip(OUTPUTS, texts, strict=True))

    def _kept(self, cell: int) -> np.ndarray:
        tally = self._tallies[cell]
        if tally.spans is None:
            raise DataError("The estimates were not kept. Run the study with keep_estimates.")
        parts = [np.empty((0, len(kept(tally.layout.keys)))), *tally.estimates]
        if self._folder:
            for span in tally.spans:
                if (block := self._folder.load(cell, *span)) is None:
                    raise DataError(f"A block in {self._folder.path} is lost. Run the study again.")
                parts.append(block.estimates)
        return np.concatenate(parts)


def open_study(folder: str | PathLike) -> StudyResult:
    """The results in a study's folder, which is only read. It may be of any earlier release.

    Of an unfinished study, each cell's figures cover the replicates before its first gap.
    """
    stored = Folder.read(Path(folder).expanduser().absolute())
    wanted, keep = stored.manifest["replicates"], stored.manifest["keep_estimates"]
    tallies = {cell: Tally.empty(layout, keep) for cell, layout in stored.layouts.items()}
    for cell, tally in tallies.items():
        tally.restore(stored, cell, wanted)
    if (done := sum(tally.replicates for tally in tallies.values())) < wanted * len(tallies):
        warn(
            f"The study in {folder} is unfinished or damaged: its figures cover {done:,} of "
            f"{wanted * len(tallies):,} replicates. Run it again to complete it."
        )
    return StudyResult(tallies, stored, None)
