"""The versions that pyproject.toml allows."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LISTS = [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]
ALLOWED = {each.name: each.specifier for lines in LISTS for each in map(Requirement, lines)}


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("distributed", "2025.3.0"),  # it has no ClosedClientError
        ("lightgbm", "4.5.0"),  # it refuses our categorical features
        ("pandas", "3.0.6"),  # .loc drops the index's name
        ("pyarrow", "18.0.0"),  # the limit on a field's length is not enforced with it
        ("statsmodels", "0.14.5"),  # it can't be imported beside pandas 3
        ("typer", "0.16.0"),  # beside today's click, it ignores a missing argument, and 0.15 has no --help
    ],
)
def test_a_version_that_is_known_to_fail_is_not_allowed(name, version):
    assert version not in ALLOWED[name]


def test_the_pinned_versions_are_allowed():
    lines = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if not line.startswith("#")]
    pinned = {each.name: next(iter(each.specifier)).version for each in map(Requirement, lines)}
    names = ALLOWED.keys() - {"clv", *(Requirement(each).name for each in PROJECT["optional-dependencies"]["docs"])}
    assert [name for name in names if pinned[name] not in ALLOWED[name]] == []
