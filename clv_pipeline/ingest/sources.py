"""Files of any supported kind, behind one interface."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from typing import Protocol

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest import files, limits
from clv_pipeline.ingest.delimited import DelimitedText
from clv_pipeline.ingest.encodings import decode
from clv_pipeline.ingest.json_lines import JsonLines
from clv_pipeline.ingest.parquet import ParquetFile
from clv_pipeline.ingest.several import Several
from clv_pipeline.ingest.workbook import Workbook


class Source(Protocol):
    columns: list[str]
    warnings: list[str]
    decimal_hint: str | None
    """The decimal mark that the format itself implies."""

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
        """Those columns, indexed by line, and the lines whose fields don't fit the header."""


def open_source(path: str, data: Data, is_header: Callable[[list[str]], bool]) -> tuple[Source, str]:
    """The file or files, each told by its content, and their SHA-256."""
    digest, sources, seen = hashlib.sha256(), {}, dict[bytes, str]()
    paths = files.paths_of(path)
    root = os.path.commonpath(paths) if paths[1:] else paths[0].parent
    for file in paths:
        digest.update(packed := files.read_file(file))
        shown = file.relative_to(root).as_posix()
        for inner, content in files.unpacked(shown, packed):
            name = shown if inner == shown else f"{shown}/{inner}"
            sources[name] = _open(name, content, data, is_header)
            limits.require_columns(name, len(sources[name].columns))
            if (twin := seen.setdefault(hashlib.sha256(content).digest(), name)) != name and content.count(b"\n") > 1:
                raise BadInput(f"{twin} and {name} are the same, so their rows would count twice. Remove one.")
    return (Several(sources) if len(sources) > 1 else next(iter(sources.values()))), digest.hexdigest()


def files_of(source: Source) -> list[str]:
    """Their names, where there are several."""
    return source.names if isinstance(source, Several) else []


def _open(name: str, content: bytes, data: Data, is_header: Callable[[list[str]], bool]) -> Source:
    if content.startswith((files.ZIP, b"\xd0\xcf\x11\xe0")):
        return Workbook(name, content, data.sheet, data.decimal, is_header)
    if content.startswith(b"PAR1"):
        return ParquetFile(name, content)
    text, warnings = decode(name, content, data.encoding)
    source: Source = (
        JsonLines(name, text) if re.match(r'\s*(\[\s*)?\{\s*"', text) else DelimitedText(name, text, is_header)
    )
    source.warnings += warnings
    return source
