"""A hash of a traced program, which equals another's only if both compute the same."""

import hashlib
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import jax
import numpy as np

from iwjax.engine import compat, kernels

_PACKAGE, _JAX = Path(__file__).parents[1], Path(jax.__file__).parent

# Those of the package's own kernels, such as a distribution's methods, which come again and again.
_known: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()


class _Unrecognised(Exception):
    pass


def fingerprint(traced: compat.Traced) -> str | None:
    """That of what the program and its derivatives do with its constants, whatever their values.

    There is none if it holds a callback, an inner array that its owner could change, or a primitive
    or derivative rule from neither JAX nor this package; or if this JAX does not show its steps.
    """
    try:
        return _digest(_parts_of_jaxpr(traced.jaxpr, (), ours=False))
    except (_Unrecognised, AttributeError, ImportError, KeyError, TypeError):
        return None


def _hash(closed: object, ours: bool) -> str:
    """`ours` says that this is within one of the package's kernels, whose arrays never change."""
    if closed in _known:
        return _known[closed]
    jaxpr = cast(compat.Jaxpr, getattr(closed, "jaxpr", closed))
    ours = ours or jaxpr.debug_info.func_filename == kernels.__file__
    found = _digest(_parts_of_jaxpr(jaxpr, getattr(closed, "consts", ()), ours))
    if ours:
        _known[closed] = found
    return found


def _digest(parts: Iterator[object]) -> str:
    encoded = (part if isinstance(part, bytes) else f"{part};".encode() for part in parts)
    return hashlib.sha256(b"".join(encoded)).hexdigest()


def _parts_of_jaxpr(jaxpr: compat.Jaxpr, constants: Sequence, ours: bool) -> Iterator[object]:
    numbers: dict[object, int] = {}

    def names(variables: Sequence) -> Iterator[object]:
        yield len(variables)
        for each in variables:
            yield each.aval
            if hasattr(each, "val"):
                yield from _parts(np.asarray(each.val), ours)
            else:
                yield numbers.setdefault(each, len(numbers))

    yield from _parts(list(constants), ours)
    yield from names([*jaxpr.constvars, *jaxpr.invars])
    for step in jaxpr.eqns:
        params, name = dict(step.params), step.primitive.name
        if step.effects or not (step.primitive in compat.primitives() or name.startswith("iwjax_")):
            raise _Unrecognised
        if (rule := params.pop("jvp_jaxpr_fun", None)) is not None:
            function = params["call_jaxpr"].jaxpr.debug_info
            _check_rule(function.func_filename, rule.debug_info.func_filename)
            yield from (function.func_name, rule.debug_info.func_name)
        yield from (name, *names(step.invars), *names(step.outvars))
        yield from _parts(sorted(params.items()), ours)
    yield from names(jaxpr.outvars)


def _parts(value: object, ours: bool) -> Iterator[object]:
    if hasattr(value, "eqns"):
        yield _hash(value, ours)
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from _parts(item, ours)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)  # a `TypeError` for a tracer or a random key
        if array.ndim and not isinstance(value, jax.Array) and not ours:
            raise _Unrecognised
        yield from (array.dtype, array.shape, array.tobytes())
    elif isinstance(value, np.dtype | jax.sharding.Mesh | jax.sharding.AbstractMesh):
        yield repr(value)
    elif callable(value) or hasattr(value, "call_wrapped") or " at 0x" in repr(value):
        raise _Unrecognised
    else:
        yield repr(value)


def _check_rule(function_file: str | None, rule_file: str | None) -> None:
    """A `custom_jvp`'s rule is not traced, so it must be one that a user cannot have edited."""
    function, rule = Path(function_file or ""), Path(rule_file or "")
    jaxs = _JAX in rule.parents and rule.name != "custom_derivatives.py"  # which wraps any rule
    if not jaxs and _PACKAGE not in function.parents:
        raise _Unrecognised
