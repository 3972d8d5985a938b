"""The public surface, the rules of the layout, and start-up."""

import ast
import doctest
import importlib
import inspect
import re
import subprocess
import sys
import typing
from collections import defaultdict
from functools import cached_property
from importlib import metadata
from pathlib import Path

import numba
import pytest

import smchain as smc
from smchain.numerics.jit import compiled

ROOT = Path(smc.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in sorted(ROOT.rglob("*.py"))
}
TREES = {module: ast.parse(source) for module, source in SOURCES.items()}


def is_own_member(value):
    return inspect.isfunction(value) or inspect.ismethod(value) or isinstance(value, property | cached_property)


def public_objects():
    for name in smc.__all__:
        item = getattr(smc, name)
        yield name, item
        if inspect.ismodule(item):
            yield from ((f"{name}.{member}", getattr(item, member)) for member in item.__all__)
        elif inspect.isclass(item):
            for member, value in inspect.getmembers(item, is_own_member):
                if not member.startswith("_"):
                    yield f"{name}.{member}", value


def test_every_public_name_has_a_docstring():
    assert [name for name, item in public_objects() if not inspect.getdoc(item)] == []


def return_types(function):
    """The names in a return annotation, with aliases opened. An annotation may name what is never imported."""

    def names(hint):
        if isinstance(hint, typing.ForwardRef):
            hint = hint.__forward_arg__
        if isinstance(hint, str):
            scope = inspect.unwrap(function).__globals__
            for word in re.findall(r"[\w.]+", hint):
                if typing.get_args(scope.get(word)):
                    yield from names(scope[word])
                elif not isinstance(scope.get(word), typing.TypeVar):
                    yield word.rpartition(".")[2]
        elif not isinstance(hint, typing.TypeVar):
            yield getattr(hint, "__name__", str(hint))
            for part in typing.get_args(hint):
                yield from names(part)

    annotation = inspect.signature(function).return_annotation
    return list(names("Any" if annotation is inspect.Signature.empty else annotation))


def is_vague(function):
    options = [p.annotation for p in inspect.signature(function).parameters.values() if p.kind is p.VAR_KEYWORD]
    typed = all("Unpack[" in str(hint) or typing.get_origin(hint) is typing.Unpack for hint in options)
    return not typed or return_types(function)[:1] == ["Any"]


def test_nearly_every_public_call_is_typed():
    calls = {name: item for name, item in public_objects() if inspect.isroutine(item) and callable(item)}
    vague = [name for name, call in calls.items() if is_vague(call)]
    assert len(vague) <= 0.05 * len(calls), f"{len(vague)} of {len(calls)}: {vague}"


def modules_by_class_name():
    found = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                found[node.name.lstrip("_")].append(module)
    return found


def test_every_returned_class_is_exported():
    hidden = modules_by_class_name().keys() - set(smc.__all__)
    returned = {}
    for name, item in public_objects():
        function = getattr(item, "fget", None) or getattr(item, "func", item)
        if inspect.isroutine(function):
            for kind in hidden.intersection(return_types(function)):
                returned.setdefault(kind, name)
    assert not returned, f"Export, or do not return: {returned}"


def test_no_two_classes_share_a_name():
    shared = {name: modules for name, modules in modules_by_class_name().items() if len(modules) > 1}
    assert not shared, f"Rename: {shared}"


def test_no_module_imports_a_private_name_of_another():
    # Ruff's rule looks only at imports from other projects.
    private = [
        f"{module}: {alias.name}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if re.match(r"_[^_]", alias.name)
    ]
    assert private == []


def imports_from(node, package):
    """The imports of `package` under `node` that run, leaving out those for type checkers."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return []
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        return [node] if any(f"{prefix}{alias.name}.".startswith(f"{package}.") for alias in node.names) else []
    return [found for child in ast.iter_child_nodes(node) for found in imports_from(child, package)]


def hand_overs(tree):
    """The imports in methods that do nothing else but run one simple statement."""
    for owner in ast.walk(tree):
        methods = owner.body if isinstance(owner, ast.ClassDef) else []
        for method in methods:
            if isinstance(method, ast.FunctionDef):
                body = method.body[1:] if ast.get_docstring(method) else method.body
                if len(body) == 2 and isinstance(body[1], ast.Return | ast.Expr):
                    yield body[0]


@pytest.mark.parametrize(
    ("package", "above"),
    [
        ("present", {"cli", "datasets"}),
        ("storage", {"cli", "datasets", "present", "studies"}),
        ("reading", {"cli", "datasets", "present", "studies", "storage", "systems", "inference", "models"}),
    ],
)
def test_lower_layers_only_hand_over(package, above):
    others = [
        f"{module}:{node.lineno}"
        for module, tree in TREES.items()
        if not {package, *above} & set(module.split(".")[1:2])
        for node in imports_from(tree, f"smchain.{package}")
        if node not in hand_overs(tree)
    ]
    assert others == []


@pytest.mark.parametrize("module", [module for module, source in SOURCES.items() if ">>> " in source])
def test_the_examples_in_docstrings_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(importlib.import_module(module), extraglobs={"smc": smc}, optionflags=flags)
    assert result.attempted and not result.failed


def test_the_version_is_the_installed_one():
    assert smc.__version__ == metadata.version("smchain")


@pytest.mark.parametrize("statement", ["import smchain", "from smchain.cli.main import main; main(['--help'])"])
def test_start_up_loads_nothing_heavy(statement):
    code = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {statement}"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "smchain" in loaded
    assert not {"numba", "matplotlib", "statsmodels", "pandas", "scipy"} & set(loaded)


def test_compiling_needs_no_writable_cache():
    # Numba finds no place to cache a function that has no source file, just as on a read-only install.
    function = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(function, cache=True)
    assert compiled(function)(1) == 2
