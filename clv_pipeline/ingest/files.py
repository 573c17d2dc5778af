"""From the path that the user gave to the content of each file: folders, patterns, zip and gzip."""

import glob
import gzip
import hashlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import BinaryIO
from urllib.parse import unquote

from clv_pipeline.config import QUERY, is_in_database
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest import limits
from clv_pipeline.workspace import DEMO

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TABLES = {".csv", ".tsv", ".txt", ".gz", ".zip", ".parquet", ".json", ".jsonl", ".ndjson", *_WORKBOOKS}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_OF_A_WORKSPACE = ("reports", "dagster_home", "mlflow")
_IN_A_WORKBOOK = ("[Content_Types].xml", "mimetype")


def paths_of(path: str) -> list[Path]:
    """The file; or the tables in the folder and below it; or the files that match the pattern. Sorted."""
    if os.path.isdir(path):  # noqa: PTH112 (Path's can raise)
        found = [each for each in Path(path).rglob("*") if _is_table(each.relative_to(path).parts) and each.is_file()]
        if not found:
            raise BadInput(f"The folder {path} holds no table. Put CSV, Parquet, Excel or JSON Lines files in it.")
    elif os.path.lexists(path) or not glob.has_magic(path):
        return [Path(path)]
    elif not (found := [Path(each) for each in glob.glob(path, recursive=True) if Path(each).is_file()]):  # noqa: PTH207
        raise BadInput(f"No file matches {path}. Check the path of the input.")
    given = Path(re.split(r"[*?[]", path)[0] if not os.path.isdir(path) else path).parts  # noqa: PTH112
    if not (found := [each for each in found if not _is_our_own(each, len(given))]):
        raise BadInput(f"{path} holds only the results or the demo of clv. Check the path of the input.")
    if len(found) > limits.MOST_FILES:
        raise BadInput(f"{path} has {len(found):,} files, and the limit is {limits.MOST_FILES:,}. Join some of them.")
    return sorted(found)


def _is_our_own(file: Path, depth: int) -> bool:
    """Whether it is in a workspace below the `depth` of the folder that the user named."""
    below = [each for each in file.parents if len(each.parts) > depth]
    ours = [each for each in below if each.name in _OF_A_WORKSPACE]
    ours += [each.parent for each in below if each.parts[-2:] == DEMO.parts]
    return any(each.with_name("dagster_home").is_dir() for each in ours)


def _is_table(parts: tuple[str, ...]) -> bool:
    """Not hidden, nor a lock or marker that Excel, macOS or Spark leaves."""
    return PurePosixPath(parts[-1]).suffix.lower() in _TABLES and not any(
        each.startswith((".", "_", "~$")) for each in parts
    )


def named_paths(path: str) -> dict[str, Path]:
    """As `paths_of`, by their names below the folder that they share."""
    paths = paths_of(path)
    root = path if os.path.isdir(path) else os.path.commonpath(paths) if paths[1:] else paths[0].parent  # noqa: PTH112
    return {each.relative_to(root).as_posix(): each for each in paths}


def name_of(path: str | None) -> str:
    """An input, as messages call it."""
    if str(path).startswith(QUERY):
        return "the query"
    return str(path) if is_in_database(str(path)) else Path(str(path)).name


def partition_values(name: str) -> dict[str, str]:
    """The columns that a partitioned log keeps in its folders' names, as in `year=2024/part-0.parquet`."""
    pairs = (each.partition("=") for each in PurePosixPath(name).parts[:-1] if "=" in each)
    return {unquote(key): "" if value == _NO_VALUE else unquote(value) for key, _, value in pairs}


def hashed_before(name: str) -> bytes:
    """What a file's name adds to its content."""
    return repr(values).encode() if (values := partition_values(name)) else b""


def hash_of(paths: Mapping[str, Path]) -> str:
    """The SHA-256 of the files' contents, one after the other."""
    digest = hashlib.sha256()
    for name, path in paths.items():
        digest.update(hashed_before(name))
        with opened(path) as file:
            while block := file.read(2**22):
                digest.update(block)
    return digest.hexdigest()


def stamps_of(paths: Iterable[Path]) -> list[list[str | int]]:
    """What changes when a file is written to."""
    return [[str(path), (status := path.stat()).st_size, status.st_mtime_ns] for path in paths]


def read_file(path: Path, size: int = -1) -> bytes:
    with opened(path) as file:
        return file.read(size)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError as error:
        raise BadInput(f"{path} does not exist. Check the path of the input.") from error
    except OSError as error:
        raise BadInput(f"Can't read {path}: {error.strerror}. Check the path of the input.") from error


def unpacked(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    """Each table's name and content. A workbook is a zip file too, and stays whole."""
    try:
        if content.startswith(GZIP):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
                blocks, size = [], 0
                while block := file.read(2**24):
                    blocks.append(block)
                    limits.require_unpacked(name, size := size + len(block), len(content))
            yield name, b"".join(blocks)
        elif content.startswith(ZIP):
            yield from _members(name, content)
        else:
            yield name, content
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        kind = "or locked zip file or workbook" if content.startswith(ZIP) else "or incomplete gzip file"
        raise BadInput(f"{name} is a damaged {kind} ({error}). Export it again.") from error


def _members(name: str, content: bytes, is_inner: bool = False) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # Reading stops at the size that a member declares, so the sum can be trusted.
        limits.require_unpacked(name, sum(each.file_size for each in archive.infolist()), len(content))
        if any(each in archive.namelist() for each in _IN_A_WORKBOOK):
            yield name, content
            return
        tables = [
            each for each in archive.infolist() if not each.is_dir() and _is_table(PurePosixPath(each.filename).parts)
        ]
        if not 0 < len(tables) <= limits.MOST_FILES:
            raise BadInput(f"{name} holds {len(tables):,} tables, but needs from 1 to {limits.MOST_FILES:,}.")
        for each in sorted(tables, key=lambda member: member.filename):
            inner = archive.read(each)
            if inner.startswith((GZIP, ZIP)) and (is_inner or not each.filename.lower().endswith(_WORKBOOKS)):
                raise BadInput(f"{name} holds another archive, {each.filename}. Unpack that first.")
            yield from _members(each.filename, inner, True) if inner.startswith(ZIP) else [(each.filename, inner)]
