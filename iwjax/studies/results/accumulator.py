"""Each cell's running total of its blocks, and the one warning of all that the totals leave out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from iwjax.engine.precision import Array
from iwjax.studies.simulation.kernel import BlockResult
from iwjax.studies.simulation.measures import Layout, SeriesMoments
from iwjax.studies.storage.folder import Folder

Span = tuple[int, int]


@dataclass
class Accumulator:
    """Merges a cell's blocks in their order, not as they arrive, so every run rounds alike."""

    layout: Layout
    moments: SeriesMoments
    replicates: int = 0  # merged so far
    spans: list[Span] | None = None  # of the blocks merged, if their estimates are kept
    estimates: list[Array] = field(default_factory=list)  # theirs, unless a folder has them
    _early: dict[int, tuple[int, BlockResult]] = field(default_factory=dict)

    @classmethod
    def empty(cls, layout: Layout, keep: bool) -> "Accumulator":
        return cls(layout, SeriesMoments.empty(layout.series), spans=[] if keep else None)

    def add(self, start: int, stop: int, block: BlockResult) -> None:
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
        """Adds the folder's blocks. Returns the gaps they leave, and how many are damaged."""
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


_MOST_NAMED = 8  # targets in a group, and groups in the warning
_MOST_LOST = 0.01  # of a cell's resamples: more could move a 95% interval


def failures(accumulators: Collection[Accumulator]) -> str | None:
    """Returns the warning of all cells' left-out replicates and lost resamples, if one is due."""
    notes = [note for each in (_fits, _targets, _resamples) if (note := each(accumulators))]
    if not notes:
        return None
    return " ".join([*notes, "None was redrawn, so the figures describe only the others."])


def _failed(accumulator: Accumulator) -> dict[tuple[str, str, str], int]:
    """Counts the replicates left out, by method, interval and target, in the columns' order."""
    found: dict[tuple[str, str, str], int] = {}
    for key, count in zip(accumulator.layout.keys, accumulator.moments.count, strict=False):
        if key.kind != "lost":
            place = key.method, key.interval, key.target
            found[place] = max(found.get(place, 0), accumulator.replicates - int(count))
    return found


def _fits(accumulators: Collection[Accumulator]) -> str | None:
    """Says how many fits failed, which are those whose first parameter has no estimate."""
    failed, fits = 0, 0
    for accumulator in accumulators:
        firsts: dict[str, int] = {}
        for (method, _, _), count in _failed(accumulator).items():
            firsts.setdefault(method, count)
        failed, fits = failed + sum(firsts.values()), fits + accumulator.replicates * len(firsts)
    return f"{failed:,} of {fits:,} fits failed." if failed else None


def _targets(accumulators: Collection[Accumulator]) -> str | None:
    """Names the targets that lost replicates, and the intervals that lost more than those."""
    failed, run = Counter[tuple[str, str, str]](), Counter[tuple[str, str, str]]()
    for accumulator in accumulators:
        failed.update(counts := _failed(accumulator))
        run.update(dict.fromkeys(counts, accumulator.replicates))
    groups = defaultdict(list)
    for place, count in failed.items():
        method, interval, target = place
        if count and not (interval and count == failed[method, "", target]):
            what = f"{interval} intervals by {method}" if interval else f"estimates by {method}"
            groups[count / run[place], f"{count:,} of {run[place]:,} {what}"].append(target)
    if not groups:
        return None
    worst_first = sorted(groups.items(), key=lambda group: -group[0][0])
    losses = [f"{text} of {listed(names, ', ')}" for (_, text), names in worst_first]
    return (
        "Replicates with no estimate or no interval are left out (see the column 'failed'): "
        f"{listed(losses, '; ')}."
    )


def _resamples(accumulators: Collection[Accumulator]) -> str | None:
    shares = (
        float(accumulator.moments.mean[series, 0])
        for accumulator in accumulators
        for series, key in enumerate(accumulator.layout.keys)
        if key.kind == "lost"
    )
    lost = max(shares, default=0)
    return (
        f"Up to {lost:.1%} of a cell's resamples have no estimate." if lost > _MOST_LOST else None
    )


def listed(items: Sequence[str], separator: str) -> str:
    rest = [f"and {len(items) - _MOST_NAMED:,} more"] if len(items) > _MOST_NAMED else []
    return separator.join([*items[:_MOST_NAMED], *rest])
