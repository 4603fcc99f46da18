"""A model's likelihood to second order, by a formula where one matches the model exactly.

An expansion is minus the log-likelihood for each failure, up to a constant, as a function of a step
of `Model.retract`. These functions take one sanitised sample, and have no derivative themselves.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag

from iwjax.data.observations import Observations, at_most_right_censored, given_weights
from iwjax.distributions import GEV, Gumbel
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import standard_law
from iwjax.engine.precision import Array
from iwjax.models.component_lines import components_expansion, is_of_lines
from iwjax.models.maxima import maxima_expansion, maxima_terms
from iwjax.models.model import Model, Params
from iwjax.models.noisy_covariates import NoisyLinear
from iwjax.models.predictors import CONSTANT, Linear, basis_columns, centred_columns, member_along
from iwjax.objectives import derivatives, terms
from iwjax.solvers.newton import Expander, Expansion, expand_forward
from iwjax.solvers.taylor import by_autodiff


def formula_for(model: Model, right_censored: bool = True) -> Literal["line", "maxima"] | None:
    """Returns which formula gives an observation's derivatives, or None if autodiff must.

    `right_censored` is whether the data have no intervals and no delayed entry.
    """
    is_integral = isinstance(model.predictor, NoisyLinear)
    if model.free_loc or is_integral or not model.sampling.has_usual_likelihood:
        return None
    if standard_law(model.family):
        return "line"
    return "maxima" if model.family in (GEV, Gumbel) and right_censored else None


def is_log_linear(model: Model, right_censored: bool = True) -> bool:
    """Returns whether log time is linear in any covariates plus one noise, and such data suit."""
    on_a_line = right_censored and formula_for(model) == "line"
    return on_a_line and model.predictor.only_places(model.space)


def expansion(model: Model, params: Params, sample: Observations) -> Expander | None:
    """Returns the expansion about `params`, or None if only autodiff of the whole can give it."""
    lifetimes = _of_lifetimes(model, params, sample)
    if lifetimes is None or not model.sampling.parameters:
        return lifetimes
    count, own = len(model.lifetime_names), _of_design(model, params, sample)

    def both(step: Array) -> Expansion:
        first, second = lifetimes(step[:count]), own(step[count:])
        gradient = jnp.append(first.gradient, second.gradient)
        hessian = block_diag(first.hessian, second.hessian)
        return Expansion(first.value + second.value, gradient, hessian)

    return both


def information(model: Model, params: Params, sample: Observations) -> Array | None:
    """Returns the observed information, or None if only autodiff of the whole can give it."""
    # With one of a mixture's weights fixed, the steps of the others are not those of the whole.
    whole = model if model.family.stems else replace(model, fixed=())
    if (found := line_information(whole, params, sample, terms.likelihood)) is None:
        if not (about := expansion(whole, params, sample)):
            return None
        found = sample.events * about(whole.origin(params)).hessian
    free = [whole.names.index(name) for name in model.names]
    return found[np.ix_(free, free)] if model.fixed else found


def line_information(
    model: Model, params: Params, sample: Observations, loss: derivatives.AsTerms
) -> Array | None:
    """Returns the Hessian of any `loss`, or None unless the model is a plain line in log time."""
    if model != Model(model.family) or formula_for(model) != "line":
        return None
    dist = model.predict(params)
    assert isinstance(dist, LogLocationScale)
    return derivatives.linear_information(dist, sample, loss)


def _of_design(model: Model, params: Params, sample: Observations) -> Expander:
    """Returns the expansion in the sampling design's own parameters."""

    def loss(step: Array) -> Array:
        still = jnp.zeros(len(model.lifetime_names), step.dtype)
        moved = model.retract(params, jnp.append(still, step))
        return -sample.total(model.sampling.own_terms(moved, sample)) / sample.events

    return expand_forward(loss)


def _of_lifetimes(model: Model, params: Params, sample: Observations) -> Expander | None:
    """Returns the expansion in the parameters of the units' distributions."""
    if is_of_lines(model, sample):
        return components_expansion(model, params, sample)
    if model.fixed:
        return None
    formula, predictor = formula_for(model, at_most_right_censored(sample)), model.predictor
    if predictor == CONSTANT and formula == "line":
        dist = model.predict(params)
        assert isinstance(dist, LogLocationScale)
        return derivatives.linear_expansion(dist, sample)
    if predictor == CONSTANT and formula == "maxima":
        return maxima_expansion(params, sample)
    if type(predictor) is not Linear:
        return None
    chained = _Chained(model, predictor, params, sample)
    ordered, order = {"line": chained.line, "maxima": chained.maxima, None: chained.any}[formula]()
    if (order == sorted(order)).all():
        return ordered

    def reordered(step: Array) -> Expansion:
        (value, gradient, hessian), back = ordered(step[order]), np.argsort(order)
        return Expansion(value, gradient[back], hessian[np.ix_(back, back)])

    return reordered


class _Chained(NamedTuple):
    """A regression's expansions: each observation's derivatives, chained through the design.

    Each method returns an expansion, and the places in a step of its unknowns.
    """

    model: Model
    predictor: Linear
    params: Params
    sample: Observations

    def line(self) -> tuple[Expander, np.ndarray]:
        model, predictor, params, sample = self
        dist = model.at_units(params, sample)
        assert isinstance(dist, LogLocationScale)
        objective = terms.likelihood(sample).at_times(partial(derivatives.standardised, dist))
        placing, spreading = self._columns("scale"), None
        if part := predictor.parts.get("shape"):
            # A step of the scale is measured in the central spread, and not in the unit's own.
            placing *= (LinearPredictor.of(dist).slope / model.space.line(params).slope)[:, None]
            spreading = basis_columns(params, sample)[:, part]
        about = derivatives.regression_expansion(dist.law, objective, placing, spreading)
        order = np.insert(self._places("shape"), 1, self._places("scale"))
        return lambda step: about(jnp.asarray(step).at[0].add(1)), order

    def maxima(self) -> tuple[Expander, np.ndarray]:
        model, predictor, params, sample = self
        own, names = vars(model.at_units(params, sample)), model.space.names
        columns = {name: self._columns(name) for name in predictor.parts}
        if "scale" in predictor.parts:  # a step of loc is measured in the central scale
            columns["loc"] = self._columns("loc") * (params["scale"] / own["scale"])[:, None]
        about = derivatives.chained_expansion(
            lambda steps: maxima_terms(own, sample, steps).weighted(given_weights(sample)),
            [columns.get(name) for name in names],
            -sample.events,
        )
        return about, np.concatenate([self._places(name) for name in names])

    def any(self) -> tuple[Expander, np.ndarray]:
        model, predictor, params, sample = self
        lines = predictor.lines(params, centred_columns(params, sample))
        count = len(model.space.names)

        def each(steps: Sequence[Array]) -> Array:
            centre, strides = predictor.moved_centre(model.space, params, jnp.stack(steps[:count]))
            pairs = zip(predictor.parts, steps[count:], strict=True)
            tilted = {name: lines[name] + strides[name] * step for name, step in pairs}
            return model.sampling.terms_with_causes(
                member_along(model.space, centre, tilted), sample
            )

        columns = basis_columns(params, sample)
        about = derivatives.chained_expansion(
            lambda steps: by_autodiff(each, steps).weighted(given_weights(sample)),
            [None] * count + [columns[:, part] for part in predictor.parts.values()],
            -sample.events,
        )
        return about, predictor.order(model.space)

    def _places(self, name: str) -> np.ndarray:
        """Returns the places in a step of one parameter's central value, and of its slopes."""
        names, part = self.model.space.names, self.predictor.parts.get(name, slice(0))
        central, slopes = np.split(self.predictor.order(self.model.space), [len(names)])
        return np.append(central[names.index(name)], slopes[part])

    def _columns(self, name: str) -> Array:
        """Returns a column of 1, and then one parameter's columns in the basis."""
        part = self.predictor.parts.get(name, slice(0, 0))
        columns = basis_columns(self.params, self.sample, intercept=True)
        return columns[:, np.r_[0, part.start + 1 : part.stop + 1]]
