"""Some parameters, or all, held at known values."""

from dataclasses import dataclass

import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions.ranges import Parameter
from iwjax.engine.precision import Array
from iwjax.models.base import Capabilities, Derived, Params


@dataclass(frozen=True)
class Fixed(Derived):
    """The values are in `known`, so that a batch may differ in them and derivatives reach them."""

    fixed: tuple[str, ...]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(each for each in self.base.parameters if each.name not in self.fixed)

    @property
    def holds(self) -> tuple[str, ...]:
        return self.fixed

    @property
    def capabilities(self) -> Capabilities:
        declared = self.base.capabilities
        return declared._replace(fewest_failures=max(declared.fewest_failures - len(self.fixed), 0))

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        return self.base.start(sample, known, attempt) | {k: known[k] for k in self.fixed}

    def move(self, params: Params, steps: Params) -> Params:
        # A family's coordinates may move two parameters at once.
        return self.base.move(params, steps) | {name: params[name] for name in self.fixed}

    def information(self, params: Params, sample: Observations) -> Array | None:
        whole = self.base.information(params, sample)
        free = [self.base.names.index(name) for name in self.names]
        return None if whole is None else whole[np.ix_(free, free)]
