"""The package's structure, read from its source without running it."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): list(
        ast.walk(ast.parse(path.read_text("utf-8")))
    )
    for path in sorted((ROOT / "iwjax").rglob("*.py"))
}
NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def layer(module):
    return module.partition(".")[2].partition(".")[0]


def imported(nodes):
    """The modules that are imported anywhere, in a function or for type checkers too."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                yield name if name in MODULES else node.module


def test_no_imports_go_round_in_a_circle():
    graph = {module: set(imported(nodes)) & set(MODULES) for module, nodes in MODULES.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def defined(nodes):
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr


def test_no_layer_uses_the_private_names_of_another():
    homes, faults = defaultdict(set), []
    for module, nodes in MODULES.items():
        for name in defined(nodes):
            homes[name].add(layer(module))
    for module, nodes in MODULES.items():
        for node in nodes:
            if isinstance(node, ast.Attribute):
                foreign = homes[node.attr] and layer(module) not in homes[node.attr]
                names = [node.attr] if foreign else []
            elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
                foreign = layer(node.module) != layer(module)
                names = [alias.name for alias in node.names] if foreign else []
            else:
                continue
            faults += [f"{module}:{node.lineno} {name}" for name in names if is_private(name)]
    assert not faults, "\n".join(faults)


def test_any_is_named_only_to_define_pytree():
    found = [
        module
        for module, nodes in MODULES.items()
        for node in nodes
        if "Any" in (getattr(node, "id", None), getattr(node, "attr", None))
        or (isinstance(node, ast.alias) and node.name == "Any")
    ]
    assert found == ["iwjax.engine.precision"] * 2  # its import, and `PyTree: TypeAlias = Any`
