"""The output files, written as one dated snapshot that `latest` then switches to."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from clv_pipeline.report.page import render
from clv_pipeline.report.results import Results
from clv_pipeline.resources.storage import dated_name
from clv_pipeline.workspace import Workspace

_STARTS_A_FORMULA = r"[=+\-@\t\r]"
_PLAIN_NUMBER = r"-\d+(?:[.,]\d+)?"


def publish(results: Results, workspace: Workspace) -> Path:
    snapshot = workspace.reports / dated_name()
    draft = snapshot.with_name(f".{snapshot.name}")
    draft.mkdir()
    try:
        _write(results, draft)
        draft.rename(snapshot)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _point_latest_at(snapshot, workspace.latest)
    return snapshot


def _write(results: Results, folder: Path) -> None:
    for kind in ("parquet", "csv"):
        write_customers(results.customers, folder / f"customers.{kind}", results.settings.data.time_unit)
    write_csv(results.benchmark, folder / "benchmark.csv")
    write_csv(results.parameters, folder / "parameters.csv")
    write_csv(results.set_aside, folder / "set_aside.csv")
    write_csv(
        results.new_customers.assign(start=lambda table: table["start"].astype(str)), folder / "new_customers.csv"
    )
    (folder / "summary.json").write_text(json.dumps(results.summary, indent=2, allow_nan=False), encoding="utf-8")
    (folder / "report.html").write_text(render(results), encoding="utf-8")
    for each in results.cohorts:
        (fits := folder / "fits" / each.cohort.key).mkdir(parents=True)
        for role, attempt in each.final.items():
            attempt.fit.save(fits / f"{role}.json")
    (folder / "fits" / "cohorts.json").write_text(results.plan.model_dump_json(indent=1), encoding="utf-8")


def write_customers(customers: pd.DataFrame, path: Path, time_unit: str) -> None:
    if path.suffix == ".parquet":
        customers.to_parquet(path, index=False)
    else:
        days = {} if time_unit == "hour" else dict.fromkeys(["first_purchase", "last_purchase"], "date32[pyarrow]")
        write_csv(customers.astype(days), path)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = {name: _inert(values) for name, values in table.items() if isinstance(values.dtype, pd.StringDtype)}
    arrow = pa.Table.from_pandas(table.assign(**texts), preserve_index=False)
    with path.open("wb") as file:
        file.write(
            pd.DataFrame(columns=_inert(pd.Series(table.columns))).to_csv(index=False, lineterminator="\n").encode()
        )
        csv.write_csv(arrow, file, csv.WriteOptions(include_header=False))


def _inert(text: pd.Series) -> pd.Series:
    risky = text.str.match(_STARTS_A_FORMULA) & ~text.str.fullmatch(_PLAIN_NUMBER)
    return text.mask(risky, "'" + text) if risky.any() else text


def _point_latest_at(snapshot: Path, latest: Path) -> None:
    link = snapshot.with_name(f".link-{snapshot.name}")
    try:
        link.symlink_to(snapshot.name, target_is_directory=True)
    except OSError:  # some file systems, and Windows by default, allow no links
        shutil.copytree(snapshot, link)
    if latest.is_dir() and not latest.is_symlink():
        latest.rename(snapshot.with_name(f"latest-before-{snapshot.name}"))
    link.replace(latest)
