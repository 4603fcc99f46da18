"""Measuring a design's covariates again, with fresh errors: for SIMEX, and for studies."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from iwjax.data.design import Design
from iwjax.data.formulas import Coding, Covariates
from iwjax.data.formulas.coding import FormulaInputs
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.models.predictors import LinearTerms
from iwjax.models.regression_formulas import Formulas
from iwjax.solvers.linear import inverse_root

_ERROR_LANE = 2  # of a replicate's stream, after its lifetimes and its censoring


@jax.tree_util.register_static
@dataclass(frozen=True)
class Remeasuring:
    """What compiled code needs to make a design from its `inputs`. It is hashable.

    Attributes:
        terms, codings: Those of the formulas, without what the codings learned from the data.
        noisy: The covariates that have errors, in the order of their covariance.
    """

    terms: tuple[LinearTerms, ...]
    codings: tuple[Coding, ...]
    noisy: tuple[str, ...]

    @classmethod
    def of(cls, formulas: Formulas, noisy: tuple[str, ...]) -> "Remeasuring":
        codings = tuple(pytrees.replace(each, states=()) for each in formulas.codings)
        return cls(formulas.predictor.terms, codings, noisy)

    def errors(self, covariance: Array, stream: Stream, rows: int) -> Array:
        """Returns normal errors with this covariance, a row for each unit."""
        variances, count = jnp.diag(covariance), len(self.noisy)
        sd = jnp.sqrt(jnp.where(variances > 0, variances, 1))
        nudge = jnp.eye(count, dtype=sd.dtype) * jnp.finfo(sd.dtype).eps ** 0.75
        correlation = covariance / sd / sd[:, None] + nudge  # which may be singular
        root = (correlation @ inverse_root(correlation)).T * jnp.where(variances > 0, sd, 0)
        normal = ndtri(stream.uniform(rows * count, sd.dtype, _ERROR_LANE))
        return (normal.reshape(rows, count, 1) * root).sum(1)

    def readings(self, design: Design) -> Array:
        """Returns one sample's noisy covariates, with a row for each of them."""
        assert design.inputs is not None
        numbers = {name: x for own in design.inputs for name, x in own.numbers.items()}
        return jnp.stack([numbers[name][:, 0] for name in self.noisy])

    def design(self, design: Design, errors: Array) -> Design:
        """Returns one sample's design, with `errors` added to its noisy covariates."""
        assert design.inputs is not None
        added, columns = dict(zip(self.noisy, errors.T[..., None], strict=True)), []
        inputs = tuple(
            own._replace(numbers={name: x + added.get(name, 0) for name, x in own.numbers.items()})
            for own in design.inputs
        )
        for terms, coding, own in zip(self.terms, self.codings, inputs, strict=True):
            numbers, codes = jax.tree.map(lambda column: column[:, 0], own[:2])
            states = jax.tree.map(lambda by_row: by_row[0], own.states)
            every = coding.products(
                FormulaInputs(numbers, codes, states), jnp.ones_like(errors[:, 0])
            )
            columns += [every[i] for i in terms.varying]
        return design._replace(matrix=jnp.stack(columns, -1), inputs=inputs)


def inputs_by_row(formulas: Formulas, covariates: Covariates) -> tuple[FormulaInputs, ...]:
    """Returns each formula's inputs for a `Design`: each leaf has an axis of rows, and one more."""

    def by_row(inputs: FormulaInputs) -> FormulaInputs:
        numbers, codes = jax.tree.map(lambda column: column[..., None], inputs[:2])
        return FormulaInputs(numbers, codes, jax.tree.map(lambda x: x[..., None, :], inputs.states))

    return tuple(by_row(coding.inputs(covariates)) for coding in formulas.codings)
