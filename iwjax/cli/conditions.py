"""--at: the values of the covariates at which a regression predicts."""

import math
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli.model_options import number_or_name
from iwjax.errors import DataError
from iwjax.io.cells import names
from iwjax.io.wording import listing, quote

if TYPE_CHECKING:
    from iwjax.io.cells.table import Cells
    from iwjax.io.reading import Reading

At = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE,...",
        help="With --model, predict at these covariates, as in 'voltage=20,lot=b'; may be "
        "repeated.",
    ),
]

Condition = dict[str, float | str]  # a number or a level for each covariate

_NAME = r"\s*(`[^`]+`|[^,;=]+?)\s*="
_BETWEEN_PAIRS = re.compile(r"[,;](?=\s*`[^`]+`\s*=|[^,;=`]+=)")  # a level may have a comma in it


def read_condition(text: str, covariates: Mapping[str, "Cells"]) -> Condition:
    """One --at, with the formulas' names in their order, and levels as the file spells them."""
    given: Condition = {}
    for pair in _BETWEEN_PAIRS.split(text.strip(" ,;")):
        if not (match := re.fullmatch(f"{_NAME}(.+)", pair)):
            raise DataError(f"--at {quote(text)}: write it like {example(covariates)}.")
        key, value = match[1].strip("`"), match[2].strip()
        if (name := _spelt(key, list(covariates), names.stem)) is None:
            raise DataError(
                f"--at {quote(text)}: no formula has {quote(key)}. Give a value for "
                f"{listing(list(map(quote, covariates)))}."
            )
        if name in given:
            raise DataError(f"--at {quote(text)} gives {name} twice. Repeat --at for each value.")
        given[name] = _value(text, name, value, covariates[name])
    if missing := [name for name in covariates if name not in given]:
        raise DataError(
            f"--at {quote(text)} needs a value for {listing(missing)} too, as in "
            f"{example(covariates, given)}."
        )
    return {name: given[name] for name in covariates}


def example(covariates: Mapping[str, "Cells"], given: Condition | None = None) -> str:
    """An --at that would do, with the first row's values for those that are not `given`."""
    first = {name: column[0] for name, column in covariates.items()} | (given or {})
    spelt = {f"`{name}`" if re.search("[,;=]", name) else name: x for name, x in first.items()}
    return f"--at {shlex.quote(label(spelt, ','))}"


def label(condition: Condition, between: str = ", ") -> str:
    return between.join(f"{name}={_shown(value)}" for name, value in condition.items())


def as_columns(conditions: Sequence[Condition]) -> dict[str, list[float | str]]:
    """New covariates, with a row for each condition."""
    return {name: [each[name] for each in conditions] for name in conditions[0]}


def at_the_ends(reading: "Reading") -> list[Condition]:
    """The rows with the least and the greatest value of a covariate: a number, if there is one."""
    used = slice(None) if reading.weights is None else reading.weights > 0
    columns = {name: column[used] for name, column in reading.covariates.items()}
    along = min(columns.values(), key=lambda column: column.dtype == object)
    rows = dict.fromkeys([int(along.argmin()), int(along.argmax())])
    return [{name: column.item(row) for name, column in columns.items()} for row in rows]


def outside_range(condition: Condition, reading: "Reading") -> dict[str, list[float]]:
    """The least and greatest tested value of each covariate that the condition lies outside."""
    tested = slice(None) if reading.weights is None else reading.weights > 0
    found = {}
    for name, value in condition.items():
        if not isinstance(value, str):
            column = reading.covariates[name][tested]
            if not column.min() <= value <= column.max():
                found[name] = [float(column.min()), float(column.max())]
    return found


def _value(text: str, name: str, value: str, column: "Cells") -> float | str:
    if column.dtype == object:
        levels = sorted(set(column))
        if level := _spelt(value, levels) or _spelt(value.strip("'\""), levels):
            return level
        raise DataError(
            f"--at {quote(text)}: {name} has no level {quote(value)}. Its levels are "
            f"{listing(list(map(quote, levels)), 20)}."
        )
    if isinstance(number := number_or_name(value), str) or not math.isfinite(number):
        raise DataError(
            f"--at {quote(text)}: {name} takes one number, with a point for decimals, not "
            f"{quote(value)}. Part covariates with commas, and repeat --at for each prediction."
        )
    return int(number) if column.dtype.kind == "i" and number.is_integer() else number


def _spelt(word: str, known: Sequence[str], *loose: Callable[[str], str]) -> str | None:
    """Which of `known` is meant: as written, in any letter case, or by a `loose` spelling."""
    for spelling in (str, str.casefold, *loose):
        found = [each for each in known if spelling(each) == spelling(word)]
        if len(found) == 1 and spelling(word):
            return found[0]
    return None


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
