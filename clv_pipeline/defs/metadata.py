"""What the UI shows beside an asset."""

import base64
import math
from typing import Any

import dagster as dg
import pandas as pd

from clv_pipeline.resources.tracking import Tracking
from clv_pipeline.stages.fitting import Attempt


def of_table(table: pd.DataFrame) -> dict[str, Any]:
    columns = [dg.TableColumn(str(name), str(kind)) for name, kind in table.dtypes.items()]
    return {"dagster/row_count": len(table), "dagster/column_schema": dg.TableSchema(columns)}


def records(table: pd.DataFrame) -> dg.TableMetadataValue:
    def cell(value: Any) -> Any:
        return None if pd.isna(value) else float(f"{value:.7g}") if isinstance(value, float) else value

    rows = [dg.TableRecord({name: cell(value) for name, value in row.items()}) for row in table.to_dict("records")]
    return dg.MetadataValue.table(rows, dg.TableSchema([dg.TableColumn(str(name)) for name in table]))


def figures(**values: float) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if math.isfinite(value)}


def of_attempt(attempt: Attempt, tracking: Tracking, prefix: str = "") -> dict[str, Any]:
    metadata: dict[str, Any] = {"model": attempt.model, "status": attempt.status}
    if attempt.reason:
        metadata["note"] = attempt.reason
    if attempt.run_id is not None:
        metadata["mlflow_run"] = dg.MetadataValue.url(tracking.url(attempt.run_id))
    if (fit := attempt.fit) is not None:
        metadata |= {"converged": fit.converged, "kkt1": fit.kkt1, "kkt2": fit.kkt2}
        metadata |= figures(log_likelihood=fit.log_likelihood, seconds=attempt.seconds, **fit._estimate.figures)
        metadata["parameters"] = records(pd.concat([fit.params, fit.std_errors], axis=1).reset_index())
    return {prefix + name: value for name, value in metadata.items()}


def image(png: bytes) -> dg.MarkdownMetadataValue:
    return dg.MetadataValue.md(f"![plot](data:image/png;base64,{base64.b64encode(png).decode()})")
