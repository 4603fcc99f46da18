"""A formula's text to its factors and terms. Only this file calls formulaic."""

import functools
import re
from typing import TYPE_CHECKING, TypeAlias

from iwjax.data.formulas.factor_types import Numeric
from iwjax.data.formulas.syntax import Factor, abridged, parse_factor, restored, to_python
from iwjax.errors import DataError

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, OrderedSet, Term, Token

    Node: TypeAlias = ASTNode | Token
    TermSet: TypeAlias = OrderedSet[Term]

Terms: TypeAlias = tuple[tuple[int, ...], ...]  # each as its factors' places; the intercept is ()

MOST_COLUMNS = 1000
# Bounds on the work of parsing, far beyond any model that could be fitted.
_MOST_LETTERS, _MOST_TOKENS, _MOST_WORK, _MOST_ORDER = 100_000, 20_000, 1_500_000, 8
_NUMBER = re.compile(r"[0-9.]+")


@functools.lru_cache(maxsize=128)
def parse(formula: str) -> tuple[tuple[Factor, ...], Terms]:
    """Returns the factors in order of appearance, and the terms in the order of their columns."""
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
        f"Cannot read the formula {abridged(formula, 120)!r}: {restored(reason, quote='')}. Write "
        "it like 'log(voltage) + lot', with backticks round a name that has spaces or signs in it."
    )


def _factors_and_terms(formula: str) -> tuple[tuple[Factor, ...], Terms]:
    from formulaic.parser import DefaultFormulaParser

    source, parser = to_python(formula).strip().removeprefix("~"), DefaultFormulaParser()
    if not source.strip():
        raise DataError("The formula is empty. For a constant, write '1'.")
    if len(tokens := list(parser.get_tokens(source))) > _MOST_TOKENS:
        raise DataError(_TOO_MANY)
    tree = parser.get_ast_from_tokens(tokens, context={})
    terms = sorted(_expanded(tree), key=lambda term: term.degree)
    factors: dict[str, Factor] = {}
    positions: dict[str, int] = {}
    for term in terms:
        if len(term.factors) > _MOST_ORDER:
            raise DataError(f"The formula has an interaction of more than {_MOST_ORDER} factors.")
        for each in term.factors:
            if each.eval_method.value == "literal":
                if each.expr != "1":
                    raise DataError(
                        f"{each.expr} is not a term. An odd name goes in backticks, not in quotes."
                    )
                if len(term.factors) > 1:
                    raise DataError("The intercept, 1, cannot be part of an interaction.")
            elif each.expr not in factors:
                name, lookup = restored(each.expr, quote=""), each.eval_method.value == "lookup"
                factors[each.expr] = Numeric(name, name) if lookup else parse_factor(each.expr)
                positions[each.expr] = each.token.source_start
            else:
                positions[each.expr] = min(positions[each.expr], each.token.source_start)
    places = {text: i for i, text in enumerate(sorted(factors, key=positions.__getitem__))}
    placed = (tuple(places[x.expr] for x in term.factors if x.expr in places) for term in terms)
    return tuple(map(factors.__getitem__, places)), tuple(placed)


def _expanded(tree: "Node") -> "TermSet":
    """Returns the terms of a syntax tree. A long sum is a deep tree, so this does not recurse."""
    nodes, work = [tree], 0
    for node in nodes:  # each comes after its parent
        nodes += getattr(node, "args", ())
    found: dict[int, TermSet] = {}

    def spend(more: int) -> None:
        nonlocal work
        if (work := work + more) > _MOST_WORK:
            raise DataError(_TOO_MANY)

    for node in reversed(nodes):
        if not hasattr(node, "operator"):
            continue
        _check_operator(node)
        symbol = node.operator.symbol
        args = [found.pop(id(x)) if hasattr(x, "operator") else x.to_terms() for x in node.args]
        if symbol == "**":  # a product at a time, since most choices of terms are repeats
            terms = args[0]
            for _ in range(_power(node, terms) - 1):
                spend(_work_to_cross(terms, args[0]))
                terms = type(terms)(a * b for a in terms for b in args[0])
        else:
            spend(sum(map(len, args)) if symbol in "+-" else _work_to_cross(*args))
            terms = node.operator.to_terms(*args)
        found[id(node)] = terms
    return found[id(tree)] if found else tree.to_terms()


def _work_to_cross(left: "TermSet", right: "TermSet") -> int:
    """Returns the work of all products of two sets of terms, in copies of one term."""
    ours, theirs = (sum(1 + len(term.factors) for term in each) for each in (left, right))
    return 3 * (ours * len(right) + theirs * len(left))


def _check_operator(node: "ASTNode") -> None:
    """Refuses what would mislead."""
    if (symbol := node.operator.symbol) in _REFUSED:
        raise DataError(_REFUSED[symbol])
    for number in filter(_NUMBER.fullmatch, (getattr(each, "token", "") for each in node.args)):
        if symbol != "**" and (number != "1" or symbol not in "+-"):
            raise DataError(
                f"The number {number} is not a term, and in a formula {symbol} joins terms. "
                "Arithmetic goes inside I(), as in I(2*x) or I(1/x)."
            )


def _power(node: "ASTNode", terms: "TermSet") -> int:
    """Returns the exponent to which a `**` raises these terms."""
    power = getattr(node.args[1], "token", "")
    if len(terms) == 1 or not power.isdecimal() or not 1 <= int(power) <= _MOST_ORDER:
        raise DataError(
            f"Outside I(), a power from 1 to {_MOST_ORDER} crosses terms, as in "
            "(a + b + c)**2. For a power of a column, write I(x**2) or poly(x, 2)."
        )
    return int(power)


_TOO_MANY = (
    f"The formula expands to too many terms for the limit of {MOST_COLUMNS:,} columns. List only "
    "the terms and interactions you need."
)
_REFUSED = {
    "~": "A formula is only a right-hand side, such as 'log(voltage) + lot'. Leave out the ~ and "
    "what is before it.",
    "|": "A formula cannot have |: there are no random effects or parts. Join terms with +.",
    ".": "A formula cannot have . for all other columns. Name them, joined with +.",
}
