"""Imports go one way, and the pipeline uses only the library's public names."""

import ast
import graphlib
import importlib
import inspect
from functools import cache

import pytest

from tests.support import ROOT

# Each part may use those before it.
LAYERS = {
    "clv_models": "arrays gamma_ratios signatures wording notes errors notebooks kernels customers estimation registry "
    "covariates spend predictive purchases contracts counts evaluation blending loading testing questions plots "
    "workflow __init__",
    "clv_pipeline": "__init__ errors config platform ingest business outputs registered steps definitions "
    "component cli __main__",
}
# The files that may import each of these, as patterns.
ONLY_IN = {
    "dagster": [
        "steps/*/assets.py",
        "steps/shared/*.py",
        "steps/*.py",
        "definitions.py",
        "component.py",
        "cli/runner.py",
    ],
    "mlflow": ["platform/mlflow_store.py", "platform/recorder.py"],
    "distributed": ["platform/compute/cluster.py"],
}


@cache
def modules(package):
    """By module name, its file and its syntax tree."""
    files = sorted(file.relative_to(ROOT) for file in (ROOT / package).rglob("*.py"))
    return {
        ".".join(file.with_suffix("").parts).removesuffix(".__init__"): (file, ast.parse((ROOT / file).read_text()))
        for file in files
    }


@cache
def imports(tree):
    """Each imported name in full, and its clause. Those inside functions and under TYPE_CHECKING count too."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "Imports are absolute."
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            found += [(start + each.name, each) for each in node.names]
    return found


@pytest.mark.parametrize("package", LAYERS)
def test_no_part_imports_a_later_one(package):
    rank = LAYERS[package].split().index
    upwards = [
        (str(file), name)
        for file, tree in modules(package).values()
        for name, _ in imports(tree)
        if name.startswith(f"{package}.") and rank(name.split(".")[1]) > rank(file.with_suffix("").parts[1])
    ]
    assert upwards == []


@pytest.mark.parametrize("package", LAYERS)
def test_no_files_import_each_other_in_a_circle(package):
    known = modules(package)
    graph = {
        module: {name if name in known else name.rpartition(".")[0] for name, _ in imports(tree)}
        for module, (_, tree) in known.items()
    }
    graphlib.TopologicalSorter(graph).prepare()  # its error lists the circle


def test_the_library_imports_neither_the_pipeline_nor_its_frameworks():
    used = {name.split(".")[0] for _, tree in modules("clv_models").values() for name, _ in imports(tree)}
    assert used.isdisjoint({"clv_pipeline", *ONLY_IN})


@pytest.mark.parametrize("framework", ONLY_IN)
def test_the_frameworks_stay_at_the_edge(framework):
    elsewhere = [
        str(file)
        for file, tree in modules("clv_pipeline").values()
        if any(name.split(".")[0] == framework for name, _ in imports(tree))
        and not any(file.match(f"clv_pipeline/{pattern}") for pattern in ONLY_IN[framework])
    ]
    assert elsewhere == []


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_exported(name):
    """Whether each step of a dotted name through the library's modules is in that module's `__all__`."""
    package, *steps = name.split(".")
    thing = importlib.import_module(package)
    for step in steps:
        if not inspect.ismodule(thing):
            break
        if step not in getattr(thing, "__all__", ()):
            return False
        thing = getattr(thing, step)
    return True


@cache
def defined_in(tree):
    """The methods and attributes of a file's classes."""
    own = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            own.add(node.attr)
        elif isinstance(node, ast.ClassDef):
            own |= {each.name for each in node.body if isinstance(each, ast.FunctionDef)}
            own |= {ast.unparse(each.target) for each in node.body if isinstance(each, ast.AnnAssign)}
    return own


def trespasses(tree):
    """The unexported names of the library that a file uses, and the private attributes of objects not its own."""
    found, full_names = set(), {"clv_models": "clv_models"}
    for name, clause in imports(tree):
        if name.split(".")[0] == "clv_models":
            full_names[clause.asname or clause.name] = name
            if not is_exported(name):
                found.add(name)
    own = defined_in(tree)
    sources = {name.rpartition(".")[0] for name, _ in imports(tree)} & modules("clv_pipeline").keys()
    inherited = {f"self.{name}" for each in sources for name in defined_in(modules("clv_pipeline")[each][1])}
    for node in (each for each in ast.walk(tree) if isinstance(each, ast.Attribute)):
        first, _, rest = (text := ast.unparse(node)).partition(".")
        is_in_library = first in full_names and text.replace(".", "").isidentifier()
        is_unexported = is_in_library and not is_exported(f"{full_names[first]}.{rest}")
        if is_unexported or (is_private(node.attr) and node.attr not in own and text not in inherited):
            found.add(text)
    return found


def test_the_pipeline_uses_only_the_librarys_public_names():
    found = {str(file): names for file, tree in modules("clv_pipeline").values() if (names := trespasses(tree))}
    assert found == {}


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("from clv_models.customers.base import CustomerBase", {"clv_models.customers.base.CustomerBase"}),
        ("import clv_models.arrays", {"clv_models.arrays"}),
        ("def f():\n from clv_models.workflow import fitting", {"clv_models.workflow.fitting"}),
        ("import clv_models as clv\nclv.registry", {"clv.registry"}),
        ("import clv_models as clv\nclv.workflow.InMemory()", {"clv.workflow.InMemory"}),
        ("from clv_models import workflow\nworkflow.values", {"workflow.values"}),
        ("base.sample(9)._ledger()", {"base.sample(9)._ledger"}),
        ("class Mine(Analysis):\n def f(self): return self._loaded", {"self._loaded"}),
        ("class Mine:\n def f(self, other): self._size = other._size", set()),
        ("import clv_models as clv\nclv.workflow.Plan.model_fields, clv.load(path).params", set()),
    ],
)
def test_a_private_name_would_be_found(source, found):
    assert trespasses(ast.parse(source)) == found
