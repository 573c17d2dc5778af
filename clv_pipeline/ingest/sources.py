"""Files of any supported kind, behind one interface."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import pandas as pd

from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.delimited import DelimitedText
from clv_pipeline.ingest.parquet import ParquetFile


class Source(Protocol):
    columns: list[str]
    warnings: list[str]
    decimal_hint: str | None
    """The decimal mark that the format itself implies."""

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        """Those columns, indexed by line, and the lines whose fields don't fit the header."""


def open_source(path: Path, encoding: str | None, is_header: Callable[[list[str]], bool]) -> tuple[Source, str]:
    """The file, told by its content, and its SHA-256."""
    try:
        content = path.read_bytes()
    except FileNotFoundError as error:
        raise BadInput(f"{path} does not exist. Check the path of the input.") from error
    except OSError as error:
        raise BadInput(f"Can't read {path}: {error.strerror}. Give a CSV or Parquet file.") from error
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadInput(f"{path.name} is a workbook or a zip file. Save the table as CSV or Parquet.")
    if content.startswith(b"PAR1"):
        return ParquetFile(path.name, content), digest
    return DelimitedText(path.name, content, encoding, is_header), digest
