"""A report's comparison of families, which runs while the rest is computed and drawn."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import NamedTuple

from iwjax.cli.report_analysis import Analysis
from iwjax.cli.report_questions import share_below
from iwjax.engine import progress
from iwjax.engine.devices import Pool
from iwjax.engine.numerics.random import Stream
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.hypotheses.comparison import Candidate, Comparison, comparison
from iwjax.inference.long_samples import is_long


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
    """Start the comparison on a thread of its own, and end it on leaving.

    That of a long sample is waited for, so that its memory does not add to the rest's.
    """
    ranked: Future[list[Candidate]] = Future()
    with Pool(1) as pool:
        compared = pool.submit(_compared, analysis, ranked)
        if is_long(analysis.fit.data):
            with progress.doing("Comparing families"):
                wait([compared])
        yield Rivals(ranked, compared)


def _compared(analysis: Analysis, ranked: Future[list[Candidate]]) -> Comparison:
    data, families = estimation_of(analysis.fit).sample, [*analysis.rivals, analysis.fit.family]
    # The table shows one quantile: the leading one, or of return levels the rarest.
    questions = analysis.questions
    shares = [share_below(each) for each in questions.weighed]
    options = (
        max(shares) if questions.of_levels else shares[0],
        None,
        analysis.resamples,
        analysis.resolution,
    )
    stream = Stream.from_seed(analysis.seed).for_batch(())
    with progress.silent():
        return comparison(data, families, *options, stream, ranked.set_result)
