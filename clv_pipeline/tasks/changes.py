"""This refresh beside the earlier snapshots of its series."""

from typing import Any

import numpy as np
import pandas as pd

from clv_models import InputError
from clv_pipeline.compute import Compute
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.values import position_in
from clv_pipeline.resources.storage import Refresh
from clv_pipeline.snapshots import Snapshot
from clv_pipeline.stages import changes
from clv_pipeline.stages.saved import Saved, base_in
from clv_pipeline.stages.values import PURCHASES, forecast

_MOST_SCORES = 260
_MOVES = ""


def compare(refresh: Refresh, compute: Compute) -> dict[str, Any]:
    """What `moved`, the `scores` of earlier forecasts, and the `warnings` of drift."""
    names, summary = refresh.get("lineage")["earlier"], refresh.input["summary"]
    earlier = [each for name in names if (each := Snapshot(refresh.workspace.reports / name)).is_whole()]
    if not (earlier := [each for each in earlier if each.summary["kind"] == summary["kind"]]):
        return {"moved": None, "scores": [], "warnings": []}
    previous = earlier[-1]
    # A score outlives its snapshot, and stands once the horizon is over.
    scores = {
        row["as_of"]: row for row in previous.summary["forecast_scores"] if pd.Timestamp(row["until"]) <= refresh.end
    }
    by_date = {each.summary["as_of"]: each for each in earlier if each.summary["as_of"][:10] < summary["as_of"][:10]}
    due = [each for date, each in by_date.items() if not scores.get(date, {}).get("complete")]

    calls = [(refresh, cohort.key, part, previous, due) for cohort, part in refresh.parts()]
    parts = list(compute.map(look_back, calls))
    sums = {name: pd.DataFrame([each[name] for each in parts]).sum(skipna=False).to_dict() for name in parts[0]}
    scores |= {each.summary["as_of"]: changes.score(each, sums[each.name], refresh.end) for each in due}
    models = {each.name: refresh.final_attempts(each)[PURCHASES].model for each in refresh.plan.cohorts}
    moved = changes.movement(previous, sums[_MOVES], _measure(refresh, previous), summary | {"models": models})
    warnings = changes.input_drift(moved, sums[_MOVES], previous.summary, summary)
    if due:
        last = max(due, key=lambda each: each.summary["as_of"])
        warnings += changes.forecast_drift(scores[last.summary["as_of"]], sums[last.name])
    return {"moved": moved, "scores": [scores[date] for date in sorted(scores)][-_MOST_SCORES:], "warnings": warnings}


def look_back(refresh: Refresh, key: str, part: int, previous: Snapshot, due: list[Snapshot]) -> dict[str, Any]:
    """One part's sums, by snapshot."""
    settings = refresh.settings
    if settings.data.start is None:
        base = refresh.base(refresh.cohort(key), part)
    else:
        base = refresh.dataset(key, part).base(settings, with_covariates=False)
    table = refresh.optional_table("prices")
    prices = None if table is None else table.set_index("date").iloc[:, 0].sort_index()
    moves = changes.activity_sums(previous, base) | _value_sums(refresh, key, part, previous)
    return {each.name: changes.outcome_sums(each, base, prices) for each in due} | {_MOVES: moves}


def _measure(refresh: Refresh, previous: Snapshot) -> str:
    has_money = None not in (refresh.input["summary"]["revenue"], previous.summary["revenue"])
    return "clv" if has_money else "discounted_purchases"


def _value_sums(refresh: Refresh, key: str, part: int, previous: Snapshot) -> dict[str, float]:
    measure = _measure(refresh, previous)
    now = refresh.part(key, part).table("values", ["customer_id", measure])
    then = pd.read_parquet(previous.path / "customers.parquet", columns=["customer_id", "cohort", measure])
    row = position_in(then["customer_id"], now["customer_id"])
    then, is_known = then[row >= 0], np.isin(np.arange(len(now)), row)
    try:
        same_settings, same_fits = _by_previous_fits(refresh, key, part, previous, then)[measure]
    except (InputError, BadInput):  # as for another time unit, or a covariate that is gone
        same_settings = same_fits = np.nan
    return {
        "known": len(then),
        "held": then[measure].sum(),
        "same_settings": same_settings,
        "same_fits": same_fits,
        "current": now[measure][is_known].sum(),
        "new": now[measure][~is_known].sum(),
    }


def _by_previous_fits(refresh: Refresh, key: str, part: int, previous: Snapshot, then: pd.DataFrame) -> pd.DataFrame:
    """The known customers' totals on today's data: with the previous settings for prediction, and with today's."""
    settings, saved = refresh.settings, Saved.of_results(previous.path)
    before = Settings.model_validate(previous.summary["settings"])
    if before.data.time_unit != settings.data.time_unit:
        raise BadInput("The time unit has changed.")
    both = settings.model_copy(update={"prediction": before.prediction}), settings
    totals = pd.DataFrame(0.0, [0, 1], ["clv", "discounted_purchases"])
    for period in (each for each in saved.periods if each.name in set(then["cohort"].unique())):
        ids = pd.Index(then["customer_id"][then["cohort"] == period.name])
        if period.covariates:
            base = base_in(period, refresh.dataset(key, part).only(ids), settings)
        else:
            whole = refresh.base(refresh.cohort(key), part, everybody=True)
            base = whole._only(position_in(whole.ids, ids) >= 0)
        first = forecast(saved.fits[period.key], base, both[0])[totals.columns].sum()
        is_same = before.prediction == settings.prediction
        second = first if is_same else forecast(saved.fits[period.key], base, both[1])[totals.columns].sum()
        totals += pd.DataFrame([first, second])
    return totals
