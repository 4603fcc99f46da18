"""Maximum product of spacings, and the least Anderson-Darling distance."""

from typing import ClassVar

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.estimators.methods.descent import Descent, Loss
from iwjax.estimators.methods.method import Uncertainty
from iwjax.estimators.methods.starting_lines import rough_points
from iwjax.models.expansions import line_information
from iwjax.models.model import Model, Params
from iwjax.objectives import terms
from iwjax.objectives.distances import Points, anderson_darling, log_spacings, position


class Spacings(Descent):
    """Maximises Σ log(F(t₍ᵢ₎) - F(t₍ᵢ₋₁₎)), which stays bounded where the likelihood does not."""

    name: ClassVar[str] = "mps"
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")
    memory_factor: ClassVar[int] = 2
    uncertainty: ClassVar[Uncertainty] = "observed information"

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return -log_spacings(dist, ranked(sample))

    def tuned_information(self, model: Model, params: Params, sample: Observations) -> Array | None:
        return line_information(model, params, sample, lambda own: self.on_scores(own)[1])

    def unbounded(self, sample: Observations) -> Array:
        """Returns whether the first failure is tied, so that the density replaces a spacing."""
        first = sample.keep(sample.upper, jnp.inf).min()
        return sample.total((sample.upper == first).astype(first.dtype)) > 1

    def loss(self, sample: Observations) -> Loss:
        ranks = ranked(sample)
        return lambda dist, _: -log_spacings(dist, ranks) / ranks.failures.sum()

    def on_scores(self, sample: Observations) -> tuple[Points, terms.Objective]:
        ranks = ranked(sample, ties=False)
        return rough_points(ranks), terms.spacings(ranks, sample.weighted)


class AndersonDarling(Descent):
    """Minimises A², a distance that weighs both tails heavily."""

    name: ClassVar[str] = "ad"
    by_cdf_alone: ClassVar[bool] = True
    memory_factor: ClassVar[int] = 2
    # Fitting one parameter lowers A² by about a fifth of a χ².
    likelihood_units: ClassVar[float] = 2.5

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return anderson_darling(dist, ranked(sample))

    def loss(self, sample: Observations) -> Loss:
        ranks = ranked(sample)
        return lambda dist, _: anderson_darling(dist, ranks) / ranks.n

    def on_scores(self, sample: Observations) -> tuple[Points, terms.Objective]:
        ranks = ranked(sample, ties=False)
        tails = terms.Tails(ranks.time, ranks.failures, position(ranks.rank, ranks.n, 0.5))
        return rough_points(ranks), terms.Objective((tails,), ranks.n / 2)
