"""The cohorts' results, put together."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clv_models.contracts.fit import pooled_fit
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.several import with_file_column
from clv_pipeline.report.cohorts import CohortResults, model_warnings, parameters_of, results_of
from clv_pipeline.report.customers import Customers
from clv_pipeline.resources.storage import Refresh
from clv_pipeline.stages.cohorts import Plan
from clv_pipeline.stages.dataset import Dataset
from clv_pipeline.stages.lineage import refusal
from clv_pipeline.stages.path import FLOWS
from clv_pipeline.stages.pictures import cohort_plot, concentration_plot
from clv_pipeline.stages.values import PURCHASES, TOTALS, forecast
from clv_pipeline.versions import versions

_MOST_ROWS_TO_SORT = 2_000_000
_TOTAL_NAMES = {"p_alive": "active_customers"}


@dataclass(frozen=True)
class Results:
    settings: Settings
    summary: dict[str, Any]
    cohorts: list[CohortResults]
    customers: Customers
    benchmark: pd.DataFrame
    parameters: pd.DataFrame
    set_aside: Callable[[], Iterator[pd.DataFrame]]
    new_customers: pd.DataFrame
    forecast: pd.DataFrame
    """By date, the purchases and revenue that are expected up to it."""
    plan: Plan
    remarks: set[str]
    """The warnings that are for an analyst, and hardly bear on the totals."""
    titles: dict[str, str]
    plots: dict[str, bytes]


def gather(refresh: Refresh, dagster_run: str) -> Results:
    settings, plan, lineage = refresh.settings, refresh.plan.cohorts, refresh.get("lineage")
    valued = [refresh.of(cohort.key).get("valued") for cohort in plan]
    samples = [refresh.of(cohort.key).table("totals") for cohort in plan]
    customers, changes = Customers(refresh), refresh.get("changes")
    # A launch can leave the asset checks out.
    if lineage["shrunk"]:
        raise BadInput(refusal(lineage["shrunk"], lineage["earlier"][-1]))
    problems = [problem for each in valued for problem in each["unvalued"] + each["money_lost"]]
    if problems := problems + customers.differences_from(refresh.input["summary"]):
        raise RuntimeError(f"The results were not published: {'; '.join(problems)}.")

    sums, level = pd.DataFrame([each["totals"] for each in valued]), settings.uncertainty.level
    cohorts = [
        results_of(refresh, cohort, _totals(sums[i : i + 1], [samples[i]], level)) for i, cohort in enumerate(plan)
    ]
    summary = refresh.input["summary"] | _totals(sums, samples, level)
    about_models = model_warnings(refresh, cohorts)
    tracking = [refresh.get("tracking_problem")] if refresh.has("tracking_problem") else []
    remarks = {*tracking, *refresh.get("new_customer_warnings"), *refresh.plan.remarks}
    remarks |= {warning for warning, matters in about_models.items() if not matters}
    summary |= {
        "warnings": [
            *lineage["warnings"],
            *changes["warnings"],
            *summary["warnings"],
            *refresh.plan.warnings,
            *refresh.get("seasons")["warnings"],
            *about_models,
            *refresh.plan.remarks,
            *refresh.get("new_customer_warnings"),
            *tracking,
        ],
        "cohorts": [
            {"cohort": each.cohort.name, "customers": each.cohort.customers, "model": each.model} | each.totals
            for each in cohorts
        ],
        "total_clv_by_model": _by_family(refresh),
        "changes": changes["moved"],
        "forecast_scores": changes["scores"],
        "time_unit": settings.data.time_unit,
        "horizon": settings.horizon,
        "input_hash": refresh.input["hash"],
        "settings_hash": settings.digest(),
        "settings": settings.model_dump(),
        "versions": versions(),
        "series": lineage["series"],
        "run_ids": {"refresh": refresh.name, "dagster": dagster_run, "mlflow": refresh.get("mlflow")},
    }
    if refresh.is_contractual:
        summary |= _at_pooled_retention(refresh.whole_dataset(), settings)
    benchmarks = sorted((each.benchmark for each in cohorts), key=lambda table: -table.shape[1])
    benchmark = pd.concat([each.benchmark for each in cohorts], ignore_index=True)[benchmarks[0].columns]
    parameters = pd.concat([table for each in cohorts for table in parameters_of(each)], ignore_index=True)
    files = customers, benchmark, parameters, partial(_set_aside, refresh), refresh.table("new_customers")
    path = sum(refresh.of(cohort.key).table("path") * sums.loc[i, FLOWS] for i, cohort in enumerate(plan))
    titles = {each.name: each.title for each in refresh.candidates}
    plots = refresh.plots("base") | concentration_plot(customers.columns([customers.value]).iloc[:, 0])
    plots |= cohort_plot(pd.DataFrame(summary["cohorts"]))
    return Results(settings, summary, cohorts, *files, path, refresh.plan, remarks, titles, plots)


def _set_aside(refresh: Refresh) -> Iterator[pd.DataFrame]:
    """In the order of the input, unless there are too many to hold."""
    parts = (refresh.log(part).table("set_aside") for part in range(refresh.input["parts"]))
    if sum(refresh.input["summary"]["rows_set_aside"].values()) <= _MOST_ROWS_TO_SORT:
        parts = (each for each in [pd.concat(parts).sort_values("line")])
    return (with_file_column(each, refresh.input["files"]) for each in parts)


def _at_pooled_retention(dataset: Dataset, settings: Settings) -> dict[str, float | None]:
    """What the common formula, with last year's one retention rate, makes of the same base."""
    base: Any = dataset.base(settings, with_covariates=False)
    fit = pooled_fit(base)
    total = forecast({PURCHASES: fit}, base, settings)["clv"].sum(min_count=1)
    return {
        "pooled_retention": float(1 - fit.params["theta"]),
        "total_clv_at_pooled_retention": None if np.isnan(total) else float(total),
    }


def _by_family(refresh: Refresh) -> dict[str, float]:
    """For the families that were fitted to every cohort."""
    tables = [refresh.of(cohort.key).table("totals_by_family")["clv"] for cohort in refresh.plan.cohorts]
    return pd.concat(tables, axis=1).sum(axis=1, skipna=False).dropna().to_dict()


def _totals(sums: pd.DataFrame, samples: list[pd.DataFrame], level: float) -> dict[str, float | None]:
    """The cohorts' draws add up: they share the model's error, and one that borrows shares its lender's samples."""
    summed = sum(samples[1:], samples[0]).astype(float)
    totals: dict[str, float | None] = {}
    for column in TOTALS:
        name, estimate = f"total_{_TOTAL_NAMES.get(column, column)}", float(sums[column].sum(min_count=1))
        draws = summed[column].dropna()
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]) if len(draws) > 1 else (np.nan, np.nan)
        if column == "p_alive" and (low, high) == (estimate, estimate):  # subscribers are simply counted
            low = high = np.nan
        figures = {name: estimate, f"{name}_low": np.minimum(low, estimate), f"{name}_high": np.maximum(high, estimate)}
        totals |= {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
    return totals
