"""A folder of working files: typed results as JSON, tables as Parquet, and plots as PNG."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pyarrow import parquet

from clv_models.workflow import Result
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.atomic import write_atomically

ResultT = TypeVar("ResultT", bound=Result)


@dataclass(frozen=True)
class Folder:
    path: Path
    title: str

    def within(self, name: str) -> "Folder":
        return Folder(self.path / name, self.title)

    def save(self, result: Result, name: str = "") -> None:
        file = self._file_of(type(result), name)
        write_atomically(file, result.model_dump_json(context=_TablesBeside(file)))

    def load(self, kind: type[ResultT], name: str = "") -> ResultT:
        status = self._existing(file := self._file_of(kind, name)).stat()
        return _read(kind, file, (status.st_ino, status.st_mtime_ns))

    def has(self, kind: type[Result], name: str = "") -> bool:
        return self._file_of(kind, name).exists()

    def saved_at(self, kind: type[Result]) -> int | None:
        return self._file_of(kind, "").stat().st_mtime_ns if self.has(kind) else None

    def _file_of(self, kind: type[Result], name: str) -> Path:
        stem = re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()
        return self.path / "results" / (f"{stem}/{name}.json" if name else f"{stem}.json")

    def put_table(self, name: str, table: pd.DataFrame) -> None:
        _write_table(self.table_file(name), table)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return pd.read_parquet(self._existing(self.table_file(name)), columns=columns)

    def columns_of(self, name: str) -> list[str]:
        return parquet.read_schema(self._existing(self.table_file(name))).names

    def optional_table(self, name: str) -> pd.DataFrame | None:
        return self.table(name) if self.table_file(name).exists() else None

    def table_file(self, name: str) -> Path:
        return self.path / f"{name}.parquet"

    def put_plots(self, name: str, plots: Mapping[str, bytes]) -> None:
        for plot, image in plots.items():
            write_atomically(self.path / name / f"{plot}.png", image)

    def plots(self, name: str) -> dict[str, bytes]:
        return {file.stem: file.read_bytes() for file in sorted((self.path / name).glob("[!.]*.png"))}

    def _existing(self, file: Path) -> Path:
        if not file.exists():
            name = file.relative_to(self.path).with_suffix("").as_posix().removeprefix("results/")
            raise BadInput(f"{self.title} has no {name!r} yet. Materialise the assets upstream, or launch `refresh`.")
        return file


class _TablesBeside:
    """A result's tables are files beside its own, numbered in the order of its fields."""

    def __init__(self, file: Path) -> None:
        self._file, self._written = file, 0

    def write_table(self, table: pd.DataFrame) -> str:
        self._written += 1
        _write_table(file := self._file.with_suffix(f".{self._written}.parquet"), table)
        return file.name

    def read_table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self._file.with_name(name))


def _write_table(file: Path, table: pd.DataFrame) -> None:
    write_atomically(file, table.to_parquet(use_dictionary=False, write_statistics=False))


@lru_cache(maxsize=128)
def _read(kind: Any, file: Path, version: tuple[int, int]) -> Any:
    """Steps ask for the same results again and again. A file that is written anew has another `version`."""
    return kind.model_validate(json.loads(file.read_bytes()), context=_TablesBeside(file))
