"""NUTS for the model and the data of any fit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from iwjax.data.batches import by_parts, map_samples
from iwjax.data.formulas import Covariates
from iwjax.data.sample import Sample
from iwjax.engine import devices
from iwjax.engine.batch.batching import repeat
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed
from iwjax.errors import DataError
from iwjax.estimators.estimate import Estimate, Outcome, Status, status_of
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.inference.bayes.base_prior import Prior
from iwjax.inference.bayes.chains import Chains, chains_of
from iwjax.inference.bayes.expectations import MEAN, Limit
from iwjax.inference.bayes.model_posterior import ModelPosterior
from iwjax.inference.bayes.model_tails import Rays, outcome_of
from iwjax.inference.bayes.nuts import Nuts
from iwjax.inference.bayes.posterior_batch import FlatBatch, flattened, under_prior
from iwjax.inference.bayes.priors import PriorLike, as_prior
from iwjax.inference.bayes.summaries import report_failures
from iwjax.inference.intervals.interval_choice import why_no_ratios
from iwjax.inference.quantities import Of, Quantities, quantities_at
from iwjax.models.model import Params

_ALONE = 2**14  # a width for which a chunk is one sample, so that no chain waits for another's
_STEEPEST = 30.0  # a slope of the log-density, in the Laplace fit's scores


def sample_fit(
    nuts: Nuts,
    fit: Fit,
    prior: PriorLike,
    of: Of,
    at: Covariates | None,
    seed: Seed,
    device: devices.Choice,
) -> Chains:
    """Returns the chains of each sample of a fit. The arguments are those of `mcmc`."""
    with working_on(fit, device) as source:
        if not isinstance(source.data, Sample):
            raise DataError("Points given to fit_curve are no sample, so they have no posterior.")
        if reason := why_no_ratios(source.method, source.data):
            raise DataError(f"A posterior {reason}.")
        if not source.model.parameters:
            raise DataError("Every parameter is fixed, so there is nothing to estimate.")
        prior = as_prior(prior)
        prior.check(source.model)
        batch = FlatBatch.flatten(source.data, prior)
        known, estimate = flattened((source.known, source.estimate), fit.batch_shape)
        quantities, rows = quantities_at(fit, of, at), len(estimate.outcome)

        def over(function: Callable[..., tuple], *others: object) -> tuple:
            kernel = bind(under_prior, prior.code, function)

            def part(sample: Sample, *rest: object) -> tuple:
                return map_samples(kernel, sample, *rest, memory_factor=_ALONE, pad=False)

            return by_parts(part, batch.sample, known, repeat(prior, rows), *others)

        centre, root, outcome, limit = over(bind(_survey, quantities), estimate)
        invalid = status_of(estimate.outcome) == Status.INVALID_DATA
        outcome = np.where(invalid, np.int8(Outcome.INVALID), outcome)
        report_failures(batch, outcome)
        streams = Stream.from_seed(seed).for_batch((rows,))
        proper = outcome == Outcome.OK
        values, diverging = over(bind(_draw, nuts, quantities), centre, root, proper, streams)
    return chains_of(batch, outcome, quantities, values, diverging, limit.or_else)


def _survey(
    quantities: Quantities, sample: Sample, known: Params, prior: Prior, estimate: Estimate
) -> tuple[Params, Array, Array, Limit]:
    """Returns the posterior's peak and spread, whether it is proper, and which means it lacks."""
    laplace = ModelPosterior.near(estimate.model, sample, known, prior, estimate.params).laplace()
    rays = Rays.of(laplace.posterior)
    limit = rays.limit(rays.values(quantities), MEAN)
    return laplace.posterior.centre, laplace.root, outcome_of(laplace, rays), limit


def _draw(
    nuts: Nuts,
    quantities: Quantities,
    sample: Sample,
    known: Params,
    prior: Prior,
    centre: Params,
    root: Array,
    proper: Array,
    stream: Stream,
) -> tuple[Array, Array]:
    """Returns the quantities and the divergences. The chains move in the Laplace fit's scores."""
    posterior = ModelPosterior(quantities.model, sample, known, prior, centre)

    def log_density(scores: Array) -> Array:
        # A density of 0 ends each trajectory at once, so a bad sample does not hold up its batch.
        scores = _gently(scores) if posterior.model.space.moves_support else scores
        return jnp.where(proper, posterior.log_density(root @ scores), -jnp.inf)

    def first_point(stream: Stream) -> Array:
        scores = ndtri(stream.uniform(posterior.size, root.dtype))
        trials = jnp.array([1, 0.3, 0.1, 0.01, 0])[:, None] * scores
        heights = jax.vmap(log_density)(trials)
        return trials[(heights > heights[-1] - 20 - posterior.size).argmax()]

    values = jax.vmap(lambda scores: posterior.values(quantities, root @ scores))
    return nuts.run(log_density, first_point, values, stream, edges=True)


@jax.custom_vjp
def _gently(scores: Array) -> Array:
    """Returns the scores, with their gradient capped. NUTS is exact under any such force.

    Where an end of the support meets a value, the true force would fling a trajectory away.
    """
    return scores


_gently.defvjp(
    lambda scores: (scores, None),
    lambda _, force: (force / jnp.maximum(jnp.abs(force).max() / _STEEPEST, 1),),
)
