"""`mcmc`: draws by BlackJAX's No-U-Turn sampler, from a fit of any model or from data."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.inputs import as_sample, refuse_causes
from iwjax.data.sample import Sample
from iwjax.engine import devices, progress
from iwjax.engine.precision import Array, Numbers, Seed
from iwjax.errors import DataError, check_count, untraced
from iwjax.estimators.results.fit import Fit
from iwjax.inference.bayes.chains import Chains, optional
from iwjax.inference.bayes.data_sampler import sample_data
from iwjax.inference.bayes.fit_sampler import sample_fit
from iwjax.inference.bayes.integrands import Functions
from iwjax.inference.bayes.nuts import Nuts
from iwjax.inference.bayes.priors import PriorLike
from iwjax.inference.quantities import Of

__all__ = ["Chains", "mcmc"]


@progress.announced("Sampling the posterior")
@untraced
def mcmc(
    data: Fit | Numbers | Sample,
    prior: PriorLike = "reference",
    *,
    of: Functions = None,
    at: Covariates | None = None,
    objective: str = "likelihood",
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    nan_policy: str = "raise",
    loc: Numbers = 0.0,
    min_loc: Numbers | None = None,
    loc_prior: Callable[[Array], Array] | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Seed = 0,
    device: devices.Choice = None,
) -> Chains:
    """Samples a posterior with BlackJAX's NUTS. It needs the extra `bayes`.

    Args:
        data: A `Fit`, whose model and data are taken: any family, design or regression. Or data
            as for `posterior`, of which the model is then the inverse Weibull.
        prior: A JAX function `log_density(params)` of a dict with the keys of the fit's `params`.
            If the model has a shape and a scale, also anything that `posterior` takes.
        of, at: As for `confint`: functions of the distribution, and a regression's covariates.
        objective, event, weights, entry, nan_policy: With data, as for `posterior`.
        loc: With data, the known location, or "free" to sample it too.
        min_loc: The least free location, 0 by default. The greatest is the first failure.
        loc_prior: A JAX function `log_density(loc)` on that range; by default it is uniform.
        chains, draws, warmup: The number of chains, and the kept and tuning steps of each.
        seed: A whole number or a JAX key.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`.

    Returns:
        `Chains`, with the draws, their summaries and their diagnostics. A warning says if the
        chains disagree, are too short, or met divergent transitions.

    Raises:
        FitError: If there is one sample, and its posterior is improper.
    """
    optional("blackjax")
    lengths = check_count("draws", draws, 4, 10**8), check_count("warmup", warmup, 20, 10**8)
    nuts = Nuts(check_count("chains", chains, 2), *lengths)
    if not isinstance(data, Fit):
        if at is not None:
            raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")
        sample = as_sample(data, event, weights, entry, nan_policy)
        refuse_causes(sample, "Given data, mcmc", "Give it their fit, with a prior.")
        return sample_data(
            nuts, sample, prior, of, objective, loc, min_loc, loc_prior, seed, device
        )
    if objective != "likelihood":
        raise DataError("The posterior of a fit uses its likelihood. For spacings, pass the data.")
    if loc_prior is not None:
        raise DataError("With a fit, the prior of loc is part of prior, as params['loc'].")
    decided = {"event": event, "weights": weights, "entry": entry, "min_loc": min_loc}
    given = [name for name, value in decided.items() if value is not None]
    given += ["nan_policy"] * (nan_policy != "raise") + ["loc"] * (not np.array_equal(loc, 0))
    if given:
        raise DataError(f"The fit already decides {given[0]}. Give it to fit, and not to mcmc.")
    return sample_fit(nuts, data, prior, cast(Of, of), at, seed, device)
