"""The families and schemes by name, and the parser of their text, such as "cure(weibull)".

Python, study files and the command line all come here. The text is parsed, and never run.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from iwjax import sampling
from iwjax.distributions import FAMILIES, Distribution, built_in
from iwjax.distributions.composite.competing import competing as competing_risks
from iwjax.distributions.composite.cure import cure as with_cure
from iwjax.distributions.composite.mixture import mixture as mixture_of
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.errors import DataError, check_choice, check_name, check_untraced, unknown_choice
from iwjax.sampling.defined import DefinedScheme, Draw, Loglik
from iwjax.sampling.scheme import Scheme

Family = str | type[Distribution]  # as users give one

Composite = Callable[..., type[Distribution]]  # it makes a family of families

COMPOSITES: dict[str, Composite] = {}
SCHEMES: dict[str, type[Scheme]] = {
    kind.name: kind for kind in (getattr(sampling, name) for name in sampling.__all__)
}
NO_SCHEME = "none"

_TOKEN = re.compile(r"""[()\[\]=]|[^\s,()\[\]="']+""")
_DEEPEST = 8  # brackets within brackets

Argument: TypeAlias = "Term | float | list[Argument]"


def composite(make: Composite) -> Composite:
    """Registers a maker of families under its name, and returns it as it takes users' families."""

    @functools.wraps(make)
    def public(*families: Family, **named: Family) -> type[Distribution]:
        return make(*map(family_of, families), **{k: family_of(x) for k, x in named.items()})

    COMPOSITES[make.__name__] = public
    return public


cure, mixture, competing = composite(with_cure), composite(mixture_of), composite(competing_risks)


def define_scheme(name: str, draw: Draw, loglik: Loglik | None = None) -> Scheme:
    """Makes a sampling design of your own, to pass as `censoring`.

    When it first meets a family and an n, it is checked on its own draws: that they are valid, and
    that the likelihood's score averages 0. The functions keep the values that they close over now.

    Args:
        name: A label for tables.
        draw: A JAX function of (dist, n, key) that returns one `Sample`. `n` is a plain int, and
            alone decides the sample's length.
        loglik: A JAX function of (dist, sample) that returns the log-likelihood, or a term for one
            unit at each row. Leave it out if the design only censors.

    Returns:
        A scheme for `draw`, `fit` and `Study`. Resamples of its data repeat it.

    >>> import iwjax, jax.numpy as jnp
    >>> def both_ends(dist, n, key):  # the least and the greatest value go unseen
    ...     x = jnp.sort(dist.sample(n, key))
    ...     return iwjax.Sample.interval(
    ...         x.at[0].set(0).at[-1].set(x[-2]), x.at[0].set(x[1]).at[-1].set(jnp.inf)
    ...     )
    >>> iwjax.draw(iwjax.InverseWeibull(2.0), 10, censoring=define_scheme("trimmed", both_ends))
    Sample(interval-censored, n=10, events=9)
    """
    if check_name(name).strip().lower() in (NO_SCHEME, *SCHEMES):
        raise DataError(f"{name!r} is the name of a built-in scheme. Choose another.")
    return DefinedScheme.of(name, draw, loglik)


class Term(NamedTuple):
    """A name with any arguments, by position and by keyword."""

    name: str
    args: list[Argument]
    named: dict[str, Argument]


def parse(text: str) -> Argument:
    """Returns the one term, number or list in `text`. Commas or spaces part the arguments."""
    tokens = _TOKEN.findall(text)[::-1]

    def argument(depth: int) -> Argument:
        if (token := tokens.pop()) in "()]=" or depth > _DEEPEST:
            raise IndexError
        if token == "[":
            return arguments("]", depth)[0]
        with suppress(ValueError):
            return int(token) if token.isdecimal() else float(token)
        if tokens[-1:] != ["("]:
            return Term(token, [], {})
        tokens.pop()
        return Term(token, *arguments(")", depth))

    def arguments(closing: str, depth: int) -> tuple[list[Argument], dict[str, Argument]]:
        args, named = [], {}
        while tokens[-1] != closing:
            if closing == ")" and tokens[-2] == "=" and tokens[-1] not in named:
                key, _ = tokens.pop(), tokens.pop()
                named[key] = argument(depth + 1)
            else:
                args.append(argument(depth + 1))
        tokens.pop()
        return args, named

    with suppress(IndexError):
        if (whole := argument(0)) is not None and not tokens:
            return whole
    raise DataError(
        f"Cannot read {text!r}. Write the name of a family or a scheme, with any arguments in "
        "brackets, as in 'cure(weibull)' or 'type-ii(12)'."
    )


def family_of(family: object, what: str = "family") -> type[Distribution]:
    """Returns the family that a text or a class stands for. `what` names it in an error."""
    if isinstance(family, str):
        return _family(parse(family) if "(" in family else Term(family, [], {}), what)
    if isinstance(family, type) and issubclass(family, Distribution):
        if hasattr(family, "name") and hasattr(family, "parameters"):
            return family
    elif isinstance(family, Distribution):
        raise DataError(
            f"{what} must be a family, not one of its members: "
            f"pass the class {type(family).__name__}, without parameters."
        )
    raise DataError(
        f"{what} must be a family's name or a class from iwjax.define_family, not {family!r}. "
        f"The names are: {', '.join(FAMILIES)}."
    )


def is_registered(family: type[Distribution]) -> bool:
    """Returns whether the family's name gives it back, as that of a user's family does not."""
    with suppress(DataError):
        return family_of(family.name) is family
    return False


def _family(term: Argument, what: str) -> type[Distribution]:
    """Returns the family that a parsed text names."""
    name, args, named = term if isinstance(term, Term) else (str(term), [], {})
    if make := COMPOSITES.get(name.lower()):
        try:
            inspect.signature(make).bind(*args, **named)
        except TypeError:
            raise DataError(
                f"{name} takes other arguments. Write 'cure(weibull)', 'mixture(weibull, gamma)' "
                "or 'competing(wear=weibull, surge=gamma)'."
            ) from None
        families = {label: _family(each, what) for label, each in named.items()}
        return make(*(_family(each, what) for each in args), **families)
    if found := built_in(name):
        if args or named:
            raise DataError(f"The {found.name} family takes no arguments. Give its name alone.")
        return found
    if name in (vars(each).get("name") for each in ByCdf.__subclasses__()):
        raise DataError(f"For your own family {name!r}, pass its class in place of its name.")
    raise unknown_choice(what, name, [*FAMILIES, *(f"{each}(...)" for each in COMPOSITES)])


def asks_for_rate(censoring: object) -> bool:
    """Returns whether users' `censoring` asks for a rate of random censoring to be estimated."""
    return isinstance(censoring, str) and censoring.strip().lower() == "exponential"


def scheme_of(scheme: object) -> Scheme | None:
    """Returns the scheme that users' `censoring` stands for, or None for none."""
    if scheme is None or isinstance(scheme, Scheme):
        check_untraced("Outside draw, censoring", scheme)
        return scheme
    if asks_for_rate(scheme):
        raise DataError(
            "Only fit estimates a rate of random censoring, which 'exponential' alone asks for. "
            "Here write the scheme as exponential(rate), with a value for the rate."
        )
    if not isinstance(scheme, str) or not isinstance(term := parse(scheme), Term):
        raise DataError(
            "censoring must be a scheme from iwjax.censoring or its text, such as 'type-ii(12)'; "
            f"or in a fit 'exponential', to estimate a rate of random censoring. It is {scheme!r}."
        )
    name = check_choice("censoring scheme", term.name.lower(), (NO_SCHEME, *SCHEMES))
    args, named = list(map(_value, term.args)), {k: _value(x) for k, x in term.named.items()}
    if name == NO_SCHEME:
        _check_settings(name, (), args, named)
        return None
    settings = dataclasses.fields(SCHEMES[name])
    unnamed = [each for each in settings if each.name not in named]
    needed = [each for each in unnamed if each.default is dataclasses.MISSING]
    is_list = len(needed) == 1 and "Sequence" in str(needed[0].type)
    if is_list and args and not isinstance(args[0], list):  # it needs no brackets of its own
        args = [args]
    _check_settings(name, settings, args, named)
    return SCHEMES[name](**dict(zip((each.name for each in unnamed), args, strict=False)), **named)


def _check_settings(
    name: str,
    settings: Sequence[dataclasses.Field],
    args: list[object],
    named: Mapping[str, object],
) -> None:
    """Raises unless the arguments give each setting once. One with a default may be left out."""
    names, unnamed = [x.name for x in settings], [x for x in settings if x.name not in named]
    missing = any(each.default is dataclasses.MISSING for each in unnamed[len(args) :])
    if missing or len(args) > len(unnamed) or named.keys() - set(names):
        raise DataError(
            f"Write the censoring scheme as {name}({', '.join(names)}), with a value for each "
            "setting and any list in square brackets."
        )


def _value(argument: Argument) -> object:
    """Returns an argument of a scheme as Python's number, list or string."""
    if isinstance(argument, Term):
        return argument.name if argument == Term(argument.name, [], {}) else f"{argument.name}(...)"
    return list(map(_value, argument)) if isinstance(argument, list) else argument
