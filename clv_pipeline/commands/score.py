"""Values for another log, from saved fits."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import clv_models as clv
from clv_models.covariates.formula import variables_of
from clv_pipeline.commands import display
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput, counted, listed
from clv_pipeline.ingest.findings import set_aside_warnings
from clv_pipeline.report.publish import write_customers
from clv_pipeline.request import Request
from clv_pipeline.stages import values
from clv_pipeline.stages.cohorts import Period, Plan, arrivals
from clv_pipeline.stages.dataset import SEGMENT, Dataset
from clv_pipeline.stages.reading import as_bad_input, open_tables, read_dataset
from clv_pipeline.stages.values import PURCHASES, SPEND
from clv_pipeline.wording import amount

# What a run's fits mean depends on these, so they carry over unless they are set again.
_CARRIED = (
    "prediction.",
    "cohorts.split_by",
    *(
        f"data.{name}"
        for name in ("time_unit", "customers", "calendar", "panel", "extend", "signup", "price_index", "start")
    ),
)


@dataclass(frozen=True)
class Saved:
    periods: list[Period]
    fits: dict[str, dict[str, Any]]
    """By cohort key and role."""
    models: dict[str, str]
    defaults: dict[str, Any]


def score_log(request: Request, fit: Path, spend: Path | None, output: Path) -> None:
    with as_bad_input(Settings()):
        saved = _load_results(fit) if fit.is_dir() else _load_files(fit, spend)
    settings = request.settings(saved.defaults)
    with as_bad_input(settings):
        orders, dataset = read_dataset(settings, open_tables(settings), _variables(saved))
        period = _nearest_periods(arrivals(dataset, settings), saved.periods)
        tables = [
            _score(dataset.only(ids), saved.periods[number], saved, settings)
            for number, ids in period.groupby(period).groups.items()
        ]
    table = values.with_segments(pd.concat(tables, ignore_index=True), dataset, settings)
    table = table.drop(columns=["clv_low", "clv_high"])
    try:
        write_customers(table, output, settings.data.time_unit)
    except OSError as error:
        raise BadInput(f"Can't write {output}: {error.strerror or error}. Choose another --output.") from error
    display.show_columns(orders.roles.as_settings())
    display.show_warnings([*orders.warnings, *set_aside_warnings(orders)])
    total = f" Their total CLV is {amount(table['clv'].sum())}." if table["clv"].notna().any() else ""
    print(f"Wrote {counted(len(table), 'customer')}, as of {dataset.end:%Y-%m-%d}, to {output}.{total}")


def _load_results(folder: Path) -> Saved:
    try:
        plan = Plan.model_validate_json((folder / "fits" / "cohorts.json").read_bytes())
        summary = json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError) as error:
        raise BadInput(
            f"{folder} holds no results of `clv run`. Point --fit at reports/latest or a saved fit."
        ) from error
    fits = {
        each.key: {file.stem: clv.load(file) for file in (folder / "fits" / each.key).glob("*.json")}
        for each in plan.cohorts
    }
    models = {each.key: shown["model"] for each, shown in zip(plan.cohorts, summary["cohorts"], strict=True)}
    settings = Settings.model_validate(summary["settings"]).flat()
    return Saved(
        plan.periods,
        fits,
        models,
        {key: value for key, value in settings.items() if key.startswith(_CARRIED) and value is not None},
    )


def _load_files(fit: Path, spend: Path | None) -> Saved:
    if not fit.exists():
        raise BadInput(f"{fit} does not exist. Run `clv run` first, or point --fit at its results or a saved fit.")
    fits = {PURCHASES: clv.load(fit)} | ({} if spend is None else {SPEND: clv.load(spend)})
    if not isinstance(fits[PURCHASES], clv.PurchaseFit) or isinstance(fits.get(SPEND), clv.PurchaseFit):
        raise BadInput("--fit takes the fit of a purchase model, and --spend that of a spend model.")
    period = Period(name="all", segment="", first_arrival="1970-01-01", key="all")
    return Saved(
        [period], {"all": fits}, {"all": fits[PURCHASES].model.name}, {"data.time_unit": fits[PURCHASES].time_unit}
    )


def _variables(saved: Saved) -> set[str]:
    purchases = (fits[PURCHASES].model._variables for fits in saved.fits.values())
    spend = variables_of(
        *(getattr(fits[SPEND].model, "formula", None) for fits in saved.fits.values() if SPEND in fits)
    )
    return spend.union(*purchases) - set(saved.periods[0].covariates)


def _nearest_periods(customers: pd.DataFrame, periods: list[Period]) -> pd.Series:
    """For each customer, the position of the last period of their segment that began by the time they came."""
    found = []
    for segment, rows in customers.groupby(SEGMENT):
        own = sorted((each.first_arrival, i) for i, each in enumerate(periods) if each.segment in (segment, ""))
        if not own:
            known = listed(sorted({each.segment for each in periods}))
            raise BadInput(f"The log has the segment {segment!r}, but the saved fits are for {known}.")
        latest = pd.DatetimeIndex([start for start, _ in own]).searchsorted(rows["first"], side="right") - 1
        found.append(pd.Series(np.array([i for _, i in own])[np.maximum(latest, 0)], index=rows.index))
    return pd.concat(found)


def _score(dataset: Dataset, period: Period, saved: Saved, settings: Settings) -> pd.DataFrame:
    if period.covariates:
        members = (
            pd.DataFrame(index=dataset.customer_ids.rename("customer_id"))
            if dataset.members is None
            else dataset.members
        )
        dataset = replace(dataset, members=members.assign(**period.covariates))
    fits, base = saved.fits[period.key], dataset.since(settings.data.start, keep_lapsed=True).base(settings)
    history = values.history_of(base, dataset, period.name, saved.models[period.key], settings)
    notes = [note for fit in fits.values() for note in fit.notes]
    table = values.value_customers(fits, {}, base, history, notes, settings).customers
    table["note"] = table["note"].str.replace(values.NO_INTERVAL, "").str.strip()
    if SPEND not in fits and not (fits[PURCHASES].model._models_spend or base._is_contractual):
        table[["expected_spend", "expected_revenue", "clv", "revenue_low", "revenue_high"]] = np.nan
        table["note"] = (table["note"] + " There is no spend fit, so there is no value.").str.strip()
    return table
