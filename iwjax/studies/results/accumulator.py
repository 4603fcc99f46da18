"""One cell's running total, and which of its replicates are stored or still to be computed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from iwjax.engine.precision import Array
from iwjax.studies.simulation.kernel import Block
from iwjax.studies.simulation.layout import Layout
from iwjax.studies.simulation.moments import Moments
from iwjax.studies.storage.folder import Folder

Span = tuple[int, int]


@dataclass
class Accumulator:
    """Merges a cell's blocks in their order, not as they arrive, so every run rounds alike."""

    layout: Layout
    moments: Moments
    replicates: int = 0  # merged so far
    spans: list[Span] | None = None  # of the blocks merged, if their estimates are kept
    estimates: list[Array] = field(default_factory=list)  # theirs, unless a folder has them
    _early: dict[int, tuple[int, Block]] = field(default_factory=dict)

    @classmethod
    def empty(cls, layout: Layout, keep: bool) -> "Accumulator":
        return cls(layout, Moments.empty(layout.series), spans=[] if keep else None)

    def add(self, start: int, stop: int, block: Block) -> None:
        self._early[start] = stop, block
        while self.replicates in self._early:
            stop, block = self._early.pop(self.replicates)
            self.moments = self.moments.merged(block.moments)
            if self.spans is not None:
                self.spans.append((self.replicates, stop))
            if block.estimates is not None:
                self.estimates.append(block.estimates)
            self.replicates = stop

    def restore(self, folder: Folder, cell: int, replicates: int) -> tuple[list[Span], int]:
        """Add the folder's blocks. Returns the gaps they leave, and how many are damaged."""
        gaps, damaged, reached = [], 0, 0
        for start, stop in sorted(folder.spans(cell), key=lambda span: (span[0], -span[1])):
            if not reached <= start < stop <= replicates:
                continue
            block = folder.load(cell, start, stop)
            damaged += block is None
            if block is None or (self.spans is not None and block.estimates is None):
                continue
            gaps.append((reached, start))
            self.add(start, stop, block._replace(estimates=None))
            reached = stop
        return [gap for gap in (*gaps, (reached, replicates)) if gap[0] < gap[1]], damaged


def cut(gaps: list[Span], size: int) -> Iterator[Span]:
    """The gaps as blocks that end at multiples of `size`, as an unbroken run's do."""
    for start, end in gaps:
        while start < end:
            stop = min(end, (start // size + 1) * size)
            yield start, stop
            start = stop
