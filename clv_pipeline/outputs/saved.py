"""Values from saved fits, with no refit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import clv_models as clv
from clv_models.workflow import PURCHASES, SPEND, CohortModels, Period, Plan
from clv_pipeline.config import MARGIN_SETTINGS, Settings
from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest.dataset import as_bad_input, open_tables, read_dataset
from clv_pipeline.ingest.features import Wanted
from clv_pipeline.ingest.layouts import NO_LAYOUT
from clv_pipeline.ingest.names import has_role
from clv_pipeline.ingest.opening import open_source
from clv_pipeline.ingest.orders import Orders, read_orders
from clv_pipeline.ingest.survey import is_header
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot

# What a run's fits mean depends on these, so they carry over unless they are set again.
_CARRIED = (
    "prediction.",
    "cohorts.split_by",
    *(f"data.{name}" for name in ("time_unit", "timezone", "extend", "signup", "start", "database")),
    *(f"data.{name}" for name in ("customers", "calendar", "panel", "price_index")),
)
_MONEY = ("amount", "quantity", "unit_price", "price")


@dataclass(frozen=True)
class Saved:
    models: CohortModels
    defaults: dict[str, Any]
    run: dict[str, Any] | None = None
    """The summary of the run that made them."""

    @classmethod
    def of_results(cls, folder: Path) -> "Saved":
        try:
            plan = Plan.model_validate_json((folder / "fits" / "cohorts.json").read_bytes())
            summary = Snapshot(folder).summary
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
        carried = {key: value for key, value in settings.items() if key.startswith(_CARRIED) and value is not None}
        return cls(CohortModels(plan.periods, fits, models, summary.get("rate_drift", 0.0)), carried, summary)

    @classmethod
    def of_files(cls, fit: Path, spend: Path | None) -> "Saved":
        if not fit.exists():
            raise BadInput(f"{fit} does not exist. Run `clv run` first, or point --fit at its results or a saved fit.")
        fits = {PURCHASES: clv.load(fit)} | ({} if spend is None else {SPEND: clv.load(spend)})
        if not isinstance(fits[PURCHASES], clv.PurchaseFit) or isinstance(fits.get(SPEND), clv.PurchaseFit):
            raise BadInput("--fit takes the fit of a purchase model, and --spend that of a spend model.")
        period = Period(name="all", segment="", first_arrival="1970-01-01", key="all")
        purchases = fits[PURCHASES]
        return cls(
            CohortModels([period], {"all": fits}, {"all": purchases.model.name}),
            {"data.time_unit": purchases.time_unit},
        )

    def reading(self, columns: list[str]) -> dict[str, Any]:
        """The settings by which a log with these columns means what the run's input did."""
        if self.run is None:
            return {}
        data = Settings.model_validate(self.run["settings"]).data.model_dump()
        optional = (*_MONEY, "email", "refund", "order_id", "seats", "trial_end")
        chosen = {
            role: data[role] for role in ("id", "date", "start_date", "end_date", *optional) if data[role] in columns
        }
        chosen |= {role: "" for role in optional if data[role] == ""}
        for name in ("keep", "drop"):
            chosen[name] = {column: values for column, values in data[name].items() if column in columns}
        chosen |= {name: data[name] for name in MARGIN_SETTINGS if data[name] in columns}
        money = [column for role, column in self.run["columns"].items() if role in _MONEY]
        if data["minor_units"] is not None and set(money) <= set(columns):
            chosen["minor_units"] = data["minor_units"]
        if data["layout"] == NO_LAYOUT:
            chosen["layout"] = NO_LAYOUT
        chosen |= {name: data[name] for name in ("kind", "notice", "records_start") if data[name] is not None}
        if data["currency"] and has_role(columns, "currency", None):
            chosen["currency"] = data["currency"]
        if not {"quantity", "unit_price"} <= chosen.keys():
            chosen = {name: value for name, value in chosen.items() if name not in ("quantity", "unit_price")}
        period = self.run["columns"].get("billing_period")
        if period in columns or (period and not has_role(columns, "billing_period", None)):
            chosen["billing_period"] = period
        return {f"data.{name}": value for name, value in chosen.items()}

    def margins(self, columns: list[str]) -> dict[str, Any]:
        """Where the run's customers had their own margins and a log with these columns has none, their mean."""
        if self.run is None or not (mean := self.run.get("mean_own_margin")):
            return {}
        data = Settings.model_validate(self.run["settings"]).data
        return {} if data.margin_column in columns else {"prediction.margin": min(mean, 1.0)}

    def settings_for(self, request: Request) -> Settings:
        """The request's, and the run's where it is silent."""
        data = request.settings(self.defaults).data
        ran = data if self.run is None else Settings.model_validate(self.run["settings"]).data
        source, _ = open_source(
            str(data.transactions), data, lambda cells: is_header(cells, data) or is_header(cells, ran)
        )
        reading = self.reading(source.columns)
        if any(getattr(data, role) is not None for role in _MONEY):
            reading = {key: value for key, value in reading.items() if key.removeprefix("data.") not in _MONEY}
        if data.margin_column or request.settings(self.defaults).prediction.margin != 1:
            return request.settings(
                self.defaults
                | {key: value for key, value in reading.items() if key.removeprefix("data.") not in MARGIN_SETTINGS}
            )
        return request.settings(self.defaults | reading | self.margins(source.columns))

    def differences(self, settings: Settings, end: pd.Timestamp) -> list[str]:
        """Warnings of what would make the scores unlike the run's values."""
        if self.run is None:
            return []
        now, then = settings.prediction.model_dump(), self.run["settings"]["prediction"]
        warnings = [
            f"prediction.{name} is {now[name]} here, but was {value} in the run."
            for name, value in then.items()
            if now[name] != value
        ]
        if settings.data.end is None and end < pd.Timestamp(as_of := self.run["as_of"]):
            warnings.append(
                f"The values are as of the log's last row, {end:%Y-%m-%d}, but the run's data went on to {as_of}. "
                "If these customers have been silent since, they are worth less: set data.end."
            )
        return warnings

    def last_day(self, settings: Settings) -> pd.Timestamp:
        with as_bad_input(settings):
            return read_orders(settings.data, {}).end

    def score(self, settings: Settings) -> tuple[pd.DataFrame, Orders]:
        """The customers of the log that the settings name, each by the fits of the cohort that they would be in."""
        with as_bad_input(settings):
            wanted = Wanted(tuple(sorted(self.models.features)))
            orders, dataset = read_dataset(settings, open_tables(settings), self.models.variables, wanted=wanted)
            if lacking := [name for name in wanted.named if dataset.members is None or name not in dataset.members]:
                orders.remarks.warn(
                    "feature_missing",
                    f"The trees learned from {listed(lacking)}, which this input lacks. That counts as a value that "
                    "they never saw, so the scores differ from the run's.",
                    settings=[],
                )
            return self.models.score(dataset, settings.options), orders
