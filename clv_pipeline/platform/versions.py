"""The code that results come from."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

RESULTS_FORMAT = 2
NUMERICAL = ("numpy", "scipy", "numba", "pandas", "pyarrow", "formulaic")
_ROOT = Path(__file__).parents[2]
_SOURCES = (".py", ".pyi", ".typed", ".html", ".css", ".js")


def source_files() -> dict[str, Path]:
    """The files of both packages, by their names in a wheel."""
    files = [each for package in ("clv_models", "clv_pipeline") for each in sorted((_ROOT / package).rglob("*"))]
    return {each.relative_to(_ROOT).as_posix(): each for each in files if each.suffix in _SOURCES}


@cache
def source_hash() -> str:
    """Two checkouts of one version number can differ."""
    digest = hashlib.sha256()
    for file in source_files().values():
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def versions() -> dict[str, int | str]:
    packages = {name: metadata.version(name) for name in ("clv", *NUMERICAL, "dagster", "mlflow")}
    return {"format": RESULTS_FORMAT, "source": source_hash(), "python": platform.python_version(), **packages}
