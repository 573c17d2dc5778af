"""`clv explain`: one customer of the last run, in words and in a picture."""

import json
from pathlib import Path

import pandas as pd

import clv_models as clv
from clv_pipeline.business import BUSINESSES
from clv_pipeline.cli.published import published_refresh
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest.dataset import as_bad_input
from clv_pipeline.outputs.wording import amount, horizon_in_words, money, percent
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.workspace import Workspace

_MOST_PURCHASES, _CHANCES_SHOWN = 10, 6


def show_story(workspace: Workspace, customer: str, plot: Path | None, as_json: bool) -> None:
    refresh = published_refresh(workspace)
    with as_bad_input(refresh.settings):
        story = clv.workflow.explain_customer(refresh, customer)
    if as_json:
        print(json.dumps(_as_data(story), indent=2))
    else:
        _print(story, refresh)
    if plot is not None:
        try:
            clv.plots.story(story, currency=refresh.intake.summary.get("currency")).savefig(plot, dpi=130)
        except OSError as error:
            raise BadInput(f"Can't write {plot}: {error.strerror}. Choose another --plot.") from error


def _as_data(story: clv.Story) -> dict[str, object]:
    tables = {name: getattr(story, name).reset_index() for name in ("purchases", "p_alive", "forecast", "factors")}
    data = {name: json.loads(table.to_json(orient="records", date_format="iso")) for name, table in tables.items()}
    return {"customer_id": story.values.name, "values": json.loads(story.values.to_json(date_format="iso")), **data}


def _print(story: clv.Story, refresh: Refresh) -> None:
    row, settings, noun = story.values, refresh.settings, BUSINESSES[refresh.kind].purchase
    ahead, has_amounts = horizon_in_words(settings), pd.notna(row["clv"])

    def sum_of(name: str) -> str:
        return money(amount(row[name]), refresh.intake.summary.get("currency"))

    past, coming = counted(row["purchases"], noun), f"{row['expected_purchases']:.1f} {noun}s"
    lines = {
        "Customer": f"{row.name}: {row['status']}, and {percent(row['p_alive'])} likely to be active",
        "So far": past + (f" for {sum_of('revenue')}, a value of {sum_of('value_so_far')}" if has_amounts else ""),
        "Forecast": f"{coming} ({row['purchases_low']} to {row['purchases_high']}) in the next {ahead}"
        + (f", for {sum_of('expected_revenue')}" if has_amounts else ""),
        "Next": f"No {noun} is likely in the next {ahead}"
        if pd.isna(row["next_purchase"])
        else f"A {noun} by {row['next_purchase']:%Y-%m-%d} is at least as likely as not",
    }
    if has_amounts:
        lines["Value"] = f"{sum_of('clv')} to come, or {story.factors['ratio'].prod():.2f} times the average customer's"
    if row["note"]:
        lines["Note"] = row["note"]
    print("\n".join(f"{label:<11}{text}" for label, text in lines.items()))
    print(f"\nThe value is the product of these:\n{_factors(story.factors)}")
    latest = story.purchases.tail(_MOST_PURCHASES)
    print(f"\n{'The latest ' + noun if len(latest) < len(story.purchases) else noun.capitalize()}s:")
    print("\n".join(f"  {date:%Y-%m-%d}  {amount(paid) if has_amounts else '':>10}" for date, paid in latest.items()))
    past_chances = story.p_alive[: refresh.end]
    dates = pd.date_range(past_chances.index[0], past_chances.index[-1], periods=_CHANCES_SHOWN)
    shown = past_chances.index[past_chances.index.get_indexer(dates, method="nearest")].append(story.p_alive.index[-1:])
    print("\nThe chance of being active, and last as it is expected to be:")
    print("\n".join(f"  {date:%Y-%m-%d}  {percent(story.p_alive[date]):>10}" for date in shown.unique()))


def _factors(factors: pd.DataFrame) -> str:
    rows = {
        f"  {clv.Story.FACTORS[str(name)]}": {
            "This customer": (percent if name in ("p_alive", "margin") else amount)(row["customer"]),
            "The average": (percent if name in ("p_alive", "margin") else amount)(row["average"]),
            "Ratio": "–" if pd.isna(row["ratio"]) else f"{row['ratio']:.2f}",
        }
        for name, row in factors.iterrows()
    }
    return pd.DataFrame(rows).T.to_string(col_space=13)
