"""Users' formulas for a family's parameters: the predictor that they make, and its design."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import jax
import numpy as np

from iwjax.data.design import Level
from iwjax.data.formulas import Coding, Covariates, column, learn, row_count
from iwjax.data.formulas.syntax import abridged
from iwjax.data.formulas.temperatures import check_temperatures
from iwjax.data.observations import Index
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.batch.dispatch import aligned_empty
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError, check_choice
from iwjax.models.components import for_every_component
from iwjax.models.predictors import Linear, LinearTerms


@dataclass(frozen=True, eq=False)
class Formulas:
    """A regression's formulas, as a pytree whose leaves are what `poly` and `bs` learned."""

    predictor: Linear
    codings: tuple[Coding, ...]  # one for each of the predictor's terms
    noisy: tuple[str, ...] = ()  # the covariates whose errors are allowed for

    @classmethod
    def read(
        cls, family: type[Distribution], formulas: Mapping[str, object], covariates: Covariates
    ) -> "Formulas":
        """Returns the formulas, from a right-hand side for some of the family's parameters."""
        formulas = for_every_component(family, formulas)
        for name in formulas:
            check_choice(f"parameter of the {family.name} family", name, family.parameters)
        given = {k: formulas[k] for k in family.parameters if formulas.get(k) is not None}
        codings = {name: _coding(name, formula, covariates) for name, formula in given.items()}
        check_temperatures([x for each in codings.values() for x in each.factors], covariates)
        terms = tuple(LinearTerms(k, each.names, each.constant) for k, each in codings.items())
        return cls(Linear(terms), tuple(codings.values()))

    @property
    def texts(self) -> dict[str, str]:
        """Returns the formulas' texts, by parameter."""
        pairs = zip(self.predictor.terms, self.codings, strict=True)
        return {terms.parameter: coding.formula for terms, coding in pairs}

    @property
    def variables(self) -> tuple[str, ...]:
        """Returns the covariates that the formulas read."""
        return tuple(dict.fromkeys(name for each in self.codings for name in each.variables))

    def levels(self, covariates: Covariates) -> Iterator[Level]:
        """Yields the levels of every category in the formulas."""
        for terms, coding in zip(self.predictor.terms, self.codings, strict=True):
            for name, levels in coding.levels.items():
                values = np.asarray(column(covariates, name))
                for level in levels:
                    yield Level(terms.parameter, f"{name} = {level!r}", values == level)

    def matrix(self, covariates: Covariates, rows: int | None = None) -> Array:
        """Returns the design for these covariates: (*their batch, rows, columns)."""
        if rows is None and not self.variables:
            rows = row_count(covariates) or 1
        columns = []
        for terms, coding in zip(self.predictor.terms, self.codings, strict=True):
            every = coding.columns(covariates, rows)
            columns += [every[i] for i in terms.varying]
        if not columns:
            return np.zeros((rows or 1, 0))
        xp = namespace(columns)
        try:
            columns = xp.broadcast_arrays(*columns)
        except ValueError:
            shapes = sorted({np.shape(each) for each in columns})
            raise DataError(f"The covariates' shapes do not broadcast: {shapes}.") from None
        if xp is not np:
            return xp.stack(columns, -1)
        whole = aligned_empty((*columns[0].shape, len(columns)), np.dtype(float))
        return np.stack(columns, -1, out=whole)

    def check(self, covariates: Covariates, matrix: Array, kept: Array | bool = True) -> None:
        """Raises if one concrete design is not finite in a row that is `kept`."""
        if matrix.ndim > 2 or is_traced((matrix, kept)):
            return
        if (unusable := ~np.isfinite(matrix).all(-1) & kept).any():
            row, others = int(unusable.argmax()), int(unusable.sum()) - 1
            causes = (each.why_not_finite(covariates, row) for each in self.codings)
            cause = next(filter(None, causes), "a product of covariates overflows")
            more = f" (and {others:,} more rows like it)" if others else ""
            raise DataError(f"At index {row}{more}: {abridged(cause.rstrip('.'))}.")

    def matrix_at(self, new: Covariates) -> Array:
        """Returns the checked design for covariates to predict at."""
        matrix = self.matrix(new)
        self.check(new, matrix)
        return matrix

    def select(self, batch_shape: tuple[int, ...], index: Index) -> "Formulas":
        """Returns the formulas of some samples of a batch."""
        if not jax.tree.leaves(self):
            return self
        codings = tuple(each.select(batch_shape, index) for each in self.codings)
        return Formulas(self.predictor, codings, self.noisy)


pytrees.register(Formulas, static=("predictor", "noisy"))


def _coding(name: str, formula: object, covariates: Covariates) -> Coding:
    if not isinstance(formula, str):
        raise DataError(
            f"{name} takes a formula, such as 'log(voltage) + lot', not {formula!r}. A regression "
            "cannot hold a parameter fixed."
        )
    coding = learn(formula, covariates)
    if not coding.constant:
        raise DataError(
            f"The formula for {name}, {abridged(formula, 120)!r}, needs an intercept, or else all "
            "the levels of a category, as in '0 + lot'."
        )
    return coding
