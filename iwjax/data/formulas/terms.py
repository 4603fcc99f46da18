"""All that formulaic is asked: a formula's terms, and how to keep their columns independent."""

import functools
import re
from typing import TYPE_CHECKING, TypeAlias

from iwjax.data.formulas.factors import Factor, parse_factor
from iwjax.data.formulas.numeric import Numeric
from iwjax.data.formulas.quoting import restored, to_python
from iwjax.errors import DataError

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Term, Token

Terms: TypeAlias = tuple[tuple[int, ...], ...]  # each as its factors' places; the intercept is ()
Block: TypeAlias = tuple[tuple[int, bool], ...]  # a product of factors, and whether each is reduced

# Bounds on the work of parsing, far beyond any model that could be fitted.
_MOST_LETTERS, _MOST_PRODUCTS, _MOST_ORDER = 10_000, 10_000, 8
_NUMBER = re.compile(r"[0-9.]+")


@functools.lru_cache(maxsize=128)
def parse(formula: str) -> tuple[tuple[Factor, ...], Terms]:
    """The factors in order of appearance, and the terms in the order of their columns."""
    from formulaic.errors import FormulaicError

    if len(formula) > _MOST_LETTERS:
        raise DataError(f"The formula is longer than {_MOST_LETTERS:,} characters.")
    try:
        return _factors_and_terms(formula)
    except DataError:
        raise
    except (RecursionError, MemoryError):
        reason = "it is nested too deeply"
    except SyntaxError as error:
        reason = error.msg
    except (FormulaicError, ValueError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
    except (TypeError, AttributeError, LookupError):  # how formulaic meets some stray operators
        reason = "an operator lacks its terms"
    raise DataError(
        f"Cannot read the formula {formula!r}: {restored(reason, quote='')}. Write it like "
        "'log(voltage) + lot', with backticks round a name that has spaces or signs in it."
    )


@functools.lru_cache(maxsize=128)
def blocks_of(terms: Terms, spans_intercept: tuple[bool, ...]) -> tuple[Block, ...]:
    """Products of factors that span the terms without overlap.

    That depends only on which factors span the intercept, so formulaic codes a tiny stand-in.
    """
    import pandas as pd
    from formulaic import Formula

    if not any(spans_intercept):
        return tuple(tuple((place, False) for place in term) for term in terms)
    kinds = {True: pd.Categorical(["a", "b"]), False: [0.0, 1.0]}
    frame = pd.DataFrame({f"x{i}": kinds[spans] for i, spans in enumerate(spans_intercept)})
    formula = Formula([":".join(f"x{place}" for place in term) or "1" for term in terms])
    structure = formula.get_model_matrix(frame, output="numpy").model_spec.structure
    return tuple(
        tuple((int(each.factor.expr[1:]), each.reduced) for each in block.factors)
        for term in structure
        for block in term.scoped_terms
    )


def _factors_and_terms(formula: str) -> tuple[tuple[Factor, ...], Terms]:
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    source = to_python(formula).strip().removeprefix("~")
    if not source.strip():
        raise DataError("The formula is empty. For a constant, write '1'.")
    _count_products(DefaultFormulaParser().get_ast(source))
    terms: list[Term] = list(Formula(source))
    factors: dict[str, Factor] = {}
    positions: dict[str, int] = {}
    for term in terms:
        if len(term.factors) > _MOST_ORDER:
            raise DataError(f"The formula has an interaction of more than {_MOST_ORDER} factors.")
        for each in term.factors:
            if each.eval_method.value == "literal":
                if len(term.factors) > 1:
                    raise DataError("The intercept, 1, cannot be part of an interaction.")
            elif each.expr not in factors:
                name, lookup = restored(each.expr, quote=""), each.eval_method.value == "lookup"
                factors[each.expr] = Numeric(name, name) if lookup else parse_factor(each.expr)
                positions[each.expr] = each.token.source_start
            else:
                positions[each.expr] = min(positions[each.expr], each.token.source_start)
    places = {text: i for i, text in enumerate(sorted(factors, key=positions.__getitem__))}
    return tuple(map(factors.__getitem__, places)), tuple(
        tuple(places[each.expr] for each in term.factors if each.expr in places) for term in terms
    )


def _count_products(node: "ASTNode | Token") -> int:
    """At most how many terms a node expands to. Refuses what would hang or mislead."""
    if not hasattr(node, "operator"):
        return 1
    symbol, counts = node.operator.symbol, list(map(_count_products, node.args))
    if symbol in _REFUSED:
        raise DataError(_REFUSED[symbol])
    for number in filter(_NUMBER.fullmatch, (getattr(each, "token", "") for each in node.args)):
        if symbol != "**" and (number != "1" or symbol not in "+-"):
            raise DataError(
                f"The number {number} is not a term, and in a formula {symbol} joins terms. "
                "Arithmetic goes inside I(), as in I(2*x) or I(1/x)."
            )
    if symbol == "**":
        power = str(node.args[1])
        if counts[0] == 1 or not power.isdecimal() or not 1 <= int(power) <= _MOST_ORDER:
            raise DataError(
                f"Outside I(), a power from 1 to {_MOST_ORDER} crosses terms, as in "
                "(a + b + c)**2. For a power of a column, write I(x**2) or poly(x, 2)."
            )
        count = counts[0] ** int(power)
    elif symbol in ("*", ":"):
        count = counts[0] * counts[1] + (sum(counts) if symbol == "*" else 0)
    else:
        count = sum(counts)
    if count > _MOST_PRODUCTS:
        raise DataError("The formula expands to too many terms. List the interactions you need.")
    return count


_REFUSED = {
    "~": "A formula is only a right-hand side, such as 'log(voltage) + lot'. Leave out the ~ and "
    "what is before it.",
    "|": "A formula cannot have |: there are no random effects or parts. Join terms with +.",
    ".": "A formula cannot have . for all other columns. Name them, joined with +.",
}
