"""The ways in which one family lies within another: as a special case, or as fewer components."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from iwjax.distributions import Distribution
from iwjax.distributions.composite.composed import Composed
from iwjax.distributions.composite.cure import Cured

Family = type[Distribution]

_MOST_ORDERS = 5040  # of the components, that are tried


class Embedding(NamedTuple):
    """How a family lies within another, in the outer family's parameters."""

    names: dict[str, str]  # for each of the inner family's parameters
    values: dict[str, float]  # at which others are held
    idle: tuple[str, ...] = ()  # those that may have any value, since their component vanishes


def special_cases_of(family: Family) -> dict[Family, dict[str, float] | None]:
    """Returns the family's `special_cases`, which a subclass with other formulas cannot inherit."""
    return vars(family).get("special_cases", {})


def plain_count(family: Family) -> int:
    """Returns the number of components that are not made of others: 1 for most families."""
    if issubclass(family, Cured):
        return plain_count(family.base)
    return sum(map(plain_count, family.parts.values())) if issubclass(family, Composed) else 1


def embeddings(inner: Family, outer: Family, recorded: bool) -> Iterator[Embedding]:
    """Yields the ways in which `inner` lies within `outer`. `recorded` causes keep their labels."""
    if issubclass(outer, Composed) and inner is not outer:
        yield from _among_components(inner, outer, recorded)
    elif (values := {} if inner is outer else special_cases_of(outer).get(inner)) is not None:
        yield Embedding({name: name for name in inner.parameters}, values)
    elif issubclass(outer, Cured):
        is_cured = issubclass(inner, Cured)
        for way in embeddings(vars(inner)["base"] if is_cured else inner, outer.base, recorded):
            if is_cured:
                yield way._replace(names=way.names | {"cure": "cure"})
            else:
                yield way._replace(values=way.values | {"cure": 0})


def is_rearranged(first: Family, second: Family) -> bool:
    """Returns whether the families are the same, but for the order in which they list causes."""
    same = Embedding({name: name for name in second.parameters}, {})
    return set(first.causes) == set(second.causes) and same in embeddings(first, second, False)


def _among_components(inner: Family, outer: type[Composed], recorded: bool) -> Iterator[Embedding]:
    own = [(inner, {name: name for name in inner.parameters})]
    if issubclass(inner, Composed) and bool(inner.causes) == bool(outer.causes):
        own = [(part, inner.names_in(label)) for label, part in inner.parts.items()]
    for labels in itertools.islice(itertools.permutations(outer.parts, len(own)), _MOST_ORDERS):
        if recorded and outer.causes and (labels != inner.causes or len(own) < len(outer.parts)):
            continue
        # A mixture's component vanishes by its weight, and a cause by its scale.
        extra = (outer.names_in(label) for label in outer.parts if label not in labels)
        idle = [x for names in extra for k, x in names.items() if k != "scale" or not outer.causes]
        within = (
            embeddings(x, outer.parts[k], False) for (x, _), k in zip(own, labels, strict=True)
        )
        for ways in itertools.product(*within):
            found = Embedding({}, {}, tuple(idle))
            for (_, names), label, way in zip(own, labels, ways, strict=True):
                whole = outer.names_in(label)
                found = Embedding(
                    found.names | {names[k]: whole[x] for k, x in way.names.items()},
                    found.values | {whole[k]: x for k, x in way.values.items()},
                    (*found.idle, *(whole[k] for k in way.idle)),
                )
            if labels == tuple(outer.parts):  # the weights then mean the same
                found.names.update({k: k for k in inner.parameters if k not in found.names})
            yield found
