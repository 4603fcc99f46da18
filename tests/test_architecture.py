"""The package's structure, read from its source without running it."""

import ast
import graphlib
import re
from collections import Counter, defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PATHS = {
    ".".join(path.with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(found.relative_to(ROOT) for found in (ROOT / "iwjax").rglob("*.py"))
}
MODULES = {
    module: list(ast.walk(ast.parse((ROOT / path).read_text("utf-8"))))
    for module, path in PATHS.items()
}
CLASSES = [
    (module, node)
    for module, nodes in MODULES.items()
    for node in nodes
    if isinstance(node, ast.ClassDef)
]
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


def last_name(node):
    """Returns "c" for the expressions `c` and `a.b.c`, and "" for any other."""
    return getattr(node, "id", None) or getattr(node, "attr", "")


def kinds_of_model():
    """Returns the names of the classes that stand for one kind of family, model or fit.

    The base classes are left out: `isinstance(x, Fit)` checks an argument, and asks for no kind.
    """
    bases = {"Distribution", "Fit", "Model"}
    found = bases | {node.name for module, node in CLASSES if layer(module) == "models"}
    while more := {n.name for _, n in CLASSES if found & set(map(last_name, n.bases))} - found:
        found |= more
    return found - bases


KINDS = kinds_of_model()
FLAG = re.compile(r"_?(\w*real_line|has_floor|is_regression|(of|is|are|for)_(maxima|lifetimes?))")
# Parameters that few families have, and families. "exponential" and "gamma" have other meanings.
TELLING_NAMES = {"xi", "cure", "c1", "c2", "c3"} | {
    line.value.value
    for _, node in CLASSES
    for line in node.body
    if node.name in KINDS
    and isinstance(line, ast.Assign)
    and last_name(line.targets[0]) == "name"
    and isinstance(line.value, ast.Constant)
} - {"exponential", "gamma"}


def alternatives(node):
    """Returns the members of a literal collection or of a union, or else the expression alone."""
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return [leaf for each in node.elts for leaf in alternatives(each)]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return alternatives(node.left) + alternatives(node.right)
    return [node]


def is_support(node):
    return last_name(node) == "support" or ast.unparse(node).endswith("support.values")


def is_fact_of_support(node):
    return isinstance(node, ast.Attribute) and last_name(node.value) == "support"


def is_constant(node):
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    named = last_name(node).isupper() or last_name(node) == "inf"
    return named or isinstance(node, ast.Constant | ast.Dict | ast.Tuple)


def questions(nodes):
    """Returns the nodes that ask what kind of model they have."""
    schemes = {  # one scheme has a family's name
        alias.name
        for node in nodes
        if isinstance(node, ast.ImportFrom) and re.search("censoring|sampling", node.module)
        for alias in node.names
    }

    def names_class(node):
        return any(
            last_name(each) in KINDS - schemes and not ast.unparse(each).startswith("censoring.")
            for each in alternatives(node)
        )

    def is_telling(node):
        texts = {each.value for each in alternatives(node) if isinstance(each, ast.Constant)}
        return names_class(node) or is_support(node) or bool(texts & TELLING_NAMES)

    def asks(node):
        match node:
            case ast.Name(ctx=ast.Load()) | ast.Attribute(ctx=ast.Load()):
                return FLAG.fullmatch(last_name(node))
            case ast.Compare(left, _, others):
                sides = [left, *others]
                by_fact = any(map(is_fact_of_support, sides)) and any(map(is_constant, sides))
                return by_fact or any(map(is_telling, sides))
            case ast.Subscript(table, key):
                return is_support(key) or (is_fact_of_support(key) and is_constant(table))
            case ast.Dict(keys):
                return any(names_class(key) for key in keys if key)
            case ast.Match(subject):
                return is_support(subject) or is_fact_of_support(subject)
            case ast.MatchClass(value) | ast.MatchValue(value):
                return is_telling(value)
            case ast.Call(ast.Name("isinstance" | "issubclass"), [_, classes]):
                return names_class(classes)
            case ast.Call(ast.Name("getattr" | "hasattr"), [_, name, *_]):
                return is_telling(name) or FLAG.fullmatch(str(getattr(name, "value", "")))
            case ast.Call(ast.Attribute(attr="get" | "pop" | "startswith"), [key, *_]):
                return is_telling(key)
            case ast.Call(ast.Attribute(attr="isfinite" | "isinf" | "isneginf"), [value]):
                return is_fact_of_support(value)
        return False

    return [node for node in nodes if asks(node)]


def test_at_most_five_files_ask_what_kind_of_model_they_have():
    asking = {
        PATHS[module]: found
        for module, nodes in MODULES.items()
        if layer(module) not in ("models", "distributions") and (found := questions(nodes))
    }
    places = [
        f"{path}:{node.lineno} {ast.unparse(node).splitlines()[0][:80]}"
        for path, found in asking.items()
        for node in sorted(found, key=lambda node: node.lineno)
    ]
    if len(asking) > 5:
        pytest.fail("\n".join([f"{len(asking)} files ask:", *places]), pytrace=False)


ASKING = """
fit.dist.on_real_line
words.of_maxima
is_maxima
getattr(family, "on_real_line", False)
family.support is other
support.values == "maxima"
family.support.least < 0
family.support.placed_by == "location"
np.isfinite(family.support.least)
words[family.support]
words.get(family.support.values)
WORDS[family.support.placed_by]
match family.support.values:\\n case _: pass
isinstance(dist, int | GEV)
issubclass(family, (int, distributions.Weibull))
match dist:\\n case Gumbel(): pass
family is InverseWeibull
type(dist) in (GEV, Gumbel)
{Weibull: solve}[family]
fit.family == "gev"
"xi" in params
name != "cure"
params.get("xi", 0)
hasattr(dist, "xi")
"""
NOT_ASKING = """
isinstance(given, Distribution | Fit)
isinstance(scheme, censoring.Exponential)
from iwjax.censoring import Exponential; isinstance(scheme, Exponential)
time > family.support.floor(loc)
time > family.support.least
params[family.support.placed_by]
parameter.role == family.support.placed_by
f"The {family.support.values} are"
InverseWeibull(shape, scale)
"""


@pytest.mark.parametrize(
    ("lines", "asks"), [(ASKING, True), (NOT_ASKING, False)], ids=["yes", "no"]
)
def test_each_way_of_asking_is_seen(lines, asks):
    for line in lines.strip().splitlines():
        nodes = list(ast.walk(ast.parse(line.replace("\\n", "\n"))))
        assert bool(questions(nodes)) == asks, line


def repeated(named_places):
    """Returns a line for each name that is in several of the (name, place) pairs."""
    places = defaultdict(list)
    for name, place in named_places:
        places[name].append(place)
    return [f"{name}: {' '.join(found)}" for name, found in places.items() if len(found) > 1]


def test_no_two_files_share_a_name():
    faults = repeated((path.name, str(path)) for path in PATHS.values() if path.stem != "__init__")
    assert not faults, "\n".join(faults)


def test_no_two_classes_share_a_name():
    faults = repeated(
        (node.name, f"{PATHS[module]}:{node.lineno}")
        for module, node in CLASSES
        # The family and the censoring scheme are both public under this name.
        if not node.name.startswith("_")
        and (layer(module), node.name) != ("distributions", "Exponential")
    )
    assert not faults, "\n".join(faults)


def test_no_folder_has_over_22_files():
    sizes = Counter(path.parent for path in PATHS.values())
    faults = [f"{folder}: {size} files" for folder, size in sizes.items() if size > 22]
    assert not faults, "\n".join(faults)


def test_no_docstring_begins_with_that_or_those():
    faults = [
        f"{PATHS[module]}:{node.lineno} {text.splitlines()[0]}"
        for module, nodes in MODULES.items()
        for node in nodes
        if isinstance(node, ast.Expr)
        and isinstance(text := getattr(node.value, "value", None), str)
        and re.match(r"\s*(That|Those)\b", text)
    ]
    assert not faults, "\n".join(faults)
