"""All that differs between versions of JAX: options, settings and names outside the stable API.

Each name or option is tried once, and has a fallback in public JAX that gives the same numbers more
slowly. No other module may use such a name, which a test checks.
"""

import functools
import io
import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.errors import DataError

Options = Mapping[str, bool | int | str]
Traced: TypeAlias = "jax.extend.core.ClosedJaxpr"  # a result of `jax.make_jaxpr`
Jaxpr: TypeAlias = "jax.extend.core.Jaxpr"
T = TypeVar("T")

VARYING_CLOSURE = (
    "Your function closes over a value that differs between the devices of a shard_map. Pass "
    "check_vma=False to shard_map."
)

_CUSTOM_CALL = re.compile(r'custom_call\s+@"?([\w.$]+)')
# Settings for placement, logging and JAX's own cache cannot change a program. All others count, so
# that a setting which a later JAX adds can only cause a needless compilation.
_IGNORED = re.compile("default_device|platform|traceback|_log_|logging|explain|pprint|_cache_")


@functools.cache
def _find(name: str) -> Callable | None:
    """Returns the function with this dotted name, or None if this JAX has none."""
    module, _, attribute = name.rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError):
        return None


def outside_traces() -> AbstractContextManager:
    """Returns a context in which JAX computes at once, though a caller may be tracing."""
    return (_find("jax.core.eval_context") or jax.ensure_compile_time_eval)()


def outside_meshes() -> AbstractContextManager:
    """Returns a context without the mesh that a caller has set, or whose `shard_map` this is in."""
    return nullcontext() if jax.sharding.get_abstract_mesh().empty else _without_a_mesh()


@contextmanager
def _without_a_mesh() -> Iterator[None]:
    is_manual = jax.sharding.get_abstract_mesh().manual_axes
    try:
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())), _without_devices():
            yield
    except AssertionError as error:  # JAX's way to reject a value that varies along no known axis
        if not is_manual:
            raise
        raise DataError(VARYING_CLOSURE) from error


@contextmanager
def _without_devices() -> Iterator[None]:
    """Unsets the mesh's devices. The public `jax.set_mesh` cannot do so inside a trace."""
    setting = _find("jax._src.mesh.device_context") or _find("jax._src.config.device_context")
    if setting is None or not hasattr(setting, "swap_local"):
        with ExitStack() as stack:
            with suppress(ValueError):  # what is only traced needs no devices
                stack.enter_context(jax.set_mesh(None))
            yield
        return
    before = setting.swap_local(_find("jax._src.mesh.empty_concrete_mesh"))
    try:
        yield
    finally:
        setting.set_local(before)  # type: ignore[attr-defined]


def varying_axes(array: jax.Array) -> frozenset[str]:
    """Returns the axes of a `shard_map` along which an array may differ between devices."""
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def made_varying(array: jax.Array, axes: tuple[str, ...]) -> jax.Array:
    """Returns the array, typed as varying along at least these axes of a `shard_map`."""
    missing = tuple(name for name in axes if name not in varying_axes(array))
    if pcast := _find("jax.lax.pcast"):
        return pcast(array, missing, to="varying")
    return jax.lax.pvary(array, missing)  # type: ignore[attr-defined]


def retyped(tree: T, before: tuple[str, ...], after: tuple[str, ...]) -> T:
    """Returns arrays that vary along the axes `before` of a `shard_map`, typed as along `after`.

    No value changes or moves, and a derivative in reverse is retyped in the opposite way.
    """
    try:
        retype = _retyping()
    except (ImportError, AttributeError, TypeError):
        raise DataError("With this version of JAX, pass check_vma=False to shard_map.") from None
    return jax.tree.map(functools.partial(retype, before=before, after=after), tree)


@functools.cache
def _retyping() -> Callable[..., jax.Array]:
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    primitive = Primitive("iwjax_retype")

    @primitive.def_abstract_eval
    def kind(x: "jax.core.ShapedArray", *, before: tuple, after: tuple) -> "jax.core.ShapedArray":
        if hasattr(x, "manual_axis_type"):
            return x.update(manual_axis_type=x.manual_axis_type.update(varying=frozenset(after)))
        return x.update(vma=frozenset(after))

    def transposed(change: jax.Array, _: object, *, before: tuple, after: tuple) -> list[jax.Array]:
        return [primitive.bind(change, before=after, after=before)]

    ad.deflinear2(primitive, transposed)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, lambda _, x, **axes: [x])
    return primitive.bind


def is_tracer(array: jax.Array) -> bool:
    """Returns whether a JAX array is a tracer."""
    if isinstance(tracer := _find("jax.core.Tracer"), type):
        return isinstance(array, tracer)
    try:
        array.devices()
    except jax.errors.JAXTypeError:
        return True
    return False


def run_traced(
    traced: Traced, constants: Sequence[jax.Array | np.ndarray], *args: jax.Array
) -> list[jax.Array]:
    """Runs a result of `jax.make_jaxpr` on `args`, with `constants` in place of its own."""
    if evaluate := _find("jax.core.eval_jaxpr"):
        return evaluate(traced.jaxpr, constants, *args)
    from jax.extend import core

    return core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, constants))(*args)


def interpret(
    traced: Traced,
    args: Iterable[T],
    constant: Callable[[jax.Array], T],
    apply: Callable[[str, list[T], Callable[..., list[jax.Array]]], list[T]],
    nested: bool = True,
) -> list[T] | None:
    """Runs a result of `jax.make_jaxpr` through `apply`, one equation at a time.

    Each equation, and if `nested` each one inside a `jit`, becomes `apply(name, inputs, bind)`,
    where `bind` is the equation as a function of arrays. `constant` turns a literal or a captured
    array into an input. Returns the outputs, or None if this JAX does not show its equations.
    """
    if not isinstance(literal := _find("jax.extend.core.Literal"), type):
        return None

    def bind(step: "jax.extend.core.JaxprEqn", *arrays: jax.Array) -> list[jax.Array]:
        found = step.primitive.get_bind_params(step.params)
        functions, params = found if isinstance(found, tuple) else ((), found)
        result = step.primitive.bind(*functions, *arrays, **params)
        return result if step.primitive.multiple_results else [result]

    def run(closed: Traced, args: Iterable[T]) -> list[T]:
        known = dict(zip(closed.jaxpr.constvars, map(constant, closed.consts), strict=True))
        known.update(zip(closed.jaxpr.invars, args, strict=True))

        def read(names: Sequence) -> list[T]:
            return [constant(k.val) if isinstance(k, literal) else known[k] for k in names]  # type: ignore[attr-defined]

        for step in closed.jaxpr.eqns:
            if nested and step.primitive.name in ("jit", "pjit"):
                results = run(step.params["jaxpr"], read(step.invars))
            else:
                itself = functools.partial(bind, step)
                results = apply(step.primitive.name, read(step.invars), itself)
            known.update(zip(step.outvars, results, strict=True))
        return read(closed.jaxpr.outvars)

    try:
        return run(traced, args)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


@contextmanager
def _on_the_cpu() -> Iterator[None]:
    cpu = jax.local_devices(backend="cpu")[0]
    with outside_traces(), outside_meshes(), jax.default_device(cpu):
        yield


def accepted(options: Options) -> dict[str, bool | int | str]:
    """Returns the `options` that this version of XLA's CPU compiler knows."""
    return {name: value for name, value in options.items() if _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: bool | int | str) -> bool:
    try:
        with _on_the_cpu():
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except Exception:  # the kind of error varies between versions
        return False
    return True


@functools.cache
def synchronous_cpu() -> jax.Device:
    """Returns a CPU device that computes on the calling thread, or failing that JAX's usual one.

    The usual device hands each call to another thread, which takes longer than a small fit.
    """
    if make_client := _find("jaxlib.xla_client.make_cpu_client"):
        with suppress(Exception):
            device = make_client(asynchronous=False).local_devices()[0]
            with outside_traces(), outside_meshes(), jax.default_device(device):
                jax.jit(lambda x: x)(np.float32(0))
            return device
    return jax.local_devices(backend="cpu")[0]


def elementwise(name: str, anywhere: Callable, on_cpu: Callable) -> Callable[..., jax.Array]:
    """Returns an elementwise function that compiles as `on_cpu` for a CPU, else as `anywhere`.

    Its arguments must have one shape and type. It is a JAX primitive, so `on_cpu` sees the whole
    batch's shape even under `vmap`. It has no derivative of its own.
    """
    try:
        return _primitive(name, anywhere, on_cpu)
    except (ImportError, AttributeError, TypeError):
        return anywhere


def _primitive(name: str, anywhere: Callable, on_cpu: Callable) -> Callable[..., jax.Array]:
    from jax.extend.core import Primitive
    from jax.interpreters import batching, mlir

    primitive = Primitive(name)
    primitive.def_impl(anywhere)
    primitive.def_abstract_eval(lambda x, *_: x.update(weak_type=False))

    def batched(args: Sequence[jax.Array], axes: Sequence[int | None]) -> tuple[jax.Array, int]:
        moved = [
            arg[None] if axis is None else jnp.moveaxis(arg, axis, 0)
            for arg, axis in zip(args, axes, strict=True)
        ]
        return primitive.bind(*jnp.broadcast_arrays(*moved)), 0

    mlir.register_lowering(primitive, mlir.lower_fun(anywhere, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), "cpu")
    batching.primitive_batchers[primitive] = batched
    return primitive.bind


def serialized(lowered: jax.stages.Lowered, executable: jax.stages.Compiled) -> bytes | None:
    """Returns a CPU executable as bytes, or None if another process might be unable to run it.

    Lowering also prepares the libraries that a program calls, and a loaded program is never
    lowered. So `deserialized` prepares LAPACK, and a program that calls anything else is refused.
    """
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return None  # one that came from JAX's own cache would be written without its machine code
    calls = _custom_calls(lowered)
    serialize = _find("jax.experimental.serialize_executable.serialize")
    if serialize is None or not all(call.startswith("lapack_") for call in calls):
        return None
    try:
        return pickle.dumps((bool(calls), serialize(executable)))
    except Exception:
        return None


def _custom_calls(lowered: jax.stages.Lowered) -> set[str]:
    """Returns the names of the library functions that a program calls."""
    # Most programs call none, and their bytecode shows that far sooner than their text.
    with suppress(AttributeError, TypeError):
        lowered.compiler_ir().operation.write_bytecode(code := io.BytesIO())  # type: ignore[union-attr]
        if b"custom_call" not in code.getvalue():
            return set()
    return set(_CUSTOM_CALL.findall(lowered.as_text()))


def deserialized(content: bytes, device: jax.Device) -> jax.stages.Compiled | None:
    """Returns the executable that `serialized` wrote, or None if it will not load on `device`."""
    if (load := _find("jax.experimental.serialize_executable.deserialize_and_load")) is None:
        return None
    try:
        calls_lapack, parts = pickle.loads(content)
        if calls_lapack:
            _prepare_lapack()
        return load(*parts, backend=device.client, execution_devices=[device])
    except Exception:  # whatever is wrong with it, compiling again mends it
        return None


@functools.cache
def _prepare_lapack() -> None:
    with _on_the_cpu():
        jax.jit(lambda matrix: jnp.linalg.inv(matrix)).lower(np.eye(2, dtype=np.float32))


@functools.cache
def primitives() -> frozenset[object]:
    """Returns the primitives that JAX itself defines."""
    modules = (jax.lax, import_module("jax.extend.core.primitives"))
    return frozenset(v for each in modules for k, v in vars(each).items() if k.endswith("_p"))


def settings() -> str:
    """Returns this thread's JAX settings that can change a program, as text for any process."""
    values = sorted(jax.config.values.items())
    return repr([(name, value) for name, value in values if not _IGNORED.search(name)])


def tracing_context() -> object:
    """Returns a quick, hashable value that changes with `settings`, valid in this process only."""
    jit_context = _find("jax._src.config.trace_context")
    return (jit_context and jit_context()) or settings()
