"""All that a snapshot is made of."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import clv_models as clv
from clv_models.workflow import PURCHASES, SPEND, WHOLE, WHOLE_BASE, CustomerTable, Summary, rank_warnings, summarise
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.several import with_file_column
from clv_pipeline.outputs.rendering import rendered
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.records import Audit, Changes, Lineage, MlflowProblem, MlflowRun
from clv_pipeline.platform.refresh import BACKTEST, FINAL, HOLDOUT, Refresh
from clv_pipeline.platform.versions import versions

_MOST_ROWS_TO_SORT = 2_000_000


@dataclass(frozen=True)
class Results:
    refresh: Refresh
    valuation: Summary
    customers: CustomerTable
    summary: dict[str, Any]
    """As in `summary.json`."""
    compute: Compute

    @property
    def value(self) -> str:
        """The column that ranks customers."""
        return "discounted_purchases" if self.summary["revenue"] is None else "clv"

    def plots(self) -> dict[str, bytes]:
        values = self.customers.columns([self.value])[self.value].reset_index(drop=True)
        backtest = {f"backtest_{name}": image for name, image in self.refresh.of(WHOLE).plots(BACKTEST).items()}
        cohorts = self.valuation.cohort_table().assign(cohort=[each.cohort.label for each in self.valuation.cohorts])
        of_values = self.compute.run(_plot_values, values, cohorts)
        return self.refresh.folder.plots("base") | backtest | of_values

    def plots_of(self, key: str, chosen: str) -> dict[str, bytes]:
        names = f"{HOLDOUT}/{WHOLE_BASE}", f"{HOLDOUT}/{chosen}", f"{FINAL}/{PURCHASES}", f"{FINAL}/{SPEND}"
        return {plot: image for name in names for plot, image in self.refresh.of(key).plots(name).items()}

    def set_aside(self) -> Iterator[pd.DataFrame]:
        """In the order of the input, unless there are too many to hold."""
        intake = self.refresh.intake
        parts = (self.refresh.log(part).table("set_aside") for part in range(intake.parts))
        if sum(intake.summary["rows_set_aside"].values()) <= _MOST_ROWS_TO_SORT:
            parts = (each for each in [pd.concat(parts).sort_values("line")])
        return (with_file_column(each, intake.files) for each in parts)


def _plot_values(values: pd.Series, cohorts: pd.DataFrame) -> dict[str, bytes]:
    return rendered(clv.plots.of_values(values, cohorts))


def gather(refresh: Refresh, dagster_run: str, compute: Compute) -> Results:
    settings, intake = refresh.settings, refresh.intake
    lineage, changes, customers = refresh.load(Lineage), refresh.load(Changes), CustomerTable(refresh)
    _refuse_if_unsound(refresh, lineage, customers)
    valuation = summarise(refresh)
    notes = [*lineage.warnings, *changes.warnings, *intake.warnings, *valuation.warnings]
    if refresh.has(MlflowProblem):
        notes.append(refresh.load(MlflowProblem).warning)
    warnings, remarks = rank_warnings(notes, intake.summary["revenue"])
    backtest, business = valuation.backtest, valuation.business
    summary = intake.summary | valuation.totals
    summary |= {
        "warnings": [str(each) for each in warnings],
        "remarks": [str(each) for each in remarks],
        "backtest": _records(backtest.table[backtest.table["chosen"]].drop(columns=["chosen", "weight"]))
        if len(backtest.table)
        else [],
        "backtest_by_year": [] if backtest.by_year is None else _records(backtest.by_year.reset_index()),
        "worth_by_years": business.worth,
        "acquisition": business.acquisition.method,
        "break_even": _records(business.break_even.reset_index()),
        "business_backtest": _records(business.backtest.table),
        "budget_by_hand": business.backtest.budget,
        "mean_own_margin": _mean_own_margin(customers) if settings.data.margin_column else None,
        "spend_model": backtest.spend if refresh.business.buys_at_will else None,
        "rate_drift": backtest.drift,
        "cohorts": [
            {"cohort": each.cohort.name, "customers": each.cohort.customers, "model": each.model} | each.totals
            for each in valuation.cohorts
        ],
        "total_clv_by_model": valuation.total_clv_by_model,
        "changes": changes.moved,
        "forecast_scores": changes.scores,
        "time_unit": settings.data.time_unit,
        "horizon": settings.horizon,
        "input_hash": intake.hash,
        "settings_hash": settings.digest(),
        "settings": settings.model_dump(),
        "versions": versions(),
        "series": lineage.series,
        "run_ids": {"refresh": refresh.name, "dagster": dagster_run, "mlflow": refresh.load(MlflowRun).id},
    }
    return Results(refresh, valuation, customers, summary | valuation.common_formula, compute)


def _mean_own_margin(customers: CustomerTable) -> float:
    table = customers.columns(["margin", "expected_revenue"])
    return float(np.average(table["margin"].clip(lower=0), weights=table["expected_revenue"] + 1e-12))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(table.to_json(orient="records", double_precision=15))


def _refuse_if_unsound(refresh: Refresh, lineage: Lineage, customers: CustomerTable) -> None:
    """A launch can leave the asset checks out. And they judge each cohort alone, where this is the whole."""
    if lineage.shrunk:
        raise BadInput(lineage.refusal)
    audits = [refresh.load(Audit, cohort.key, str(part)) for cohort, part in refresh.plan.parts()]
    problems, read = [problem for each in audits for problem in each.unvalued + each.money_lost], refresh.intake.summary
    if len(customers) != read["customers"]:
        problems.append(f"{len(customers):,} customers were valued, but the input has {read['customers']:,}")
    revenue, expected = customers.columns(["revenue"])["revenue"], read["revenue"]
    if expected is not None and not math.isclose(revenue.sum(), expected, abs_tol=1e-9 * revenue.abs().sum()):
        problems.append(f"the customers' revenue is {revenue.sum():,.2f}, but the input's is {expected:,.2f}")
    if problems:
        raise RuntimeError(f"The results were not published: {'; '.join(problems)}.")
