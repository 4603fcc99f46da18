"""How often a criterion picks the true family over a rival."""

from __future__ import annotations

import jax
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import broadcast
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, namespace
from iwjax.errors import DataError, check_count
from iwjax.estimators.choice import choose
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.replicates import Replicates
from iwjax.inference.bootstrap import MAX_RESAMPLES
from iwjax.inference.hypotheses.goodness import why_no_step_curve
from iwjax.inference.hypotheses.trials import Trial, trials
from iwjax.models.draws import check_design
from iwjax.models.registry import Family
from iwjax.sampling.drawing import drawing_size, example_sample
from iwjax.sampling.resampling import Resampling
from iwjax.sampling.scheme import Scheme


class Selection(dict[str, Array]):
    """The chance of the right choice by each criterion, with Monte Carlo errors in `mcse`.

    `failed` counts the samples that neither family could fit, which are left out.
    """

    def __init__(self, chances: dict[str, Array], mcse: dict[str, Array], failed: Array) -> None:
        super().__init__(chances)
        self.mcse = mcse
        self.failed = failed


jax.tree_util.register_pytree_node(
    Selection,
    lambda result: ((dict(result), result.mcse, result.failed), None),
    lambda _, parts: Selection(*parts),
)


@progress.announced("Simulating the choice")
def selection_probability(
    dist: Distribution,
    rival: Family = "log-logistic",
    n: int = 30,
    replicates: int = 10_000,
    seed: Seed = 0,
    *,
    censoring: Scheme | None = None,
    device: devices.Choice = None,
) -> Selection:
    """Returns the chance that a sample from `dist` favours its family over `rival` (Erto).

    Args:
        dist: The truth, or a batch of them.
        rival: Another family's name or class. Both are fitted by maximum likelihood.
        n, replicates, seed, censoring, device: As for `draw`.

    Returns:
        A dict of chances, with their `mcse`. The keys are "ad" (the smaller Anderson-Darling
        statistic), "loglik" (the larger likelihood), "both" and "either"; and "aic" when the
        families differ in their number of parameters. A family with no estimate loses, and a tie
        is no win.
    """
    n, censoring = check_design(dist, n, censoring)
    count = check_count("replicates", replicates, 1, MAX_RESAMPLES)
    own, other = (
        choose(MaximumLikelihood(), family, sampling=censoring)[0] for family in (type(dist), rival)
    )
    if own == other:
        raise DataError(f"The rival must be another family than dist's own, {rival!r}.")
    if reason := why_no_step_curve(example_sample(censoring, n, type(dist))):
        raise DataError(f"The criteria need a complete or right-censored sample, but {reason}.")
    if dist.may_never_fail and censoring is None:
        raise DataError("Some units of dist may never fail, so name the censoring of the test.")
    if n < 2:
        raise DataError("Telling families apart takes n of at least 2.")
    dist = pytrees.refuse_gradients(
        dist,
        "A selection probability counts wins, so it moves in steps and has no useful derivative in "
        "dist. Take a difference over a wide step, with one seed.",
    )
    size, batch = drawing_size(censoring, n, count), dist.batch_shape
    plan = Resampling("scheme", censoring, size, size > n)
    units = Sample(np.ones((*batch, 1))).with_weights(np.full((*batch, 1), float(n)))
    estimate = Estimate.given(own.model, dict(vars(dist)))
    known = {"loc": 0 * dist.loc + dist.support.origin(dist.loc)}
    known, estimate, streams = broadcast((known, estimate, Stream.from_seed(seed)), batch)
    truth = Estimation(own, units, known, estimate)
    with devices.using(device):
        by_each = (Replicates(truth, plan, streams, count, each) for each in (own, other))
        mine, theirs = (trials(resamples, with_loglik=True) for resamples in by_each)
    return tally(mine, theirs, len(own.model.names) - len(other.model.names))


def tally(own: Trial, rival: Trial, spare: int) -> Selection:
    """Returns the true family's chances of winning. It has `spare` more parameters than `rival`."""
    xp, dtype = namespace(own), own.loglik.dtype
    fitted, unopposed = ~xp.isnan(own.loglik), xp.isnan(rival.loglik)
    # A Pareto on its boundary is the exponential, and rounding must not choose between them.
    rounding = 256 * float(np.finfo(dtype).eps)

    def beats(mine: Array, theirs: Array, margin: Array) -> Array:
        return fitted & (unopposed | (mine > theirs + margin))

    with np.errstate(all="ignore"):
        margin = rounding * (1 + xp.abs(own.loglik))
        ad = beats(rival.statistics.ad, own.statistics.ad, rounding**0.75)
        loglik = beats(own.loglik, rival.loglik, margin)
        wins = {"ad": ad, "loglik": loglik, "both": ad & loglik, "either": ad | loglik}
        if spare:
            wins["aic"] = beats(own.loglik - spare, rival.loglik, margin)
        failed = (~fitted & unopposed).sum(-1)
        usable = (fitted.shape[-1] - failed).astype(dtype)
        chances = {name: won.sum(-1).astype(dtype) / usable for name, won in wins.items()}
        errors = {name: xp.sqrt(p * (1 - p) / usable) for name, p in chances.items()}
    return Selection(chances, errors, failed)
