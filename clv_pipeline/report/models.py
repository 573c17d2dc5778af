"""The models over all cohorts, as the report shows them."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from clv_models.estimation.fit import Fit
from clv_pipeline.report.results import Results
from clv_pipeline.stages.final import has_spread_effects, plainest_of
from clv_pipeline.stages.fitting import OK

_MOST_EFFECTS = 20
_STANDARD_ERRORS = 1.96


def holdout_totals(benchmark: pd.DataFrame) -> dict[str, Any] | None:
    """What the chosen models forecast over all tested cohorts, and what happened."""
    if "actual_total" not in benchmark:
        return None
    chosen = benchmark[benchmark["chosen"]].dropna(subset="actual_total")
    totals = chosen.filter(like="_total").sum()
    if not totals["actual_total"]:
        return None
    return totals.to_dict() | {
        "coverage": np.average(chosen["coverage"], weights=chosen["customers_tested"]),
        "customers": chosen["customers_tested"].sum(),
        "periods": (chosen["holdout_periods"].min(), chosen["holdout_periods"].max()),
        "worst": (chosen["bias"].min(), chosen["bias"].max()) if len(chosen) > 1 else None,
    }


def families(results: Results) -> list[dict[str, Any]]:
    """Each model's test over all tested cohorts, its total value, and its weight in the forecast. The best first."""
    weights: dict[str, float] = defaultdict(float)
    for each in results.cohorts:
        for name, share in (each.shares | {each.model: 1.0}).items():
            weights[name] += share * each.cohort.customers / len(results.customers)
    tested = results.benchmark[results.benchmark["status"] == OK]
    rows = []
    for name, own in tested.groupby("model"):
        if len(own) == tested["cohort"].nunique():  # on other cohorts, its errors couldn't be compared
            rmse = np.sqrt(np.average(own["rmse"] ** 2, weights=own["customers_tested"]))
            bias = own["predicted_total"].sum() / (own["actual_total"].sum() or np.nan) - 1
            total = results.summary["total_clv_by_model"].get(name)
            rows.append({"model": name, "rmse": rmse, "bias": bias, "total": total, "weight": weights[str(name)]})
    return sorted(rows, key=lambda row: row["rmse"])


def pooled_effects(results: Results) -> list[dict[str, Any]]:
    """The cohorts' estimates of each effect, averaged by their precision. The clearest come first."""
    tables = [
        _effects_on_means(plainest_of(attempt).fit)
        for each in results.cohorts
        if each.cohort.fits_itself
        for attempt in each.final.values()
    ]
    table = pd.concat(tables).query("std_error > 0").drop("purchase.season", errors="ignore")
    rows = []
    for name, own in table.groupby(level=0):
        precision = own["std_error"] ** -2
        effect, error = np.average(own["estimate"], weights=precision), precision.sum() ** -0.5
        if len(own) > 1:  # where the cohorts disagree by more than their errors, the average is less sure
            error *= max(np.sqrt(precision @ (own["estimate"] - effect) ** 2 / (len(own) - 1)), 1)
        process, _, term = str(name).partition(".")
        changes = np.expm1(np.minimum(effect + np.array([0, -1, 1]) * _STANDARD_ERRORS * error, 700))
        row = {"process": process, "term": _in_words(term), "z": abs(effect) / error}
        rows.append(row | dict(zip(("change", "low", "high"), changes, strict=True)))
    return sorted(rows, key=lambda row: -row["z"])[:_MOST_EFFECTS]


def _effects_on_means(fit: Fit) -> pd.DataFrame:
    table = fit.effects()
    if not has_spread_effects(fit):
        return table
    return table[~table.index.str.startswith("attrition.")].rename(lambda name: re.sub(r"^both\.", "purchase.", name))


def _in_words(term: str) -> str:
    level = re.fullmatch(r"(?:C\()?([^\[\]():]+)\)?\[T\.(.*)\]", term)
    return f"{level[1]}: {level[2]}" if level else f"{term}, for each unit more"
