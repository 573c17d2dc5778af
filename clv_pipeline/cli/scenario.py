"""`clv scenario`: what a plan changes in the last run's totals."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from clv_models.workflow import Scenario, compare_with_plan
from clv_pipeline.cli import display
from clv_pipeline.cli.published import published_refresh
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.tables import Table
from clv_pipeline.outputs.wording import amount, percent, span
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace

_CHANGEABLE = ("prediction.", "uncertainty.", "seed")


def show_scenario(
    workspace: Workspace, files: Mapping[str, Path | None], model: str | None, overrides: tuple[str, ...], as_json: bool
) -> None:
    refresh = published_refresh(workspace)
    settings = scenario_settings(refresh, overrides)
    tables = {kind: Table(str(file), kind, settings.data) for kind, file in files.items() if file is not None}
    if not tables:
        raise BadInput(
            "A scenario needs a plan. Give --calendar or --panel with the planned rows, or --plan FILE=COST."
        )
    scenario = compared(refresh, tables, model, settings)
    plan_ends, warnings = f"{scenario.plan_ends:%Y-%m-%d}", [str(each) for each in scenario.warnings]
    if as_json:
        figures = json.loads(scenario.table.to_json(orient="index"))
        print(json.dumps(figures | {"plan_ends": plan_ends, "models": scenario.models, "warnings": warnings}, indent=2))
    else:
        _print(scenario.table, scenario.models, plan_ends, settings)
        display.show_warnings(warnings)


def scenario_settings(refresh: Refresh, overrides: tuple[str, ...]) -> Settings:
    if fixed := [each for each in overrides if not each.startswith(_CHANGEABLE)]:
        raise BadInput(f"--set {fixed[0]}: a scenario can change only seed, prediction and uncertainty. Use `clv run`.")
    return Request(".", overrides=overrides).settings(refresh.settings.flat())


def compared(refresh: Refresh, tables: Mapping[str, Table], model: str | None, settings: Settings) -> Scenario:
    plans = {kind: table.read(table.columns) for kind, table in tables.items()}
    if "panel" in plans and not plans["panel"]["customer_id"].isin(refresh.folder.table("arrivals", []).index).any():
        raise BadInput(f"{tables['panel'].file} names none of the customers. Check its ids.")
    return compare_with_plan(refresh, plans, model, settings.options)


def _print(table: pd.DataFrame, models: Mapping[str, str], plan_ends: str, settings: Settings) -> None:
    ahead = span(settings.horizon, settings.data.time_unit)
    titles = {"expected_purchases": f"Purchases, {ahead}", "expected_revenue": f"Revenue, {ahead}", "clv": "Total CLV"}
    interval = f"{settings.uncertainty.level * 100:g}% interval"
    rows = {
        title: {
            "As it is": amount(row["baseline"]),
            "With the plan": amount(row["scenario"]),
            "Change": f"{amount(row['change'])} ({percent(row['change'] / row['baseline'], signed=True)})",
            interval: f"{amount(row['change_low'])} to {amount(row['change_high'])}",
        }
        for name, title in titles.items()
        if name in table.index and (row := table.loc[name])["baseline"]
    }
    print(pd.DataFrame(rows).T.to_string(col_space=16))
    print(f"\nThe plan's last row holds until {plan_ends}.")
    print(f"By {', '.join(dict.fromkeys(models.values()))}, for today's customers, and before the plan's own cost.")
