"""Components whose members are not seen: their starts, their order, and when a fit is degenerate.

They are those of a mixture, and competing risks whose causes were not recorded.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, cause_among, records_causes
from iwjax.data.transforms import as_right_censored
from iwjax.distributions import Distribution
from iwjax.distributions import parameters as hooks
from iwjax.distributions.base import parameters_of
from iwjax.distributions.composite.composed import Composed, log_shares
from iwjax.distributions.composite.cure import Cured
from iwjax.distributions.composite.mixture import Mixture
from iwjax.distributions.special.coordinates import from_line, to_line
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.models.components import log_memberships
from iwjax.models.model import Model, Params
from iwjax.models.predictors import placing

_ONE_VALUE, _FEW_VALUES, _ENOUGH = 1.5, 3.3, 8.0
# The widest component's spread over a spike's. The last is that of ties which rounding has parted.
_NARROW, _VERY_NARROW, _AS_ONE = 5.0, 50.0, 1e4
_TIED = 1e-9  # the relative gap within which two times are one, as after a subtraction
_ALIKE = 0.01  # the most by which the units differ in their chances of two components that are one

Names = dict[str, str]  # the whole family's name for each parameter of a part of it


class _Group(NamedTuple):
    """A family of components, which may lie within another."""

    family: type[Composed]
    names: Names
    is_seen: bool

    @property
    def places(self) -> range:
        return range(len(self.family.parts))

    @property
    def parts(self) -> list[tuple[type[Distribution], Names]]:
        family, names = self.family, self.names
        return [
            (part, {own: names[x] for own, x in family.names_in(label).items()})
            for label, part in family.parts.items()
        ]


def _group(family: type[Distribution], names: Names | None, seen: bool) -> _Group | None:
    names = names or {name: name for name in family.parameters}
    family = family.base if issubclass(family, Cured) else family
    if not issubclass(family, Composed):
        return None
    return _Group(family, names, len(family.parts) == 1 or (seen and bool(family.causes)))


def _unseen(family: type[Distribution], seen: bool, names: Names | None = None) -> Iterator[_Group]:
    """Yields the groups of unseen components, the inner first. `seen` says whether causes are."""
    if group := _group(family, names, seen):
        for part, own in group.parts:
            yield from _unseen(part, seen, own)
        if not group.is_seen:
            yield group


def _member(family: type[Distribution], names: Names, values: Params) -> Distribution:
    return hooks.member(family, values | {own: values[x] for own, x in names.items()})


def has_unseen_components(model: Model, sample: Observations | None = None) -> bool:
    """Returns whether the model has components of which the sample does not show the members."""
    return any(_unseen(model.family, sample is not None and records_causes(sample)))


def start_count(model: Model) -> int:
    """Returns the number of starts that `start` has."""
    count = hooks.start_count(model.family)
    group, *others = _unseen(model.family, False)
    if not (others or model.fixed) and all(_are_alike(model, group, 0, j) for j in group.places):
        count //= len(group.parts)  # the rest have the same components in another order
    return count * (2 if model.predictor.columns else 1)


def start(model: Model, sample: Observations, known: Params, number: Array) -> Params:
    """Returns one of the starts. With covariates, each way to share the units comes twice.

    The components are then parallel to the least-squares line, and next tilted against each other.
    """
    if not (parts := model.predictor.parts):
        return model.start(sample, known, 2 * number if model.predictor.by_unit else number)
    params = model.start(sample, known, number - number % 2)
    slopes, tilt, order = params["slopes"], np.zeros(len(model.names)), model.predictor.order
    first, places = parts.get(placing(model.space)), order(model.space)[len(model.space.names) :]
    scales = (x.name for x in model.space.parameters if x.role == "scale" and x.name in parts)
    for turn, name in enumerate(scales):
        if first and _columns(model, name) == _columns(model, placing(model.space)):
            slopes = jnp.asarray(slopes).at[parts[name]].set(slopes[first])
        tilt[places[parts[name]]] = (-1) ** turn
    way = jnp.array([0, 1, 0, -1])[number % 4]
    return model.retract(params | {"slopes": slopes}, (way * tilt).astype(slopes.dtype))


def _columns(model: Model, name: str) -> tuple[str, ...] | None:
    return next((x.columns for x in model.predictor.terms if x.parameter == name), None)


class Degeneracy(NamedTuple):
    """What is amiss with some component of a fit."""

    spike: Array
    bump: Array  # it is narrow, and chance could have put its values together
    redundant: Array  # it has vanished, or merged with another


def degeneracy(model: Model, shifted: Observations) -> Callable[[Params], Degeneracy]:
    """Returns the function that judges the parameters of a fit to one shifted sample."""
    values, kept = _distinct_values(shifted), shifted.weights != 0
    shapes = {each.name for each in model.space.parameters if each.role == "shape"}
    too_few = bool(shapes) & (values.sum() < len(model.names) + 0.5)

    def judged(params: Params) -> Degeneracy:
        params = params | {"loc": jnp.zeros_like(params["loc"])}
        units, widest = vars(model.at_units(params, shifted)), _spread(model.predict(params))
        flags = [Degeneracy(too_few, *jnp.zeros(2, bool))]

        def visit(group: _Group | None, reach: Array) -> None:
            if group is None:
                return
            logs = _log_chances(group, units, shifted)
            for (part, names), log in zip(group.parts, logs, strict=True):
                chance = jnp.where(values > 0, reach * jnp.exp(log), 0)
                visit(inner := _group(part, names, False), chance)
                if not (group.is_seen or inner) and shapes & set(names.values()):
                    narrowness = widest / _spread(_member(part, names, params))
                    slopes = sum(len(_columns(model, x) or "1") - 1 for x in names.values())
                    flags.append(_of_component(chance, values, narrowness, slopes))
            for first, second in itertools.combinations([] if group.is_seen else logs, 2):
                chance = jnp.where(kept, 1 / (1 + jnp.exp(second - first)), jnp.nan)
                flags.append(
                    flags[0]._replace(redundant=jnp.nanmax(chance) - jnp.nanmin(chance) < _ALIKE)
                )

        visit(_group(model.family, None, records_causes(shifted)), jnp.ones_like(values))
        return Degeneracy(*jnp.array(flags).any(0))

    return judged


def _of_component(chance: Array, values: Array, narrowness: Array, slopes: int) -> Degeneracy:
    """Judges a component that has each observation with this `chance`."""
    held = (values * chance).sum()
    # About what the log-likelihood of the distinct values would lose without it. The narrower it
    # is, the more places there are in which chance can make it.
    gain = -(values * fastmath.log1p(-chance.clip(max=1))).sum() - held
    bump = (narrowness > _NARROW) & (gain < jnp.log(values.sum()) + 1.5 * jnp.log(narrowness))
    held -= slopes  # each of which lets it pass through one more value
    needle = (held < _FEW_VALUES) & (narrowness > _NARROW) | (narrowness > _AS_ONE)
    spike = (held < _ONE_VALUE) | needle | (bump & (held < _ENOUGH) & (narrowness > _VERY_NARROW))
    return Degeneracy(spike, bump, jnp.array(False))


def _distinct_values(sample: Observations) -> Array:
    """Returns how many values each observation counts for. Tied exact failures share one."""
    counts = jnp.where(sample.event, sample.weights, 0)
    order = jnp.argsort(sample.time)
    time = sample.time[order]
    tie = jnp.cumsum(~(jnp.diff(time, prepend=jnp.nan) <= _TIED * time)) - 1
    tied = (
        jnp.zeros_like(counts).at[order].set(jnp.zeros_like(counts).at[tie].add(counts[order])[tie])
    )
    values = jnp.where(sample.event, counts / tied, jnp.maximum(sample.weights, 1))
    return sample.keep(jnp.where(sample.upper < jnp.inf, values, 0), 0)


def _log_chances(group: _Group, units: Params, sample: Observations) -> list[Array]:
    """Returns the log of each component's chance at each observation."""
    dist = _member(group.family, group.names, units)
    if isinstance(dist, Mixture):
        return log_memberships(dist, sample)
    components = [_member(part, names, units) for part, names in group.parts]
    logs = log_shares([each.log_hazard(as_right_censored(sample).time) for each in components])
    if not records_causes(sample):
        return logs
    code = cause_among(sample, dist.causes)
    return [jnp.where(code > 0, jnp.log(code == i), x) for i, x in enumerate(logs, 1)]


def _spread(dist: Distribution) -> Array:
    """Returns the widest interquartile range of log time among a distribution's plain parts."""
    quartiles = (x.ppf(jnp.array([0.75, 0.25], x.loc.dtype)) for x in hooks.plain_parts(dist))
    return jnp.stack([fastmath.log_ratio(*each) for each in quartiles]).max()


def ordered(model: Model, sample: Observations, params: Params) -> Params:
    """Returns the same fit, with components that nothing else tells apart in order of median."""
    for group in _unseen(model.family, records_causes(sample)):
        for places in itertools.combinations(group.places, 2):
            if _are_alike(model, group, *places):
                params = _pair_ordered(model, group, params, *places)
    return params


def has_arbitrary_names(model: Model, sample: Observations, params: Params) -> Array:
    """Returns whether two causes have names, though only their order tells them apart."""
    found = jnp.array(False)
    for group in _unseen(model.family, records_causes(sample)):
        for i, j in itertools.combinations([] if group.family.is_numbered else group.places, 2):
            if _are_alike(model, group, i, j):
                pairs = zip(group.parts[i][1].values(), group.parts[j][1].values(), strict=True)
                found |= jnp.array(
                    [params[a] == params[b] for a, b in pairs if a in model.fixed]
                ).all()
    return found


def is_ordered(model: Model, sample: Observations, dist: Distribution) -> bool:
    """Returns whether a fit would give the components of a concrete `dist` the same numbers.

    A regression's `dist` has a member for each row of its covariates.
    """
    params = vars(dist) | {"slopes": np.zeros(model.predictor.columns)}
    for each in (x for x in parameters_of(model.family) if np.ndim(params[x.name])):
        params[each.name] = from_line(each, to_line(each, params[each.name]).mean())
    params["loc"] = np.zeros(())
    found = ordered(model, sample, params)
    return all(found[name] == params[name] for name in model.family.parameters)


def _are_alike(model: Model, group: _Group, i: int, j: int) -> bool:
    """Returns whether two components have the same family, formulas and fixed parameters."""
    (family, first), (other, second) = group.parts[i], group.parts[j]
    return family is other and all(
        _columns(model, a) == _columns(model, b) and (a in model.fixed) == (b in model.fixed)
        for a, b in zip(first.values(), second.values(), strict=True)
    )


def _pair_ordered(model: Model, group: _Group, params: Params, i: int, j: int) -> Params:
    (family, first), (_, second) = group.parts[i], group.parts[j]
    pairs, parts = [(first[name], second[name]) for name in first], model.predictor.parts
    swapped = params | {x: params[y] for a, b in pairs for x, y in ((a, b), (b, a))}
    held = [params[a] == params[b] for a, b in pairs if a in model.fixed]
    places, signs = np.arange(model.predictor.columns), np.ones(model.predictor.columns, np.int8)
    for a, b in ((parts[a], parts[b]) for a, b in pairs if a in parts):
        places[a], places[b] = places[b].copy(), places[a].copy()
    if isinstance(dist := _member(group.family, group.names, params), Mixture):
        weights = list(dist.weights.values())
        names = [group.names[f"weight_{number}"] for number in range(1, len(weights))]
        if varying := [parts[name] for name in names if name in parts]:
            if len(names) > 1:
                return params
            signs[varying[0]] = -1
        moved = {names[x]: weights[y] for x, y in ((i, j), (j, i)) if x < len(names)}
        held += [params[name] == weight for name, weight in moved.items() if name in model.fixed]
        swapped |= moved
    if parts:
        swapped["slopes"] = signs * params["slopes"][places]
    medians = (
        sum(each.median() for each in hooks.plain_parts(_member(family, own, params)))
        for own in (first, second)
    )
    return pytrees.select(jnp.stack([next(medians) > next(medians), *held]).all(), swapped, params)
