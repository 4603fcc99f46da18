"""--model: a formula for a parameter, and the columns that formulas read."""

import shlex
from collections.abc import Iterable, Sequence
from typing import Annotated

from typer import Option

from iwjax.cli.vocabulary import words_for
from iwjax.errors import DataError
from iwjax.io.reading import Covariate, CovariateKind
from iwjax.io.wording import listing, quote

Formulas = Annotated[
    list[str] | None,
    Option(
        "--model",
        metavar="FORMULA",
        help="Let a parameter depend on other columns, as in 'scale ~ log(voltage) + lot'; may be "
        "repeated, once for each parameter.",
    ),
]


def read_formulas(texts: Sequence[str], family: str) -> dict[str, str]:
    """The right-hand sides, by parameter."""
    from iwjax.models.registry import family_of

    kind, words, formulas = family_of(family), words_for(family), {}
    usual = words.regressed if words.regressed in kind.parameters else kind.parameters[0]
    terms, column = ("year", "maxima") if words.of_maxima else ("log(voltage) + lot", "lifetimes")
    for text in texts:
        left, tilde, right = (part.strip() for part in text.partition("~"))
        if (name := left.lower()) not in kind.parameters or not tilde:
            example = f"{usual} ~ {(right if tilde else left) or terms}"
            raise DataError(
                f"--model {quote(text)} must begin with a parameter and ~, as in --model "
                f"{shlex.quote(example)}. The {kind.name} family has {listing(kind.parameters)}; "
                f"the column of {column} is found unasked, or named with --time."
            )
        if name in formulas:
            raise DataError(f"--model gives {name} twice. Join its terms with + in one formula.")
        formulas[name] = right
    return formulas


def covariates_in(formulas: Iterable[str]) -> tuple[Covariate, ...]:
    """The columns that they name, each with what its strictest use needs."""
    from iwjax.data.formulas.arithmetic import variables_in
    from iwjax.data.formulas.factor_types import Category
    from iwjax.data.formulas.parsing import parse

    uses: dict[str, set[CovariateKind]] = {}
    for factor in (factor for formula in formulas for factor in parse(formula)[0]):
        if isinstance(factor, Category):
            uses.setdefault(factor.variable, set()).add("levels")
            continue
        for name in variables_in(factor.expression):
            uses.setdefault(name, set()).add("either" if name == factor.name else "numbers")
    strictest_first = ("numbers", "either", "levels")
    return tuple(Covariate(name, min(k, key=strictest_first.index)) for name, k in uses.items())
