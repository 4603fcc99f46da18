"""What every prior gives to the quadrature and to the samplers."""

from __future__ import annotations

import math

import jax.numpy as jnp

from iwjax.distributions.parameters import standard_law
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.precision import Array, ArrayLike
from iwjax.errors import DataError
from iwjax.models.model import Model, Params

LARGEST_LOG = 600.0  # of a scale that is handed to a user's function
PAIRED = ("shape", "scale")


class Prior:
    """A prior from `reference`, `gamma` or `custom`. It is a pytree.

    On the shape and the scale it works in logs, since posteriors reach scales that no float can
    hold. Any further parameter of a model is then uniform if it is a location, a coefficient or a
    probability, and has the density 1/x if it is a censoring rate.
    """

    log_shape_range: Array  # the least and the greatest log shape that it allows
    code: UserCode | None  # the user's function that kernels compile in with it, if any

    @property
    def name(self) -> str:
        """Returns "reference", "custom", or a gamma prior's constants as text."""
        return "custom"

    def log_density(self, log_shape: Array, log_scale: Array) -> Array:
        """Returns the joint log-density of `log_shape` and `log_scale`, up to a constant."""
        raise NotImplementedError

    def likely_log_shape(self) -> Array:
        """Returns a log shape from which to search if the data lie far from the prior."""
        raise NotImplementedError

    def likely_log_scale(self, log_shape: Array) -> Array:
        """Returns a log scale that the prior makes likely at `log_shape`."""
        raise NotImplementedError

    @property
    def is_cut(self) -> Array | bool:
        """Returns whether it was given a range."""
        return False

    @property
    def paired(self) -> Prior:
        """Returns the prior as one on the shape and the scale alone, which quadrature needs."""
        return self

    def range_of(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        """Returns the values between which a parameter is known to lie."""
        low, high = jnp.exp(self.log_shape_range) if name == "shape" else (0, math.inf)
        return jnp.where(low > 0, low, -math.inf), high

    def of_parameters(self, model: Model, params: Params) -> Array:
        """Returns the log-density of the estimated `params`, which go by their names in a fit.

        It reads the model's fixed parameters too.
        """
        given = {*model.names, *model.fixed}
        logs = (jnp.log(params[name]) if name in given else jnp.zeros(()) for name in PAIRED)
        on_logs = (*PAIRED, *(each.name for each in model.sampling.parameters))
        jacobian = sum(jnp.log(params[name]) for name in on_logs if name in model.names)
        return self.log_density(*logs) - jacobian

    def check(self, model: Model) -> None:
        """Raises unless this is a prior for all that the model estimates."""
        given, own = {*model.names, *model.fixed}, model.space.parameters
        shapes = [each.name for each in own if each.role == "shape"]
        absent = [name for name in PAIRED if name not in given and not self._leaves(name)]
        formulas = model.predictor.with_formulas
        if self.name == "reference" and shapes and not standard_law(model.family):
            fault = f"The {model.family.name} family has no reference prior"
        elif others := [name for name in shapes if name not in {"shape", *formulas}]:
            fault = f"A prior on the shape and the scale says nothing of {others[0]}"
        elif absent:
            fault = f"This prior is on the {absent[0]}, which is not a parameter of this model"
        else:
            return
        fits = {"shape", "scale"} <= given and shapes == ["shape"]
        raise DataError(
            f"{fault}. Give {'iwjax.priors.gamma, or ' * fits}a prior of your own: a JAX function "
            f"log_density(params) of a dict with the keys {', '.join(map(repr, model.names))}."
        )

    def _leaves(self, name: str) -> bool:
        """Returns whether it is flat in the log of the shape or the scale, whatever the other."""
        return False
