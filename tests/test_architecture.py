"""Imports go one way: each part may use those before it."""

import ast

import pytest

from tests.support import ROOT

LAYERS = {
    "clv_models": "arrays gamma_ratios errors notebooks kernels customers estimation covariates spend purchases "
    "predictive contracts counts registry evaluation questions plots __init__",
    "clv_pipeline": "__init__ errors wording atomic progress versions config request demo workspace snapshots compute "
    "database table_files export ingest stages preparation watching registered resources tasks report defs definitions "
    "runner commands cli __main__",
}
# A fit's methods hand on to what is built on fits.
UPWARDS = {("purchases/fit.py", "predictive"), ("purchases/blend.py", "evaluation")}
ONLY_IN = {
    "dagster": {"defs", "definitions", "runner"},
    "mlflow": {"resources", "registered"},
    "distributed": {"compute"},
    "clv_pipeline": set(LAYERS["clv_pipeline"].split()) - {"__init__"},
}


def imports(package):
    """Each file, its part, and a module's name in pieces. Those inside functions count too."""
    for file in (ROOT / package).rglob("*.py"):
        inner = file.relative_to(ROOT / package)
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for each in node.names:
                    yield inner.as_posix(), inner.with_suffix("").parts[0], (start + each.name).split(".")


@pytest.mark.parametrize("package", LAYERS)
def test_no_part_imports_a_later_one(package):
    rank = LAYERS[package].split().index
    upwards = {
        (file, name[1]) for file, part, name in imports(package) if name[0] == package and rank(name[1]) > rank(part)
    }
    assert upwards == (UPWARDS if package == "clv_models" else set())


@pytest.mark.parametrize("package", LAYERS)
def test_the_frameworks_stay_at_the_edge(package):
    assert [(file, name[0]) for file, part, name in imports(package) if part not in ONLY_IN.get(name[0], {part})] == []
