"""A report's comparison of families, which runs while the rest is computed and drawn."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import NamedTuple

from iwjax.cli.report_analysis import Analysis
from iwjax.cli.vocabulary import TAIL
from iwjax.engine import progress
from iwjax.engine.random import Stream
from iwjax.engine.threads import Pool
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.comparison import Candidate, Comparison, comparison


class Rivals(NamedTuple):
    """A comparison under way. Its fits come well before its tests."""

    ranked: Future[list[Candidate]]
    compared: Future[Comparison]

    def fits(self) -> list[Fit]:
        """The best first, once they are made. Raises what the comparison raised before that."""
        either: list[Future] = [self.ranked, self.compared]
        wait(either, return_when=FIRST_COMPLETED)
        found = self.ranked.result() if self.ranked.done() else self.compared.result().candidates
        return [each.fit for each in found]


@contextmanager
def comparing(analysis: Analysis) -> Iterator[Rivals]:
    """Start the comparison on a thread of its own, and end it on leaving."""
    ranked: Future[list[Candidate]] = Future()
    with Pool(1) as pool:
        yield Rivals(ranked, pool.submit(_compared, analysis, ranked))


def _compared(analysis: Analysis, ranked: Future[list[Candidate]]) -> Comparison:
    data, families = estimation_of(analysis.fit).sample, [*analysis.rivals, analysis.fit.family]
    options = (TAIL.argument, None, analysis.resamples, analysis.resolution)
    stream = Stream.from_seed(analysis.seed).for_batch(())
    with progress.silent():
        return comparison(data, families, *options, stream, ranked.set_result)
