"""The output files, written as one snapshot."""

import json
import os
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from clv_pipeline.outputs.report.page import render
from clv_pipeline.outputs.results import Results
from clv_pipeline.outputs.table_files import write_csv, write_customers
from clv_pipeline.platform.refresh import CARRIED
from clv_pipeline.platform.snapshots import Snapshot, prune, published_as, publishing

SCORE_COLUMNS = [
    *("snapshot", "as_of", "until", "complete", "expected_purchases", "actual_purchases", "purchases_error"),
    *("expected_revenue", "actual_revenue", "revenue_error", "rmse", "coverage"),
    *("expected_business_revenue", "actual_business_revenue", "business_revenue_error"),
]


def publish(results: Results, seconds_by_step: Callable[[], dict[str, float]]) -> Snapshot:
    refresh = results.refresh
    with publishing(refresh.workspace) as draft:
        shutil.copytree(refresh.path / CARRIED, draft, copy_function=_link_or_copy, dirs_exist_ok=True)
        _write(results, draft)
        summary = results.summary | {"seconds_by_step": seconds_by_step()}
        (draft / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False), encoding="utf-8")
    prune(refresh.workspace, snapshot := published_as(draft))
    return snapshot


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _write(results: Results, folder: Path) -> None:
    valuation = results.valuation
    files = [folder / f"customers.{kind}" for kind in ("parquet", "csv")]
    with ThreadPoolExecutor(1) as renderer:
        page = renderer.submit(render, results)
        write_customers(results.customers.parts(), files, results.refresh.settings.data.time_unit)
    write_csv(results.set_aside(), folder / "set_aside.csv")
    business = valuation.business
    path = valuation.path.assign(
        **{f"business_{name}": valuation.path[f"expected_{name}"] + business.path[name] for name in business.path}
    )
    tables = {
        "business": business.by_month.astype({"month": str}),
        "cohort_layers": business.layers.astype({"month": str}),
        "cohort_ages": business.by_age,
        "payback": business.payback,
        "benchmark": valuation.benchmark,
        "backtest": valuation.backtest.table
        if len(valuation.backtest.table)
        else pd.DataFrame(columns=["training_end", "model"]),
        "parameters": valuation.parameters,
        "new_customers": valuation.new_customers.astype({"start": str}),
        "forecast": path.add_prefix("cumulative_").reset_index().astype({"date": str}),
        "forecast_scores": pd.DataFrame(results.summary["forecast_scores"], columns=SCORE_COLUMNS),
    }
    for name, table in tables.items():
        write_csv([table], folder / f"{name}.csv")
    (folder / "report.html").write_text(page.result(), encoding="utf-8")
    for each in valuation.cohorts:
        (fits := folder / "fits" / each.cohort.key).mkdir(parents=True)
        for role, attempt in each.final.by_role.items():
            attempt.fit.save(fits / f"{role}.json")
    (folder / "fits" / "cohorts.json").write_text(results.refresh.plan.model_dump_json(indent=1), encoding="utf-8")
