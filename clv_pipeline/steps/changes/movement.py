"""What moved the total value since the previous snapshot, and what has changed in the input."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from clv_models import Note
from clv_models.workflow import Activity
from clv_pipeline.platform.snapshots import Snapshot

_LARGE_MOVE = 0.2
_MUCH_RESTATED = 0.02
_MUCH_MORE_SET_ASIDE = 0.05


@dataclass(frozen=True)
class ValueSums:
    """Over one part's customers, or added up over all."""

    known: float
    """How many were in the previous results."""
    held: float
    """Their value then."""
    same_settings: float
    """Their value on today's data, by the previous fits and settings for prediction. NaN if that can't be had."""
    same_fits: float
    """The same, with today's settings."""
    current: float
    new: float
    """The value of the others."""

    def __add__(self, other: "ValueSums") -> "ValueSums":
        return ValueSums(*np.add(astuple(self), astuple(other)).tolist())


def movement(
    previous: Snapshot, sums: ValueSums, activity: Activity, measure: str, now: dict[str, Any], models: dict[str, str]
) -> dict[str, Any]:
    """The steps from the previous total to this one, which add up. Those that can't be told apart are None."""
    summary = previous.summary
    before = float(pd.read_parquet(previous.path / "customers.parquet", columns=[measure])[measure].sum())
    is_split = not math.isnan(sums.same_fits + sums.same_settings)
    models_before = {each["cohort"]: each["model"] for each in summary["cohorts"]}
    comparable = pd.Timestamp(now["as_of"]) >= pd.Timestamp(summary["as_of"])
    return {
        "previous": previous.name,
        "previous_as_of": summary["as_of"],
        "measure": measure,
        "before": before,
        "customers_gone": 0.0 if sums.known == summary["customers"] else sums.held - before,
        "new_customers": sums.new,
        "changed_values": (sums.same_settings if is_split else sums.current) - sums.held,
        "changed_settings": sums.same_fits - sums.same_settings if is_split else None,
        "changed_model": sums.current - sums.same_fits if is_split else None,
        "now": sums.current + sums.new,
        "customers": {"new": int(now["customers"] - sums.known), "gone": int(summary["customers"] - sums.known)},
        "restated_purchases": int(activity.past_purchases - summary["purchases"]) if comparable else None,
        "models": [
            {"cohort": name, "before": models_before[name], "now": model}
            for name, model in models.items()
            if models_before.get(name, model) != model
        ],
    }


def input_drift(restated: int, before: dict[str, Any], now: dict[str, Any]) -> list[Note]:
    """`before` and `now` are summaries, and `restated` is how many more purchases the past now has."""
    warnings, then = [], before["as_of"]
    if pd.Timestamp(now["as_of"]) < pd.Timestamp(then):
        text = f"The data end on {now['as_of']}, which is before those of the previous results, on {then}."
        warnings.append(Note("data_end_earlier", text))
    if abs(restated) > _MUCH_RESTATED * before["purchases"]:
        text = (
            f"The past has changed: up to {then} there are now {abs(restated):,} {'more' if restated > 0 else 'fewer'} "
            f"purchases than the previous input had ({abs(restated) / before['purchases']:.0%})."
        )
        warnings.append(Note("past_restated", text, purchases=restated))
    shares = [sum(each["rows_set_aside"].values()) / each["rows_read"] for each in (before, now)]
    if shares[1] - shares[0] > _MUCH_MORE_SET_ASIDE:
        text = f"The share of rows that are set aside rose from {shares[0]:.0%} to {shares[1]:.0%}."
        warnings.append(Note("more_set_aside", text, before=shares[0], now=shares[1]))
    return warnings


def model_drift(sums: ValueSums) -> list[Note]:
    if not abs(change := (sums.current - sums.same_fits) / (sums.same_fits or math.inf)) > _LARGE_MOVE:
        return []
    text = (
        f"The new models value the customers of the previous results {abs(change):.0%} "
        f"{'higher' if change > 0 else 'lower'} than the previous models do on the same data. "
        "Plan with the range of the totals, and see the report's account of what changed."
    )
    return [Note("model_drift", text, change=change)]
