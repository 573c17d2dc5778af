"""Read and validate the input, and say what it holds."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from clv_models import Note, workflow
from clv_models.workflow import Dataset
from clv_pipeline.business import BUSINESSES
from clv_pipeline.config import Models, Settings
from clv_pipeline.errors import BadInput, listed
from clv_pipeline.ingest.account import tidy
from clv_pipeline.ingest.acquisition import channel_column, open_acquisition_tables, read_totals
from clv_pipeline.ingest.buckets import Spread
from clv_pipeline.ingest.dataset import as_bad_input, open_tables, read_dataset
from clv_pipeline.ingest.features import Wanted
from clv_pipeline.ingest.opening import Version
from clv_pipeline.ingest.orders import Orders
from clv_pipeline.ingest.tables import Table
from clv_pipeline.platform.compute import Compute


@dataclass(frozen=True)
class Ingested:
    orders: Orders
    dataset: Dataset
    arrivals: pd.DataFrame
    table_columns: dict[str, list[str]]
    summary: dict[str, Any]
    """What `clv check --json` prints."""
    notes: list[Note]
    """The summary's warnings, with their codes and fields."""
    settings: Settings
    """With what the data settle."""
    versions: dict[str, Version]
    """Of each input, by its setting."""

    @property
    def hash(self) -> str:
        return joint_hash(each.hash for each in self.versions.values())


def joint_hash(hashes: Iterable[str]) -> str:
    first, *others = hashes
    return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first


def ingest(
    settings: Settings, scratch: Path | None = None, compute: Compute | None = None, to_run: bool = False
) -> Ingested:
    """With a `scratch` folder, a large log is read in parts, which stay there. Only a run reads automatic features."""
    spread = None if scratch is None else Spread(compute or Compute(), scratch, settings.compute.customers_per_task)
    tables = open_tables(settings)
    about_acquisition = open_acquisition_tables(settings.data)
    channel = next(filter(None, (channel_column(table, kind) for kind, table in about_acquisition.items())), None)
    # A customer's margin is no covariate.
    columns = {kind: [name for name in table.columns if name != settings.data.margin] for kind, table in tables.items()}
    orders, dataset, formulas = _read(settings, tables, columns, spread, to_run, channel)
    business, given = BUSINESSES[dataset.kind], settings
    settings = business.settled(settings, orders, dataset)
    if settings.cohorts != given.cohorts:  # the cohorts are split by one more column
        orders, dataset, formulas = _read(settings, tables, columns, spread, to_run, channel)
    dataset = replace(dataset, **{kind: read_totals(table, kind) for kind, table in about_acquisition.items()})
    found, known = business.examine(orders, dataset, settings), orders.profile.customers
    customers = workflow.arrivals_of(known, dataset.members)
    customers["part"] = (
        known["part"] if dataset.members is None else known["part"].reindex(customers.index, fill_value=0)
    )
    with as_bad_input(settings):  # a split outside the data, or too many cohorts, is refused here
        first = max(found.start, pd.Timestamp(settings.data.start or found.start))
        workflow.given_split(settings.options, first, orders.end)
        workflow.cohort_names(customers, settings.options)
        about_spend = workflow.check_acquisition(dataset, customers, settings.options)

    def text(moment: pd.Timestamp) -> str:
        return moment.isoformat() if settings.data.time_unit == "hour" else f"{moment:%Y-%m-%d}"

    summary = {
        "files_read": max(len(orders.files), 1),
        "rows_read": orders.rows_read,
        "rows_set_aside": orders.rows_set_aside,
        "customers": len(customers),
        **found.figures,
        "purchases": found.purchases,
        "revenue": float(f"{found.revenue:.14g}") if "amount" in dataset.orders else None,
        "first_date": text(found.start),
        "as_of": text(orders.end),
        "kind": dataset.kind,
        "columns": orders.roles.as_settings() | found.settings,
        **_as_read(orders),
        "formulas": formulas,
        "warnings": [str(each) for each in (*found.warnings, *(() if to_run else about_spend))],  # a run finds them too
    }
    if to_run:
        summary["features"] = _features(dataset, settings.options)
    versions = {"transactions": orders.version} | {
        kind: table.version() for kind, table in (tables | about_acquisition).items()
    }
    notes = [each.reworded(each, settings=each.fields.get("settings", [])) for each in found.warnings]
    return Ingested(orders, dataset, customers, columns, summary, notes, settings, versions)


def _as_read(orders: Orders) -> dict[str, Any]:
    """What the reader did, in words and in money."""
    money, account, units = orders.roles.money, orders.account, orders.reading.units
    has_sums = bool(money) and orders.roles.end is None
    return {
        "currency": (units.usual_currency or units.sign or None) if money else None,
        "layout": orders.reading.layout,
        "notes": orders.remarks.notes,
        "money_set_aside": {reason: tidy(each.money) for reason, each in sorted(account.set_aside.items())},
        "gross_to_revenue": account.steps(" times ".join(map(repr, money))) if has_sums else [],
    }


def _read(
    settings: Settings,
    tables: dict[str, Table],
    columns: dict[str, list[str]],
    spread: Spread | None,
    to_run: bool,
    channel: str | None,
) -> tuple[Orders, Dataset, dict[str, str]]:
    """Also the default model's formulas. Whatever would stop a model on the whole base is refused here."""
    options, wanted = settings.options, Wanted()
    if (to_run or workflow.features_named(options)) and (
        workflow.takes_features(options, "orders") or workflow.takes_features(options, "subscriptions")
    ):
        is_automatic = to_run and options.models.features == "auto"
        wanted = Wanted(
            tuple(workflow.features_named(options)),
            is_automatic,
            {*workflow.reserved_columns(options), settings.data.margin_column or ""},
        )
    if not tables and settings.models == Models():
        return *read_dataset(settings, tables, set(), spread, wanted, channel), {}
    with as_bad_input(settings):
        orders, dataset = read_dataset(
            settings, tables, workflow.variables_named(options, columns), spread, wanted, channel
        )
        if lost := [name for name in wanted.named if dataset.members is None or name not in dataset.members]:
            raise BadInput(
                f"models.features names {lost[0]!r}, but no such column can be read from the customer table or the "
                f"orders. They have {listed([*columns.get('customers', []), *orders.reading.columns])}."
            )
        orders.remarks.add_warnings(workflow.check_models(_first_part(orders, dataset), columns, options))
        return orders, dataset, workflow.default_formulas(dataset, columns, options)


def _features(dataset: Dataset, options: workflow.Options) -> list[str]:
    """The columns that are offered to the families that take features."""
    if dataset.members is None or not workflow.takes_features(options, dataset.kind):
        return []
    if options.models.features != "auto":
        return sorted(set(options.models.features))
    return sorted(set(dataset.members) - {workflow.SEGMENT, workflow.SIGNUP, workflow.MARGIN, workflow.CHANNEL})


def _first_part(orders: Orders, dataset: Dataset) -> Dataset:
    if not isinstance(file := orders.parts[0].table, Path):
        return dataset
    rows = pd.read_parquet(file)
    return replace(dataset, orders=rows).only(pd.Index(rows["customer_id"].unique()))
