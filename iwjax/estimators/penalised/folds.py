"""Cross-validation of a path, with all its folds in one batch."""

import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine.batch.batching import take
from iwjax.engine.numerics.random import Stream
from iwjax.estimators.penalised.sparse_fits import PenalisedProblems

_TOLERANCE = 1e-5  # it moves a held-out deviance by about 0.01, far less than other folds would


def held_out(sample: Sample, folds: int, stream: Stream) -> np.ndarray:
    """Returns the share of each row that each fold holds out, as (folds, rows).

    The rows are shuffled and dealt out, the failures first. A row's further units go to folds at
    random, since equal shares would make each fold a copy of the data that it is to test.
    """
    generator = np.random.default_rng([int(word) for word in stream])
    weights = sample.weights
    order = np.lexsort((generator.random(sample.size), sample.upper == np.inf, weights == 0))
    further = np.maximum(np.ceil(weights) - 1, 0).astype(np.int64)
    units = generator.multinomial(further, np.full(folds, 1 / folds))
    units[order, np.arange(sample.size) % folds] += 1
    return units.T / (further + 1)


def cross_validate(
    problems: PenalisedProblems, index: int, penalties: np.ndarray, folds: int, stream: Stream
) -> np.ndarray:
    """Returns one data set's held-out deviance at each penalty, less that at the first."""
    shares = 1 - held_out(take(problems.sample, index), folds, stream)
    batch = problems.repeated(index, folds)
    paths = batch.solve(np.tile(penalties, (folds, 1)), shares=shares, tolerance=_TOLERANCE)
    deviance = 2 * np.where(paths.found, paths.aside, np.nan).sum(0)
    return deviance - deviance[0]
