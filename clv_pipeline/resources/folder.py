"""A folder of working files, which are JSON, Parquet and PNG."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import clv_models as clv
from clv_pipeline.atomic import write_atomically
from clv_pipeline.errors import BadInput
from clv_pipeline.stages.fitting import Attempt


class Folder:
    """Values by name, such as `holdout/nbd`."""

    def __init__(self, path: Path, title: str) -> None:
        self.path = path
        self._title = title

    def has(self, name: str) -> bool:
        return any((self.path / f"{name}.{kind}").exists() for kind in ("json", "parquet"))

    def put(self, name: str, value: Any) -> None:
        write_atomically(self.path / f"{name}.json", json.dumps(value, indent=1))

    def get(self, name: str) -> Any:
        return json.loads(self._existing(name, "json").read_text(encoding="utf-8"))

    def put_table(self, name: str, table: pd.DataFrame) -> None:
        write_atomically(self.path / f"{name}.parquet", table.to_parquet(use_dictionary=False, write_statistics=False))

    def table(self, name: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return pd.read_parquet(self._existing(name, "parquet"), columns=columns)

    def optional_table(self, name: str) -> pd.DataFrame | None:
        return self.table(name) if self.has(name) else None

    def within(self, name: str) -> "Folder":
        return Folder(self.path / name, self._title)

    def fit_file(self, name: str) -> Path:
        return self.path / f"{name}.fit.json"

    def put_attempt(self, name: str, attempt: Attempt) -> None:
        self.put(name, vars(attempt) | {"fit": attempt.fit is not None})
        if attempt.fit is not None:
            attempt.fit.save(self.fit_file(name))

    def put_run_id(self, name: str, run_id: str | None) -> None:
        self.put(name, self.get(name) | {"run_id": run_id})

    def attempt(self, name: str) -> Attempt:
        stored = Attempt(**self.get(name))
        return replace(stored, fit=clv.load(self.fit_file(name)) if stored.fit else None)

    def put_plots(self, name: str, plots: dict[str, bytes]) -> None:
        for plot, image in plots.items():
            write_atomically(self.path / name / f"{plot}.png", image)

    def plot_files(self, name: str) -> list[Path]:
        return sorted((self.path / name).glob("[!.]*.png"))

    def plots(self, name: str) -> dict[str, bytes]:
        return {file.stem: file.read_bytes() for file in self.plot_files(name)}

    def _existing(self, name: str, kind: str) -> Path:
        if not (file := self.path / f"{name}.{kind}").exists():
            raise BadInput(f"{self._title} has no {name!r} yet. Materialise the assets upstream, or launch `refresh`.")
        return file
