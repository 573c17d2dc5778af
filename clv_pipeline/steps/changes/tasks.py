"""The earlier snapshots' forecasts scored, and the previous one's value traced to today's."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from clv_models import InputError, workflow
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.saved import Saved
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.records import Changes, Lineage
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.steps.changes.movement import ValueSums, input_drift, model_drift, movement

_MOST_SCORES = 260
_OF_A_FORECAST = ["customer_id", "p_alive", "expected_purchases", "purchases_low", "purchases_high"]


@dataclass(frozen=True)
class _LookBack:
    """One part's sums, which add up."""

    outcomes: list[workflow.Outcome]
    """For each snapshot that is due to be scored."""
    activity: workflow.Activity
    values: ValueSums

    def __add__(self, other: "_LookBack") -> "_LookBack":
        outcomes = list(map(add, self.outcomes, other.outcomes))
        return _LookBack(outcomes, self.activity + other.activity, self.values + other.values)


def compare(refresh: Refresh, compute: Compute) -> Changes:
    now, snapshots = (
        refresh.intake.summary,
        map(Snapshot, (refresh.workspace.reports / each for each in refresh.load(Lineage).earlier)),
    )
    if not (earlier := [each for each in snapshots if each.is_whole() and each.summary["kind"] == now["kind"]]):
        return Changes()
    previous = earlier[-1]
    # A score outlives its snapshot, and stands once the horizon is over.
    scores = {
        row["as_of"]: row for row in previous.summary["forecast_scores"] if pd.Timestamp(row["until"]) <= refresh.end
    }
    by_date = {each.summary["as_of"]: each for each in earlier if each.summary["as_of"][:10] < now["as_of"][:10]}
    due = [each for date, each in sorted(by_date.items()) if not scores.get(date, {}).get("complete")]
    calls = [(refresh, cohort.key, part, previous, due) for cohort, part in refresh.plan.parts()]
    sums = reduce(add, compute.map(look_back, calls))

    models = {each.name: refresh.final_fits(each).purchases.model for each in refresh.plan.cohorts}
    moved = movement(previous, sums.values, sums.activity, _measure(refresh, previous), now, models)
    warnings = input_drift(moved["restated_purchases"] or 0, previous.summary, now)
    warnings += workflow.arrival_drift(sums.activity, now["first_date"], previous.summary["as_of"], refresh.end)
    warnings += model_drift(sums.values)
    for snapshot, outcome in zip(due, sums.outcomes, strict=True):
        forecast = _forecast_of(snapshot)
        scores[forecast.as_of] = {"snapshot": snapshot.name} | forecast.score(outcome, refresh.end)
        if snapshot is due[-1]:
            warnings += forecast.drift(outcome, refresh.end)
    return Changes(moved=moved, scores=[scores[date] for date in sorted(scores)][-_MOST_SCORES:], warnings=warnings)


def _forecast_of(snapshot: Snapshot) -> workflow.EarlierForecast:
    return workflow.EarlierForecast(
        as_of=snapshot.summary["as_of"],
        customers=pd.read_parquet(snapshot.path / "customers.parquet", columns=_OF_A_FORECAST),
        path=pd.read_csv(snapshot.path / "forecast.csv", parse_dates=["date"], date_format="ISO8601"),
        is_deflated=bool(snapshot.summary["settings"]["data"]["price_index"]),
    )


def look_back(refresh: Refresh, key: str, part: int, previous: Snapshot, due: list[Snapshot]) -> _LookBack:
    dataset = refresh.dataset(key, part)
    base = dataset.base(refresh.options, with_covariates=False)
    return _LookBack(
        [_forecast_of(each).outcome_in(base, dataset.prices) for each in due],
        workflow.activity_around(base, previous.summary["as_of"]),
        _value_sums(
            refresh, refresh.values(key, part, ["customer_id", _measure(refresh, previous)]), dataset, previous
        ),
    )


def _measure(refresh: Refresh, previous: Snapshot) -> str:
    has_money = None not in (refresh.intake.summary["revenue"], previous.summary["revenue"])
    return "clv" if has_money else "discounted_purchases"


def _value_sums(refresh: Refresh, now: pd.DataFrame, dataset: workflow.Dataset, previous: Snapshot) -> ValueSums:
    measure = _measure(refresh, previous)
    then = pd.read_parquet(previous.path / "customers.parquet", columns=["customer_id", "cohort", measure])
    row = workflow.position_in(then["customer_id"], now["customer_id"])
    then, is_known = then[row >= 0], np.isin(np.arange(len(now)), row)
    same_settings, same_fits = _by_previous_fits(refresh, dataset, previous, then, measure)
    return ValueSums(
        known=len(then),
        held=float(then[measure].sum()),
        same_settings=same_settings,
        same_fits=same_fits,
        current=float(now[measure][is_known].sum()),
        new=float(now[measure][~is_known].sum()),
    )


def _by_previous_fits(
    refresh: Refresh, dataset: workflow.Dataset, previous: Snapshot, then: pd.DataFrame, measure: str
) -> list[float]:
    """The known customers' totals on today's data: with the previous settings for prediction, and with today's."""
    options, before = refresh.options, Settings.model_validate(previous.summary["settings"])
    if before.data.time_unit != options.time_unit or before.data.margin_column != refresh.settings.data.margin_column:
        return [np.nan, np.nan]
    both = [options.model_copy(update={"prediction": before.prediction}), options]
    try:
        totals = Saved.of_results(previous.path).models.totals(dataset, then.set_index("customer_id")["cohort"], both)
    except (InputError, BadInput):  # as where a covariate is gone
        return [np.nan, np.nan]
    return totals[measure].tolist()
