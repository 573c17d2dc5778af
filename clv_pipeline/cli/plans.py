"""`clv scenario --plan`: several plans, each with its cost, ranked by net gain."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from clv_pipeline.cli import display
from clv_pipeline.cli.published import published_refresh
from clv_pipeline.cli.scenario import compared, scenario_settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.tables import Table, has_customer_column
from clv_pipeline.outputs.wording import amount, span
from clv_pipeline.platform.workspace import Workspace


def show_plans(
    workspace: Workspace, plans: Sequence[str], model: str | None, overrides: tuple[str, ...], as_json: bool
) -> None:
    costs, refresh = [_file_and_cost(each) for each in plans], published_refresh(workspace)
    if refresh.intake.summary["revenue"] is None:
        raise BadInput("A net gain needs amounts, and the last run had none. Use --calendar or --panel.")
    settings, rows, warnings = scenario_settings(refresh, overrides), [], list[str]()
    for file, cost in costs:
        kind = "panel" if has_customer_column(file, settings.data) else "calendar"
        scenario = compared(refresh, {kind: Table(file, kind, settings.data)}, model, settings)
        changes, gain = scenario.table["change"], scenario.table.loc["clv"]
        row = {"plan": file, "cost": cost, "purchases": changes["expected_purchases"]}
        row |= {"revenue": changes["expected_revenue"], "gain": gain["change"]}
        rows.append(row | {f"net_gain{end}": gain[f"change{end}"] - cost for end in ("", "_low", "_high")})
        warnings += [str(each) for each in scenario.warnings]
    table = pd.DataFrame(rows).sort_values("net_gain", ascending=False, kind="stable")
    warnings = list(dict.fromkeys(warnings))
    if settings.prediction.margin == 1 and not settings.data.margin_setting:
        warnings.append("No margin is set, so all further revenue counts as gain. Add --set prediction.margin=SHARE.")
    if as_json:
        print(json.dumps({"plans": json.loads(table.to_json(orient="records")), "warnings": warnings}, indent=2))
    else:
        _print(table, span(settings.horizon, settings.data.time_unit), settings.uncertainty.level)
        display.show_warnings(warnings)


def _file_and_cost(plan: str) -> tuple[str, float]:
    file, _, text = plan.rpartition("=")
    try:
        cost = float(text) if file else math.nan
    except ValueError:
        cost = math.nan
    if not math.isfinite(cost):
        raise BadInput(f"--plan {plan} needs a file and its cost, as in --plan sale.csv=5000.")
    if cost < 0:
        raise BadInput(f"--plan {plan} has a negative cost. Give what the plan costs, which may be 0.")
    return str(Path(file)), cost


def _print(table: pd.DataFrame, ahead: str, level: float) -> None:
    titles = {"revenue": f"More revenue, {ahead}", "gain": "More value", "cost": "Cost", "net_gain": "Net gain"}
    shown = table.set_index("plan").rename_axis(None).map(amount)
    interval = shown["net_gain_low"] + " to " + shown["net_gain_high"]
    print(
        shown[list(titles)]
        .rename(columns=titles)
        .assign(**{f"{level * 100:g}% interval": interval})
        .to_string(col_space=12)
    )
    best = table.iloc[0]
    print(f"\n{best['plan']} gains most." if best["net_gain"] > 0 else "\nNo plan gains more than it costs.")
    print("The gain is the change in today's customers' value, after the margin and discounted.")
