"""What the UI shows beside an asset."""

import base64
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from clv_models.workflow import CUSTOMER_COLUMNS, Attempt
from clv_pipeline.outputs.contents import meanings_of
from clv_pipeline.platform.tracking import Tracking


def of_files(*files: Path, meanings: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Of a table in Parquet files."""
    rows = sum(parquet.read_metadata(each).num_rows for each in files)
    return _of_schema(parquet.read_schema(files[0]), rows, meanings)


def of_table(table: pd.DataFrame, declared: Mapping[str, str] | None = None) -> dict[str, Any]:
    """`declared` says what its columns mean, as in `outputs.contents`."""
    return _of_schema(pa.Schema.from_pandas(table), len(table), declared and meanings_of(table, declared))


def of_customers(*files: Path) -> dict[str, Any]:
    """Of the customers' table, or parts of it, with what each column means."""
    return of_files(*files, meanings={each.name: each.meaning for each in CUSTOMER_COLUMNS})


def _of_schema(schema: pa.Schema, rows: int, meanings: Mapping[str, str] | None = None) -> dict[str, Any]:
    public = [each for each in schema if not each.name.startswith("_")]
    columns = [dg.TableColumn(each.name, str(each.type), (meanings or {}).get(each.name)) for each in public]
    return {"dagster/row_count": rows, "dagster/column_schema": dg.TableSchema(columns)}


def shown_table(name: str, table: pd.DataFrame, declared: Mapping[str, str] | None = None) -> dict[str, Any]:
    """Of a table that is small enough to show its rows."""
    return of_table(table, declared) | {name: records(table)}


def records(table: pd.DataFrame) -> dg.TableMetadataValue:
    def cell(value: Any) -> Any:
        return None if pd.isna(value) else float(f"{value:.7g}") if isinstance(value, float) else value

    rows = [dg.TableRecord({name: cell(value) for name, value in row.items()}) for row in table.to_dict("records")]
    return dg.MetadataValue.table(rows, dg.TableSchema([dg.TableColumn(str(name)) for name in table]))


def figures(**values: float) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if math.isfinite(value)}


def link(tracking: Tracking, run_id: str | None, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}mlflow_run": dg.MetadataValue.url(url)} if (url := tracking.url(run_id)) else {}


def of_attempt(attempt: Attempt, tracking: Tracking, run_id: str | None, prefix: str = "") -> dict[str, Any]:
    metadata: dict[str, Any] = {"model": attempt.model, "status": attempt.status}
    if attempt.reason:
        metadata["note"] = attempt.reason
    metadata |= link(tracking, run_id)
    if (fit := attempt.fit) is not None:
        metadata |= {"converged": fit.converged, "kkt1": fit.kkt1, "kkt2": fit.kkt2}
        metadata |= figures(log_likelihood=fit.log_likelihood, seconds=attempt.seconds, **fit.extra_diagnostics)
        metadata["parameters"] = records(pd.concat([fit.params, fit.std_errors], axis=1).reset_index())
    return {prefix + name: value for name, value in metadata.items()}


def image(png: bytes) -> dg.MarkdownMetadataValue:
    return dg.MetadataValue.md(f"![plot](data:image/png;base64,{base64.b64encode(png).decode()})")
