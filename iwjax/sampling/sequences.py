"""The base of the designs in which a value's distribution depends on its place in the sample."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, is_complete
from iwjax.engine.precision import Array, namespace
from iwjax.errors import DataError
from iwjax.sampling.scheme import Scheme


@dataclass(frozen=True)
class ExactSequence(Scheme):
    """A design whose values are exact, count once, and have no gap before the last."""

    noun: ClassVar[str]  # what one value is called

    def explains(self, sample: Observations) -> Array:
        exact = jnp.all(sample.keep(sample.event, True)) & (not sample.truncated)
        return exact & ~_miscounted(sample).any()

    def check_sample(self, sample: Observations) -> None:
        if not is_complete(sample):
            raise DataError(
                f"{self.noun.capitalize()}s are exact values, and these data are censored or "
                "enter late."
            )
        for index in np.flatnonzero(_miscounted(sample))[:1]:
            raise DataError(
                f"At index {index}: each {self.noun} counts once, and none may be missing "
                "before another."
            )


def _miscounted(sample: Observations) -> Array:
    """Returns which values have a count other than 1, or follow a gap."""
    xp, kept = namespace(sample), sample.weights != 0
    after_gap = (xp.arange(sample.size) > 0) & ~xp.roll(kept, 1)
    return kept & ((sample.weights != 1) | after_gap)
