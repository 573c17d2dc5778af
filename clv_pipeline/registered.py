"""The model in MLflow's registry: a refresh's final fits, which score a purchase log.

Registered versions name this module and hold its folder's files, so both must stay readable. They hold no pickle.
"""

import json
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from clv_pipeline.outputs.saved import Saved
from clv_pipeline.platform.mlflow_store import is_scoring_server, read_served_csv_as_text
from clv_pipeline.platform.recorder import Model
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot

# They hold nothing about customers, so they travel with the model.
_SHARED_TABLES = {"calendar": "calendar", "price_index": "prices"}


def describe(snapshot: Snapshot, working_files: Path, data: Path) -> Model:
    """The snapshot's model, whose files are written to the folder `data`."""
    summary = snapshot.summary
    shutil.copytree(snapshot.path / "fits", data / "fits", copy_function=shutil.copyfile)
    needed = {name: summary[name] for name in ("as_of", "columns", "cohorts", "rate_drift", "settings", "versions")}
    needed["mean_own_margin"] = summary["mean_own_margin"]
    (data / "summary.json").write_text(json.dumps(needed), encoding="utf-8")
    for setting, name in _SHARED_TABLES.items():
        if (table := working_files / f"{name}.parquet").exists():
            shutil.copyfile(table, data / f"{setting}.parquet")
    tags = {"snapshot": snapshot.name, "as_of": summary["as_of"]}
    return Model(summary["settings"]["mlflow"]["model"], __name__, data, tags)


class Scorer:
    def __init__(self, folder: Path) -> None:
        self._folder, self._saved, self._summary = folder, Saved.of_results(folder), Snapshot(folder).summary

    def predict(self, log: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """As `clv score`, at `params["end"]`, or else at the model's own date or the last row's, whichever is later."""
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch) / "log.parquet"
            log.astype({name: "str" for name, kind in log.dtypes.items() if kind == "object"}).to_parquet(file)
            request, defaults = Request(scratch, file.name), self._defaults(log)
            if end := (params or {}).get("end"):
                defaults["data.end"] = end
            elif self._saved.last_day(request.settings(defaults)) < pd.Timestamp(self._summary["as_of"]):
                defaults["data.end"] = self._summary["as_of"]
            table, orders = self._saved.score(request.settings(defaults))
        if set_aside := ", ".join(f"{reason}: {rows:,}" for reason, rows in orders.rows_set_aside.items()):
            warnings.warn(f"Some rows of the log were set aside ({set_aside}).", stacklevel=2)
        for note in orders.remarks.warnings:
            if note.code == "feature_missing":
                warnings.warn(str(note), stacklevel=2)
        table = table.assign(as_of=orders.end)
        # In JSON, MLflow would write an empty date as the text "NaT".
        return table.astype(object).where(table.notna(), None) if is_scoring_server() else table

    def _defaults(self, log: pd.DataFrame) -> dict[str, Any]:
        """It is read as the run's input was, with the same columns where the log has those names."""
        data, defaults = self._summary["settings"]["data"], dict(self._saved.defaults)
        defaults |= self._saved.reading(list(log.columns)) | self._saved.margins(list(log.columns))
        defaults |= {f"data.{name}": data[name] for name in ("date_format", "decimal") if data[name] is not None}
        for setting in _SHARED_TABLES:
            defaults.pop(f"data.{setting}", None)
            if (table := self._folder / f"{setting}.parquet").exists():
                defaults[f"data.{setting}"] = str(table)
        needed = self._saved.models.variables.union(defaults["cohorts.split_by"])
        if data["customers"] and Path(data["customers"]).exists():  # features are worth a table, but don't need one
            needed |= self._saved.models.features
        if not data["signup"] and needed <= self._elsewhere(log):
            defaults.pop("data.customers", None)
            defaults.pop("data.panel", None)
        return defaults

    def _elsewhere(self, log: pd.DataFrame) -> set[str]:
        """The variables that need no table by customer."""
        calendar = self._folder / "calendar.parquet"
        by_date = pd.read_parquet(calendar).columns if calendar.exists() else []
        return {*by_date, *(() if self._summary["settings"]["data"]["panel"] else log.columns)}


def _load_pyfunc(path: str) -> Scorer:
    """MLflow calls this."""
    read_served_csv_as_text()
    return Scorer(Path(path))
