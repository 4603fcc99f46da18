"""What a factor's text means. Whatever is not listed here is refused, and nothing is executed."""

import ast
import inspect
import keyword
import math
import re
import unicodedata
from collections.abc import Callable
from typing import TypeAlias

from iwjax.data.formulas.arithmetic import Expression, Operation, evaluate, variables_in
from iwjax.data.formulas.covariates import Level
from iwjax.data.formulas.factor_types import Category, Numeric, Polynomial, Powers, Spline
from iwjax.errors import DataError, check_choice, check_count

Factor: TypeAlias = Numeric | Category
Node: TypeAlias = ast.expr

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
_NUMPY = ("log", "log2", "log10", "sqrt", "exp")
_FUNCTIONS = (*_NUMPY, "arrhenius", "I")
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_MOST_DEGREE, _MOST_KNOTS, _MOST_DEPTH = 20, 100, 100
_SPECIAL = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]+)`|(\w+)|\^""")
_STAND_IN = re.compile(r"_quoted((?:_[0-9a-f]{1,5})+)_end")


def parse_factor(text: str) -> Factor:
    """Returns the factor that a piece of Python stands for, such as "poly(log(x), 2)"."""
    node, name = ast.parse(text, mode="eval").body, restored(text)
    if isinstance(node, ast.Call) and (build := _WHOLE_FACTORS.get(_text(node.func))):
        return _call(build, node, name)
    return Numeric(name, _covariate(node))


def _text(node: Node) -> str:
    return restored(ast.unparse(node))


def _name(node: Node) -> str | None:
    """Returns the column that the node names, if any. A name may have dots in it, as in R."""
    if isinstance(node, ast.Attribute) and (start := _name(node.value)):
        return f"{start}.{node.attr}"
    return restored(node.id, quote="") if isinstance(node, ast.Name) else None


def _expression(node: Node, depth: int = 0) -> Expression:
    if depth > _MOST_DEPTH:
        raise RecursionError
    if name := _name(node):
        return name
    match node:
        case ast.Constant(int() | float() as value):
            return _finite(float(str(value + 0)), node)  # through text, a huge integer is inf
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            function, operands = _OPERATORS[type(op)], [operand]
        case ast.Call():
            function, operands = _function(node), node.args
        case _:
            raise DataError(
                f"{_text(node)} is not allowed in a formula, whose arithmetic has only columns, "
                f"numbers, + - * / ** and {', '.join(_FUNCTIONS)}. Compute it as a new column."
            )
    arguments = tuple(_expression(operand, depth + 1) for operand in operands)
    if function == "I":
        return arguments[0]
    operation = Operation(function, arguments, _text(node))
    if all(isinstance(argument, float) for argument in arguments):
        return _finite(float(evaluate(operation, {})), node)
    return operation


def _function(call: ast.Call) -> str:
    name = _text(call.func)
    module, _, bare = name.rpartition(".")
    if module in ("np", "numpy", "jnp") and bare in _NUMPY:
        name = bare
    if check_choice("function", name, (*_FUNCTIONS, *_WHOLE_FACTORS)) in _WHOLE_FACTORS:
        raise DataError(
            f"{_text(call)} makes several columns, so it cannot be part of a calculation. "
            "Join it to other terms with + or :."
        )
    if len(call.args) != 1 or call.keywords:
        raise DataError(f"{name} takes one argument, as in {name}(x), but got {_text(call)}.")
    return name


def _finite(value: float, node: Node) -> float:
    if not math.isfinite(value):
        raise DataError(f"{_text(node)} in the formula is not a finite number.")
    return value


def _covariate(node: Node) -> Expression:
    expression = _expression(node)
    if not any(variables_in(expression)):
        raise DataError(f"{_text(node)} uses no column. For an intercept, write 1.")
    return expression


def _number(node: Node) -> float:
    if not isinstance(value := _expression(node), float):
        raise DataError(f"Write a number in place of {_text(node)}: a formula sees only columns.")
    return value


def _count(what: str, node: Node, least: int, most: int) -> int:
    return check_count(what, _number(node), least, most)


def _truth(what: str, node: Node | None) -> bool:
    return node is not None and _TRUTHS[check_choice(f"value of {what}", _text(node), _TRUTHS)]


def _level(node: Node) -> Level:
    if _text(node) in _TRUTHS:
        return _TRUTHS[_text(node)]
    match node:
        case ast.Constant(str() | int() | float() as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -value
    raise DataError(f"A level is a number or text in quotes, such as 'b', not {_text(node)}.")


def _items(what: str, node: Node) -> list[Node]:
    match node:
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items, []):
            return items
    raise DataError(f"{what} must be a list, such as [1, 2], not {_text(node)}.")


def _call(build: Callable[..., Factor], call: ast.Call, name: str) -> Factor:
    """Calls `build` with the call's arguments, which are still syntax trees."""
    signature, function = inspect.signature(build), _text(call.func)
    known = list(signature.parameters)[1:]
    keywords = {
        check_choice(f"argument of {function}", each.arg or "**", known): each.value
        for each in call.keywords
    }
    try:
        signature.bind(name, *call.args, **keywords)
    except TypeError as error:
        raise DataError(f"{name}: {error}. {function} takes {', '.join(known)}.") from None
    return build(name, *call.args, **keywords)


def _poly(name: str, x: Node, degree: Node | None = None, raw: Node | None = None) -> Factor:
    order = _count(f"The degree of {name}", degree, 1, _MOST_DEGREE) if degree else 1
    return (Powers if _truth("raw", raw) else Polynomial)(name, _covariate(x), order)


def _bs(
    name: str,
    x: Node,
    df: Node | None = None,
    knots: Node | None = None,
    degree: Node | None = None,
    include_intercept: Node | None = None,
    lower_bound: Node | None = None,
    upper_bound: Node | None = None,
    extrapolation: Node | None = None,
) -> Factor:
    order = _count(f"The degree of {name}", degree, 0, _MOST_DEGREE) if degree else 3
    intercept = _truth("include_intercept", include_intercept)
    inner: list[float | None] = []
    if df and knots:
        raise DataError(f"{name} has both df and knots. Give one of them.")
    if df:
        least = order + intercept
        inner += [None] * (_count(f"The df of {name}", df, least, _MOST_KNOTS) - least)
    elif knots:
        inner += sorted(map(_number, _items("knots", knots)))
    check_count(f"The number of knots of {name}", len(inner), int(order == 0), _MOST_KNOTS)
    lower, upper = (_number(bound) if bound else None for bound in (lower_bound, upper_bound))
    beyond = None
    if extrapolation:
        beyond = check_choice("extrapolation", _text(extrapolation).strip("'"), ("extend", "clip"))
    return Spline(name, _covariate(x), order, (lower, *inner, upper), beyond, intercept)


def _category(
    name: str, data: Node, contrasts: Node | None = None, *, levels: Node | None = None
) -> Factor:
    if (variable := _name(data)) is None:
        raise DataError(f"C takes a column's name, not {_text(data)}. Compute it as a new column.")
    listed = tuple(map(_level, _items("levels", levels))) if levels else ()
    if levels and len(set(listed)) < max(len(listed), 2):
        raise DataError(f"The levels of {name} must be two or more, each listed once.")
    return Category(name, variable, listed, _reference(contrasts) if contrasts else None)


def _reference(contrasts: Node) -> Level | None:
    call = contrasts if isinstance(contrasts, ast.Call) else ast.Call(contrasts, [], [])
    if _text(call.func) in ("Treatment", "contr.treatment"):
        match call.args, call.keywords:
            case [], []:
                return None
            case ([level], []) | ([], [ast.keyword("reference" | "base", level)]):
                return _level(level)
    raise DataError(
        f"{_text(contrasts)} is not a coding that C has. Each level is compared with a reference, "
        "which you can choose as in C(lot, Treatment('b'))."
    )


_WHOLE_FACTORS: dict[str, Callable[..., Factor]] = {"poly": _poly, "bs": _bs, "C": _category}


def to_python(formula: str) -> str:
    """Returns the formula with an identifier for each name in backticks, and `**` for `^`.

    To Python `^` binds more loosely than `+`, so it must go before anything is parsed.
    """

    def replace(match: re.Match[str]) -> str:
        if (name := match[1] or match[2]) is None:
            return "**" if match[0] == "^" else match[0]
        if unicodedata.is_normalized("NFKC", name):  # Python would respell others, such as m²
            if match[2]:
                return name
            if name.isidentifier() and not keyword.iskeyword(name):
                return f" {name} "
        return f" _quoted{''.join(f'_{ord(letter):x}' for letter in name)}_end "

    return _SPECIAL.sub(replace, formula)


def restored(text: str, quote: str = "`") -> str:
    """Returns the text with the names that `to_python` replaced."""

    def replace(match: re.Match[str]) -> str:
        return quote + "".join(chr(int(code, 16)) for code in match[1].split("_")[1:]) + quote

    return _STAND_IN.sub(replace, text)


def abridged(text: str, most: int = 600) -> str:
    """Returns a message without its middle, if it is longer than `most` characters."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"
