"""What the UI shows beside an asset."""

import base64
import math
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
from pyarrow import parquet

from clv_pipeline.resources.tracking import Tracking
from clv_pipeline.stages.fitting import Attempt


def of_files(*files: Path) -> dict[str, Any]:
    """Of a table in Parquet files."""
    schema = parquet.read_schema(files[0])
    columns = [dg.TableColumn(each.name, str(each.type)) for each in schema if not each.name.startswith("_")]
    rows = sum(parquet.read_metadata(each).num_rows for each in files)
    return {"dagster/row_count": rows, "dagster/column_schema": dg.TableSchema(columns)}


def records(table: pd.DataFrame) -> dg.TableMetadataValue:
    def cell(value: Any) -> Any:
        return None if pd.isna(value) else float(f"{value:.7g}") if isinstance(value, float) else value

    rows = [dg.TableRecord({name: cell(value) for name, value in row.items()}) for row in table.to_dict("records")]
    return dg.MetadataValue.table(rows, dg.TableSchema([dg.TableColumn(str(name)) for name in table]))


def figures(**values: float) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if math.isfinite(value)}


def link(tracking: Tracking, run_id: str | None, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}mlflow_run": dg.MetadataValue.url(url)} if (url := tracking.url(run_id)) else {}


def of_attempt(attempt: Attempt, tracking: Tracking, prefix: str = "") -> dict[str, Any]:
    metadata: dict[str, Any] = {"model": attempt.model, "status": attempt.status}
    if attempt.reason:
        metadata["note"] = attempt.reason
    metadata |= link(tracking, attempt.run_id)
    if (fit := attempt.fit) is not None:
        metadata |= {"converged": fit.converged, "kkt1": fit.kkt1, "kkt2": fit.kkt2}
        metadata |= figures(log_likelihood=fit.log_likelihood, seconds=attempt.seconds, **fit._estimate.figures)
        metadata["parameters"] = records(pd.concat([fit.params, fit.std_errors], axis=1).reset_index())
    return {prefix + name: value for name, value in metadata.items()}


def image(png: bytes) -> dg.MarkdownMetadataValue:
    return dg.MetadataValue.md(f"![plot](data:image/png;base64,{base64.b64encode(png).decode()})")
