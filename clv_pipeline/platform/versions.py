"""The code that results come from."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

RESULTS_FORMAT = 2
NUMERICAL = ("numpy", "scipy", "numba", "pandas", "pyarrow", "formulaic")


@cache
def source_hash() -> str:
    """Two checkouts of one version number can differ."""
    digest, root = hashlib.sha256(), Path(__file__).parent.parent
    for package in ("clv_models", "clv_pipeline"):
        for file in sorted(
            each for each in (root / package).rglob("*") if each.suffix in (".py", ".html", ".css", ".js")
        ):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def versions() -> dict[str, int | str]:
    packages = {name: metadata.version(name) for name in ("clv", *NUMERICAL, "dagster", "mlflow")}
    return {"format": RESULTS_FORMAT, "source": source_hash(), "python": platform.python_version(), **packages}
