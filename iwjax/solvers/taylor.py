"""Arithmetic that carries first and second derivatives along, for a few unknowns.

Each derivative is an array of its own, and one that is 0 is left out. So XLA gets a short list of
elementwise operations that vectorise, where nested autodiff gives it stacks that do not.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import jax
import jax.numpy as jnp

from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expansion, expand_forward

Key = TypeVar("Key")
Number = Array | float


@dataclass(frozen=True)
class Taylor:
    """An array of values, with their derivatives in unknowns that are numbered from 0.

    `hessian` has the upper triangle. A derivative need only broadcast against the values.
    """

    value: Array
    gradient: Mapping[int, Number] = field(default_factory=dict)
    hessian: Mapping[tuple[int, int], Number] = field(default_factory=dict)

    @staticmethod
    def unknowns(point: Iterable[Array]) -> list[Taylor]:
        """Returns each coordinate of `point` as a function of them all."""
        return [Taylor(value, {i: 1.0}) for i, value in enumerate(point)]

    def __add__(self, other: Taylor | Number) -> Taylor:
        if not isinstance(other, Taylor):
            return Taylor(self.value + other, self.gradient, self.hessian)
        gradient = _summed(self.gradient, other.gradient)
        return Taylor(self.value + other.value, gradient, _summed(self.hessian, other.hessian))

    def __neg__(self) -> Taylor:
        return self.map(jnp.negative)

    def __sub__(self, other: Taylor | Number) -> Taylor:
        return self + -other

    def __mul__(self, other: Taylor | Number) -> Taylor:
        if not isinstance(other, Taylor):
            return self.map(lambda each: jnp.multiply(each, other))
        a, b = self.value, other.value
        crossed = [
            {(min(i, j), max(i, j)): 2 * x * y if i == j else x * y}
            for (i, x), (j, y) in itertools.product(self.gradient.items(), other.gradient.items())
        ]
        return Taylor(
            a * b,
            _summed(_scaled(self.gradient, b), _scaled(other.gradient, a)),
            _summed(_scaled(self.hessian, b), _scaled(other.hessian, a), *crossed),
        )

    def through(self, value: Array, first: Number, second: Number) -> Taylor:
        """Applies the chain rule, given the outer function's value and two derivatives."""
        pairs = itertools.combinations_with_replacement(sorted(self.gradient), 2)
        outer = {(i, j): second * self.gradient[i] * self.gradient[j] for i, j in pairs}
        hessian = _summed(outer, _scaled(self.hessian, first))
        return Taylor(value, _scaled(self.gradient, first), hessian)

    def apply(self, function: Callable[[Array], Array]) -> Taylor:
        """Returns an elementwise `function` of these values, with derivatives by autodiff."""
        return self.through(*derivatives(function, self.value))

    def exp(self) -> Taylor:
        value = jnp.exp(self.value)
        return self.through(value, value, value)

    def log(self) -> Taylor:
        reciprocal = 1 / self.value
        return self.through(fastmath.log(self.value), reciprocal, -reciprocal * reciprocal)

    def logaddexp(self, other: Taylor) -> Taylor:
        """Returns log(exp(self) + exp(other)). A term that adds nothing drops even a `nan`."""
        larger = self.value > other.value
        ratio = jnp.exp(-jnp.abs(self.value - other.value))
        most = 1 / (1 + ratio)
        own, rest = jnp.where(larger, most, ratio * most), jnp.where(larger, ratio * most, most)
        first, second = self.where(own > 0), other.where(rest > 0)
        both = first * own + second * rest
        bend = Taylor(own, (first - second).gradient).through(own, 0.0, own * rest).hessian
        value = jnp.maximum(self.value, other.value) + fastmath.log1p(ratio)
        return Taylor(value, both.gradient, _summed(both.hessian, bend))

    def map(self, linear: Callable[[Number], Array]) -> Taylor:
        """Returns the result of a `linear` operation, which acts on each derivative alike."""
        gradient = {i: linear(each) for i, each in self.gradient.items()}
        return Taylor(linear(self.value), gradient, {k: linear(x) for k, x in self.hessian.items()})

    def where(self, condition: Array, otherwise: Taylor | Number = 0.0) -> Taylor:
        """Returns these values where `condition` holds, and `otherwise` elsewhere."""
        if not isinstance(otherwise, Taylor):
            otherwise = Taylor(jnp.asarray(otherwise, self.value.dtype))

        def chosen(own: Mapping[Key, Number], other: Mapping[Key, Number]) -> dict[Key, Number]:
            keys = {**own, **other}
            return {k: jnp.where(condition, own.get(k, 0), other.get(k, 0)) for k in keys}

        return Taylor(
            jnp.where(condition, self.value, otherwise.value),
            chosen(self.gradient, otherwise.gradient),
            chosen(self.hessian, otherwise.hessian),
        )

    def weighted(self, weights: Array | None) -> Taylor:
        """Returns these values times any `weights`. A weight of 0 drops even a `nan`."""
        return self if weights is None else (self * weights).where(weights != 0)

    def total(self, weights: Array | None) -> Taylor:
        """Returns the weighted sum over the first axis. A weight of 0 drops even a `nan`."""
        return self.map(lambda x: lanes.total(jnp.full_like(self.value, x), weights))

    def expansion(self, size: int) -> Expansion:
        """Returns the derivatives in `size` unknowns, stacked as the solvers take them."""
        zero, order = jnp.zeros_like(self.value), range(size)
        rows = [[self.hessian.get((min(i, j), max(i, j)), 0) for j in order] for i in order]
        return Expansion(
            self.value,
            jnp.stack([zero + self.gradient.get(i, 0) for i in order]),
            jnp.array([[zero + each for each in row] for row in rows]),
        )


def derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """Returns an elementwise `function` at x, and its first two derivatives."""
    ones = (jnp.ones_like(x),)
    (value, first), (_, second) = jax.jvp(lambda x: jax.jvp(function, (x,), ones), (x,), ones)
    return value, first, second


def by_autodiff(function: Callable[[Sequence[Array]], Array], point: Sequence[Array]) -> Taylor:
    """Returns an elementwise `function` of several unknowns at `point`, with its derivatives."""
    order = range(len(point))
    about = expand_forward(lambda more: function([x + more[i] for i, x in enumerate(point)]))
    value, gradient, hessian = about(jnp.zeros(len(point), point[0].dtype))
    pairs = itertools.combinations_with_replacement(order, 2)
    return Taylor(value, dict(enumerate(gradient)), {pair: hessian[pair] for pair in pairs})


def _scaled(entries: Mapping[Key, Number], factor: Number) -> dict[Key, Number]:
    return {key: factor * each for key, each in entries.items()}


def _summed(*terms: Mapping[Key, Number]) -> dict[Key, Number]:
    total: dict[Key, Number] = {}
    for key, each in itertools.chain.from_iterable(term.items() for term in terms):
        total[key] = total[key] + each if key in total else each
    return total
