"""A base turned back into frames, so that the library and the pipeline work on the very same data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from clv_models.contracts.base import ContractBase
from clv_models.contracts.billing import NEVER
from clv_models.contracts.terms import DAYS
from clv_models.customers.base import CustomerBase
from clv_models.customers.schedule import Schedule
from clv_models.errors import InputError
from clv_models.wording import listed
from clv_models.workflow.candidates import reserved_columns, takes_features
from clv_models.workflow.dataset import CHANNEL, MARGIN, SEGMENT, SIGNUP, Dataset, Kind, segment_names
from clv_models.workflow.features import as_features, features_named, is_safe_name
from clv_models.workflow.future.costs import channel_column, channel_names
from clv_models.workflow.options import Options

_PURPOSE = "A valuation"
PLAN = "period"
"""The name by which the cohorts of subscriptions can be split by their first billing period."""


def options_for(base: CustomerBase, options: Options) -> Options:
    """The options, with those that were settled when the base was made."""
    watched_from = base._watched_from if isinstance(base, ContractBase) else None
    settled = {
        "time_unit": base.time_unit,
        "extend": base._covariates.extend,
        "records_start": None if watched_from is None else DAYS.text(watched_from),
    }
    return options.model_copy(update=settled)


def columns_of(base: CustomerBase) -> dict[str, list[str]]:
    """The covariates in each of the base's tables."""
    covariates = base._covariates
    tables = {"customers": covariates.static} | {each.name: each.values for each in covariates.schedules}
    return {name: list(table.columns) for name, table in tables.items() if len(table.columns)}


def rows_of(base: CustomerBase) -> Dataset:
    """The base's orders or subscriptions, with no covariates."""
    if (base.weights != 1).any():
        raise InputError(
            f"{_PURPOSE} needs one row for each customer, and this base has weights.", code="weighted_base"
        )
    if isinstance(base, ContractBase):
        return Dataset(base.end, _subscriptions(base))
    return Dataset(base.end, _orders(base), _signups(base), prices=_price_levels(base))


def features_of(base: CustomerBase, kind: Kind, options: Options, variables: Collection[str]) -> list[str]:
    """The static covariates that `models.features` stands for. `variables` are those that formulas name."""
    if not takes_features(options, kind):
        return []
    static = base._covariates.static
    if unknown := [name for name in features_named(options) if name not in static]:
        raise InputError(
            f"features names {unknown[0]!r}, which is not in the base's customer table. Add it with "
            f"`with_covariates`. The table has {listed(static.columns) or 'no columns'}.",
            code="bad_argument",
            argument="features",
        )
    if options.models.features != "auto":
        return sorted(set(options.models.features))
    reserved = reserved_columns(options)
    safe = [name for name in static if name in variables or (is_safe_name(name) and name not in reserved)]
    return sorted(as_features(static[safe], variables))


def with_tables(dataset: Dataset, base: CustomerBase, variables: Collection[str], split_by: list[str]) -> Dataset:
    """The data set with the base's covariates that the models use, and each customer's segment."""
    ids = text_ids(base)
    static = base._covariates.static.set_axis(ids)
    members = _plain(static[[name for name in static if name in variables]])
    if split_by:
        if "period" in dataset.orders and PLAN not in static:
            firsts = dataset.orders.sort_values(["date", "period"]).drop_duplicates("customer_id")
            static = static.assign(**{PLAN: firsts.set_index("customer_id")["period"]})
        if unknown := [name for name in split_by if name not in static]:
            raise InputError(
                f"split_by names {unknown[0]!r}, which is not in the base's customer table. Add it with "
                f"`with_covariates`. The table has {listed(static.columns) or 'no columns'}.",
                code="bad_argument",
                argument="split_by",
            )
        members[SEGMENT] = segment_names(static[split_by])
    if dataset.members is not None:
        members = members.join(dataset.members)
    varying = {each.name: _table(each, base, variables) for each in base._covariates.holding(list(variables))}
    has_members = len(members.columns) > 0
    return Dataset(
        dataset.end,
        dataset.orders,
        members if has_members else None,
        varying.get("calendar"),
        varying.get("panel"),
        dataset.prices,
    )


def with_money(
    dataset: Dataset,
    base: CustomerBase,
    margins: pd.Series | None,
    spend: pd.DataFrame | None,
    plan: pd.DataFrame | None,
) -> Dataset:
    """The data set with the customers' own margins, and with the tables about acquisition and the channels."""
    columns, static = {}, base._covariates.static
    if margins is not None:
        own = pd.to_numeric(margins[~margins.index.duplicated(keep=False)], errors="coerce").reindex(base.ids)
        if (wrong := own.index[~np.isfinite(own) | (own > 1)]).size:
            raise InputError(
                f"margin needs one share of at most 1 for each customer, and has none for {listed(wrong, 5)}.",
                code="bad_argument",
                argument="margin",
            )
        columns[MARGIN] = own.to_numpy(np.float64)
    if spend is not None and (channel := channel_column(spend)) is not None:
        if channel not in static:
            raise InputError(
                f"acquisition_spend is split by {channel!r}, which is not in the base's customer table. Add it with "
                "`with_covariates`.",
                code="bad_argument",
                argument="acquisition_spend",
            )
        columns[CHANNEL] = channel_names(static[channel]).array
    members = dataset.members
    if columns:
        own = pd.DataFrame(columns, index=text_ids(base))
        members = own if members is None else members.join(own)
    return replace(dataset, members=members, acquisition_spend=spend, acquisition_plan=plan)


def text_ids(base: CustomerBase) -> pd.Index:
    return base.ids.astype("str").rename("customer_id")


def _orders(base: CustomerBase) -> pd.DataFrame:
    log = base._ledger(_PURPOSE)
    customer, bought = log.customer, log.is_purchase
    refunded = np.flatnonzero(log.refunded > 0)
    entries = np.concatenate([np.flatnonzero(bought), refunded])
    rows = {"customer_id": text_ids(base).take(customer[entries]), "date": base._clock.dates(log.ticks[entries])}
    if base.has_amounts:
        rows["amount"] = np.concatenate([log.paid[bought], -log.refunded[refunded]])
    return pd.DataFrame(rows)


def _signups(base: CustomerBase) -> pd.DataFrame | None:
    log = base._ledger(_PURPOSE)
    if log.signed_up is None:
        return None
    return pd.DataFrame({SIGNUP: base._clock.dates(log.totals.first_tick)}, index=text_ids(base))


def _price_levels(base: CustomerBase) -> pd.DataFrame | None:
    log = base._ledger(_PURPOSE)
    if log.price_factor is None:
        return None
    ticks, first = np.unique(np.append(log.ticks, base._end_tick), return_index=True)
    return pd.DataFrame({"date": base._clock.dates(ticks), "level": 1 / np.append(log.price_factor, 1.0)[first]})


def _subscriptions(base: ContractBase) -> pd.DataFrame:
    terms = base._all_terms(_PURPOSE)
    is_open, names = terms.end >= NEVER, {each.length: each.name for each in base._periods}
    rows = {
        "customer_id": text_ids(base).take(terms.customer),
        "date": DAYS.dates(terms.billing.start),
        "end": pd.Series(DAYS.dates(np.where(is_open, 0, terms.end))).mask(is_open),
        "period": pd.Series(terms.billing.length).map(names).astype("str"),
    }
    return pd.DataFrame(rows | ({"amount": terms.price} if base.has_amounts else {}))


def _table(schedule: Schedule, base: CustomerBase, variables: Collection[str]) -> pd.DataFrame:
    values = _plain(schedule.values[[name for name in schedule.values if name in variables]])
    table = values.assign(date=base._clock.dates(schedule.ticks))
    if schedule.name == "calendar":
        return table
    customer_of_series = np.full(len(schedule.offsets) - 1, -1)
    customer_of_series[schedule.series_of_customer] = np.arange(len(base))
    customer = customer_of_series[schedule.series]
    return table[customer >= 0].assign(customer_id=text_ids(base).take(customer[customer >= 0])).reset_index(drop=True)


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """A cohort's base must know only the levels that the cohort has."""
    categories = table.select_dtypes("category")
    return table.astype({name: column.cat.categories.dtype for name, column in categories.items()})
