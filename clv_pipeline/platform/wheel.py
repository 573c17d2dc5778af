"""The installed clv, packed again as a wheel, so that a registered model brings the code that reads it.

A build tool can't do this, as an installed package has no `pyproject.toml`.
"""

import base64
import hashlib
import io
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from clv_pipeline.platform.versions import source_files, source_hash

_NOT_FOR_SCORING = ("dagster", "dagster-webserver")
_WHEEL = b"Wheel-Version: 1.0\nGenerator: clv\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_wheel(folder: Path) -> Path:
    """Its version ends with the source's hash, so that MLflow builds a new environment for new code."""
    name, content = _wheel()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)
    return folder / name


@cache
def _wheel() -> tuple[str, bytes]:
    version = f"{metadata.version('clv').partition('+')[0]}+h{source_hash()}"
    info = f"clv-{version}.dist-info"
    files = {name: source.read_bytes() for name, source in source_files().items()}
    files[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: clv\nVersion: {version}\n".encode()
    files[f"{info}/WHEEL"] = _WHEEL
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return f"clv-{version}-py3-none-any.whl", file.getvalue()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


@cache
def scoring_requirements() -> list[str]:
    """The packages that the wheel needs beside it, at the versions that are installed here."""
    needed = [Requirement(each) for each in metadata.requires("clv") or []]
    names = [each.name for each in needed if each.marker is None or each.marker.evaluate({"extra": ""})]
    return [f"{name}=={metadata.version(name)}" for name in names if name not in _NOT_FOR_SCORING]
