"""A formula with what it has learned from the data, which codes any covariates as it did those."""

import dataclasses
import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from iwjax.data.formulas.arithmetic import evaluate, rowwise, variables_in, why_undefined
from iwjax.data.formulas.covariates import (
    Column,
    Covariates,
    Level,
    is_category,
    read,
    row_count,
    to_labels,
    to_numbers,
)
from iwjax.data.formulas.factor_types import Category, Numeric, check_not_spoilt_numbers
from iwjax.data.formulas.parsing import MOST_COLUMNS, Terms, parse
from iwjax.data.formulas.syntax import Factor, abridged
from iwjax.data.observations import Index, picked
from iwjax.engine.batch import memory
from iwjax.engine.precision import Array, PyTree, float_type, is_traced, namespace, unify
from iwjax.engine.pytrees import register, replace
from iwjax.errors import DataError

T = TypeVar("T")
Block: TypeAlias = tuple[tuple[int, bool], ...]  # a product of factors, and whether each is reduced


@dataclasses.dataclass(frozen=True)
class Coding:
    """How covariates become the columns of a design matrix. Made by `learn`."""

    formula: str
    names: tuple[str, ...]  # of the columns
    constant: tuple[int, ...]  # columns that always add up to 1, if there are such
    variables: tuple[str, ...]  # the covariates that it reads
    factors: tuple[Factor, ...] = dataclasses.field(repr=False)
    blocks: tuple[Block, ...] = dataclasses.field(repr=False)
    states: tuple[Array | None, ...] = dataclasses.field(repr=False)  # one for each factor

    @property
    def levels(self) -> dict[str, tuple[Level, ...]]:
        """The levels of each variable that is used as a category, with the reference first."""
        levels: dict[str, tuple[Level, ...]] = {}
        for factor in self.factors:
            if isinstance(factor, Category):
                first = factor.levels.index(factor.reference)
                others = factor.levels[:first] + factor.levels[first + 1 :]
                levels.setdefault(factor.variable, (factor.levels[first], *others))
        return levels

    def columns(self, covariates: Covariates, rows: int | None = None) -> list[Array]:
        """Returns an array for each of `names`, with every row and only the batch axes it needs.

        They may be views of the covariates. A row with a missing or undefined value is not finite.
        """
        data = _read_all(covariates, self.variables)
        rows = _common_rows(covariates, data, rows)
        _check_batches(data, self.states)
        inputs = _inputs(self.factors, data, self.states)
        xp, dtype = namespace(inputs), float_type(inputs)
        if xp is np:
            count = math.prod(np.broadcast_shapes((rows,), *(x.shape for x in data.values())))
            memory.require(
                2 * count * len(self.names) * dtype.itemsize,  # as columns, and as a matrix
                f"A design of {count:,} rows and {len(self.names):,} columns",
                "Use fewer rows, terms or levels.",
            )
        return [
            x if x.shape[-1] == rows else xp.broadcast_to(x, (*x.shape[:-1], rows))
            for x in self.products(inputs, one=xp.ones(1, dtype))
        ]

    def inputs(self, covariates: Covariates) -> "FormulaInputs":
        """Returns the numbers from which `products` makes the columns."""
        return _inputs(self.factors, _read_all(covariates, self.variables), self.states)

    def matrix(self, covariates: Covariates, rows: int | None = None) -> Array:
        """Returns the columns, stacked to the shape (*batch, rows, len(names))."""
        if not (columns := self.columns(covariates, rows)):
            return np.empty((_common_rows(covariates, {}, rows), 0))
        xp = namespace(columns)
        return xp.stack(xp.broadcast_arrays(*columns), axis=-1)

    def select(self, batch_shape: tuple[int, ...], index: Index) -> "Coding":
        """Returns the coding of the samples at `index` in a batch of this shape."""

        def pick(state: Array | None) -> Array | None:
            if state is None or state.ndim == 1:
                return state
            whole = namespace(state, index).broadcast_to(state, (*batch_shape, state.shape[-1]))
            return picked(whole, len(batch_shape), index)

        return replace(self, states=tuple(map(pick, self.states)))

    def why_not_finite(self, covariates: Covariates, row: int) -> str | None:
        """Returns what spoils a row of one design, as a clause such as "temp is missing"."""
        inputs = self.inputs(covariates).at(row)
        numbers = {name: x.reshape(()) for name, x in inputs.numbers.items()}
        for name, x in numbers.items():
            if not np.isfinite(x):
                return f"{name} is {'missing' if np.isnan(x) else float(x)}"
        for factor, state in zip(self.factors, inputs.states, strict=True):
            if isinstance(factor, Category):
                if np.isnan(inputs.codes[factor.name]).any():
                    return f"{factor.variable} is missing"
            elif reason := why_undefined(factor.expression, numbers):
                return reason
            elif state is not None and not np.isfinite(state).all():
                return factor.requirement
        for name, x in zip(self.names, self.products(inputs, one=np.ones(1)), strict=True):
            if not np.isfinite(x).all():
                return f"{name} is too large for a float"
        return None

    def products(self, inputs: "FormulaInputs", one: Array) -> list[Array]:
        """Returns an array for each of `names`. `one` is the intercept's."""

        @functools.cache
        def coded(place: int, reduced: bool) -> list[Array]:
            factor = self.factors[place]
            return factor.columns(inputs.value_of(factor), inputs.states[place], reduced)  # type: ignore[arg-type]

        with np.errstate(all="ignore"):
            return [
                functools.reduce(functools.partial(rowwise, operator.mul), parts or [one])
                for block in self.blocks
                for parts in _crossed([coded(*each) for each in block])
            ]


register(Coding, static=("formula", "names", "constant", "variables", "factors", "blocks"))


def learn(formula: str, covariates: Covariates) -> Coding:
    """Returns the coding that a formula's right-hand side gives these covariates.

    Levels are pooled over a batch, but `poly` and `bs` learn from each sample alone.
    """
    try:
        return _learned(formula, covariates)
    except DataError as error:  # it may quote a long factor, or list a thousand names
        error.args = (abridged(str(error)),)
        raise


def _learned(formula: str, covariates: Covariates) -> Coding:
    if not isinstance(formula, str):
        raise DataError(f"A formula is text, such as 'log(voltage) + lot', not {formula!r}.")
    written, terms = parse(formula)
    variables = variables_read(written)
    data = _read_all(covariates, variables)
    if _common_rows(covariates, data, None) == 0 and data:
        raise DataError("The covariates have no rows.")
    _check_batches(data, ())
    factors = tuple(_settled(factor, data) for factor in written)

    blocks = _blocks(factors, terms)
    names, constant = _names_and_constant(factors, blocks)

    inputs = _inputs([factor for factor in factors if isinstance(factor, Numeric)], data, ())
    states = tuple(_state(factor, inputs) for factor in factors)
    return Coding(formula, names, constant, variables, factors, blocks, states)


class FormulaInputs(NamedTuple):
    """Floats of one namespace and precision, each with at least one axis."""

    numbers: dict[str, Array]  # by variable
    codes: dict[str, Array]  # by factor
    states: tuple[Array | None, ...]

    def value_of(self, factor: Factor) -> Array:
        if isinstance(factor, Category):
            return self.codes[factor.name]
        return evaluate(factor.expression, self.numbers)

    def at(self, row: int) -> "FormulaInputs":
        def pick(columns: dict[str, Array]) -> dict[str, Array]:
            return {name: x.ravel()[row if x.size > 1 else 0, None] for name, x in columns.items()}

        return FormulaInputs(pick(self.numbers), pick(self.codes), self.states)


def _inputs(factors: Sequence[Factor], data: Mapping[str, Column], states: PyTree) -> FormulaInputs:
    numbers: dict[str, Array] = {}
    codes: dict[str, Array] = {}
    for factor in factors:
        if isinstance(factor, Category):
            codes[factor.name] = factor.codes(to_labels(data[factor.variable], factor.variable))
        else:
            numbers |= {name: to_numbers(data[name], name) for name in variables_read([factor])}
    xp, dtype = namespace(data, states), float_type((data, states))
    numbers, codes = (
        {name: x if x.ndim else x[None] for name, x in each.items()} for each in (numbers, codes)
    )
    return unify(FormulaInputs(numbers, codes, states), xp, dtype)


def variables_read(factors: Iterable[Factor]) -> tuple[str, ...]:
    """Returns the names of the covariates that the factors read."""
    read_from = (x.variable if isinstance(x, Category) else x.expression for x in factors)
    return tuple(dict.fromkeys(name for each in read_from for name in variables_in(each)))


def numeric_variables(codings: Sequence[Coding]) -> list[str]:
    """Returns the covariates that the formulas read as numbers, and never as a category."""
    read_by_any = dict.fromkeys(name for each in codings for name in each.variables)
    return [name for name in read_by_any if all(name not in each.levels for each in codings)]


def _read_all(covariates: Covariates, variables: Iterable[str]) -> dict[str, Column]:
    return {name: read(covariates, name) for name in variables}


def _common_rows(covariates: Covariates, data: Mapping[str, Column], rows: int | None) -> int:
    lengths = {name: x.shape[-1] for name, x in data.items() if x.shape[-1:] not in ((), (1,))}
    source = f"there are {rows} rows"
    for name, length in lengths.items():
        if rows is None:
            rows, source = length, f"{name!r} has {length:,}"
        elif length != rows:
            raise DataError(
                f"Column {name!r} has {length:,} values on its last axis, but {source}. "
                "Give a value for each row, or one for all."
            )
    if rows is None:
        rows = row_count(covariates)
    return 1 if rows is None else rows


def _check_batches(data: Mapping[str, Column], states: Iterable[Array | None]) -> None:
    shapes = [(repr(name), x.shape[:-1]) for name, x in data.items()]
    shapes += [("the fit", state.shape[:-1]) for state in states if state is not None]
    try:
        np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        listed = ", ".join(f"{shape} for {name}" for name, shape in dict.fromkeys(shapes) if shape)
        raise DataError(
            f"The covariates' batch axes, which are all but the last, do not broadcast: {listed}."
        ) from None


def _settled(factor: Factor, data: Mapping[str, Column]) -> Factor:
    """Returns the factor once the data have said whether it is a category, and of which levels."""
    if isinstance(factor, Category):
        return factor.with_levels_of(to_labels(data[factor.variable], factor.variable))
    name = factor.name
    if factor.expression == name and is_category(data[name]):  # a column by itself
        labels = to_labels(data[name], name)
        check_not_spoilt_numbers(labels, name)
        return Category(name, name).with_levels_of(labels)
    return factor


def _state(factor: Factor, inputs: FormulaInputs) -> Array | None:
    if isinstance(factor, Category) or type(factor) is Numeric:
        return None
    x = inputs.value_of(factor)
    with np.errstate(all="ignore"):
        state = factor.learn(x)
    # A sample of a batch fails alone, and one with a bad row is left to `why_not_finite`.
    alone = state is not None and state.ndim == 1 and not is_traced(state)
    if alone and np.isfinite(x).all() and not np.isfinite(state).all():  # type: ignore[arg-type]
        raise DataError(f"{factor.requirement}, which these data do not have.")
    return state


def _blocks(factors: Sequence[Factor], terms: Terms) -> tuple[Block, ...]:
    """Returns products of factors that span the terms without overlap, if they are not too many."""
    sizes = [len(factor.names(factor.spans_intercept)) for factor in factors]
    blocks: list[Block] = []
    width = 0
    for pieces in _new_pieces(terms, [factor.spans_intercept for factor in factors]):
        width += sum(math.prod(sizes[i] for i, _ in piece) for piece in pieces)
        if width > MOST_COLUMNS:
            size, name = max((len(factor.names(False)), factor.name) for factor in factors)
            raise DataError(
                f"The formula makes {width:,} columns or more, but the limit is {MOST_COLUMNS:,}. "
                "Use fewer terms, interactions or levels"
                + (f": {name} alone has {size:,}." if size > 2 else ".")
            )
        blocks += _joined(pieces)
    return tuple(blocks)


def _names_and_constant(
    factors: Sequence[Factor], blocks: Iterable[Block]
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    names: list[str] = []
    constant: tuple[int, ...] = ()
    for block in blocks:
        start, parts = len(names), [factors[i].names(reduced) for i, reduced in block]
        names += [":".join(each) or "Intercept" for each in _crossed(parts)]
        if all(factors[i].spans_intercept and not reduced for i, reduced in block):
            constant = tuple(range(start, len(names)))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"Two columns would be named {twice[0]!r}. Rename a covariate or a level.")
    return tuple(names), constant


def _crossed(parts: Sequence[Sequence[T]]) -> Iterator[tuple[T, ...]]:
    """Yields every choice of one item from each part, with the first part changing fastest."""
    return (choice[::-1] for choice in itertools.product(*reversed(parts)))


def _new_pieces(terms: Terms, spans_intercept: Sequence[bool]) -> Iterator[list[Block]]:
    """Yields, for each term, the pieces that no earlier term has, from the shortest up.

    A factor that spans the intercept is a constant plus its reduced columns. So a term is a sum of
    pieces, one for each choice of such factors to leave out, and no piece may be coded twice.
    """
    seen: set[frozenset[tuple[int, bool]]] = set()
    for term in terms:
        choices = ([((i, True),), ()] if spans_intercept[i] else [((i, False),)] for i in term)
        pieces = (sum(parts, ()) for parts in itertools.product(*choices))
        new = [piece for piece in pieces if frozenset(piece) not in seen]
        seen.update(map(frozenset, new))
        yield sorted(new, key=len)


def _joined(pieces: list[Block]) -> list[Block]:
    """Returns one term's pieces in fewer blocks, in formulaic's order.

    Two pieces that differ only by a reduced factor make one block with all that factor's columns.
    """
    blocks: dict[Block, int] = {}  # each with its turn
    for turn, block in enumerate(pieces):
        while partners := [
            (blocks[rest], rest, i)
            for i, (_, reduced) in enumerate(block)
            if reduced and (rest := block[:i] + block[i + 1 :]) in blocks
        ]:
            _, rest, i = min(partners)
            del blocks[rest]
            block = (*rest[:i], (block[i][0], False), *rest[i:])
        blocks[block] = turn
    return list(blocks)
