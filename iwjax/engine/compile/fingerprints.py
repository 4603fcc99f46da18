"""Hashes a traced program, so that two hashes are equal only if both programs compute the same."""

import hashlib
import sys
import weakref
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import jax
import numpy as np

from iwjax.engine import compat
from iwjax.engine.compile import kernels
from iwjax.engine.precision import is_traced

_PACKAGE, _JAX = Path(__file__).parents[2], Path(jax.__file__).parent
# JAX's folders of mathematical functions. Rules elsewhere, like `custom_root`'s, run users' code.
_MATHEMATICS = ("lax", "nn", "numpy", "scipy")


class _Hash(NamedTuple):
    text: str
    complete: bool  # whether it covers all that the program and its derivatives do


_UNHASHABLE = _Hash("", False)

# The hashes of the package's own kernels, such as a distribution's methods, which recur.
_own_kernels: weakref.WeakKeyDictionary[object, _Hash] = weakref.WeakKeyDictionary()


def fingerprint(traced: compat.Traced) -> str | None:
    """Returns a hash of the program and its derivative rules, without the values of its constants.

    Returns None if the program holds a callback, an inner array that its owner could change, or a
    primitive or derivative rule from neither JAX nor this package. It also returns None if this JAX
    does not show a program's equations.
    """
    found = _digest(_parts_of_jaxpr(traced.jaxpr, (), ours=False))
    return found.text if found.complete else None


def partial_hash(traced: compat.Traced) -> str:
    """Returns a hash of all that can be seen of the program and its constants.

    Different hashes show a change, but equal ones do not prove that there was none.
    """
    return _hash(traced, ours=False).text


def _hash(closed: object, ours: bool) -> _Hash:
    """Hashes a jaxpr. If `ours`, it is in a kernel of the package, whose arrays never change."""
    if closed in _own_kernels:
        return _own_kernels[closed]
    jaxpr = cast(compat.Jaxpr, getattr(closed, "jaxpr", closed))
    ours = ours or jaxpr.debug_info.func_filename == kernels.__file__
    found = _digest(_parts_of_jaxpr(jaxpr, getattr(closed, "consts", ()), ours))
    if ours:
        _own_kernels[closed] = found
    return found


def _digest(parts: Iterable[object]) -> _Hash:
    digest, complete = hashlib.sha256(), True
    try:
        for part in parts:
            if isinstance(part, _Hash):
                complete, part = complete and part.complete, part.text
            digest.update(part if isinstance(part, bytes) else f"{part};".encode())
    except (AttributeError, ImportError, KeyError, TypeError):  # this JAX has another form of jaxpr
        return _UNHASHABLE
    return _Hash(digest.hexdigest(), complete)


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
            yield _UNHASHABLE
        if (rule := params.pop("jvp_jaxpr_fun", None)) is not None:
            function, rule = params["call_jaxpr"].jaxpr.debug_info, rule.debug_info
            known = _has_trusted_rule(
                function.func_filename, function.func_name, rule.func_filename
            )
            yield _Hash(f"{function.func_name} {rule.func_name}", known)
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
    elif isinstance(value, jax.Array) and (
        is_traced(value) or jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended)
    ):
        yield _UNHASHABLE
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        if array.ndim and not isinstance(value, jax.Array) and not ours:
            yield _UNHASHABLE
        yield from (array.dtype, array.shape, array.tobytes())
    elif isinstance(value, np.dtype | jax.sharding.Mesh | jax.sharding.AbstractMesh):
        yield repr(value)
    elif callable(value) or hasattr(value, "call_wrapped") or " at 0x" in repr(value):
        yield _UNHASHABLE
    else:
        yield repr(value)


def _has_trusted_rule(function_file: str | None, name: str, rule_file: str | None) -> bool:
    """Returns whether a `custom_jvp` and its rule are both JAX's, or both this package's.

    The rule is not traced, so it must be trusted. The origin of only one of the two is not enough:
    a user can give a rule to any function, and can make a rule of one of JAX's, such as `jax.jvp`.
    """
    file = Path(function_file or "")
    if _JAX in file.parents:
        return rule_file == function_file and file.parent.name in _MATHEMATICS
    if _PACKAGE not in file.parents:
        return False
    module = sys.modules.get(".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts))
    return isinstance(getattr(module, name, None), jax.custom_jvp)
